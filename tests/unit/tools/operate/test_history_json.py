import json

import pytest

from pixelyard.protocol.jobs.history import History, Query
from pixelyard.protocol.jobs.history_text import job_fields
from pixelyard.protocol.jobs.job import Job
from pixelyard.tools.operate import history


@pytest.mark.parametrize(("count", "limit"), [(0, 5), (3, 9), (6, 6), (7, 6), (8, 7), (8, 99)])
def test_pages_print_as_one_list_would(count, limit, monkeypatch, capsys):
    monkeypatch.setattr(history, "_JOBS_AT_ONCE", 3)
    jobs = [Job(f"j{n}", "camera1", "raw", "é", 100.0 + n // 2, "complete") for n in range(count)]

    def source(query):
        found = [job for job in jobs[::-1] if query.matches(job)]
        return History(found[: query.limit], len(found) > query.limit)

    notes = history._print_json(source, Query(limit=limit))
    expected = json.dumps([job_fields(job) for job in jobs[-limit:]], indent=2)
    assert capsys.readouterr().out == f"{expected}\n"
    assert bool(notes) == (count > limit)
