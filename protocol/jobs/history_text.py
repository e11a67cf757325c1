"""History as people and programs are shown it."""

import time
from collections.abc import Iterable
from typing import Any

from pixelyard.protocol.errors import one_line
from pixelyard.protocol.jobs.history import (
    DAY_S,
    Backlog,
    DayCounts,
    NodeBacklog,
    last_due_s,
    total_backlog,
)
from pixelyard.protocol.jobs.history_command import RESULTS
from pixelyard.protocol.jobs.job import FINAL_RESULTS, Job


def job_fields(job: Job) -> dict[str, Any]:
    """Return a job as one item of `history --json`."""
    return {
        "instrument": job.instrument,
        "kind": job.kind,
        "due_s": job.due_s,
        "result": job.result,
        "cause": job.cause.kind.value if job.cause else "",
        "detail": job.cause.detail if job.cause else "",
        "files": job.files,
        "turns": job.turns,
        "last_due_s": last_due_s(job),
        "ended_s": job.ended_s,
        "frames_due": job.frames_due,
        "frames_written": job.frames_written,
        "name": job.name,
        "series": job.series,
        "node": job.node,
        "id": job.id,
        "upload": job.upload,
        "deleted": job.deleted,
        "deleted_s": job.deleted_s,
        "deleted_for": job.deleted_for,
    }


def day_fields(days: DayCounts) -> list[dict[str, Any]]:
    """Return what `history --summary --json` prints."""
    return [{"day": _date(day), **dict.fromkeys(RESULTS, 0), **days[day]} for day in sorted(days)]


def jobs_table(jobs: list[Job]) -> str:
    rows = [["DUE (UTC)", "INSTRUMENT", "KIND", "RESULT", "FRAMES", "OUTPUT", "CAUSE"]]
    for job in jobs:
        row = [_time(job.due_s), job.instrument, job.kind, job.result, _frames(job), _output(job)]
        rows.append([*map(one_line, row), one_line(_cause(job))])
    fates = [_fate(job) for job in jobs]
    if any(fates):
        for row, fate in zip(rows, ["FILES", *fates], strict=True):
            row.insert(-1, fate)
    return _table(rows)


def log_table(columns: list[str], rows: Iterable[list[str]]) -> str:
    """Return the night log as a table, with each file's name alone."""
    table, at = [[column.upper() for column in columns]], columns.index("file")
    for row in rows:
        row[at] = row[at].rpartition("/")[2]
        table.append(list(map(one_line, row)))
    return _table(table)


def spreadsheet_cells(row: list[str]) -> list[str]:
    """Put a quote before each text that a spreadsheet would run as a formula."""
    return [f"'{cell}" if cell.startswith(("=", "+", "-", "@")) else cell for cell in row]


def backlog_text(backlog: Backlog) -> str:
    if not backlog.waiting_files:
        return "nothing waits"
    files = "1 file waits" if backlog.waiting_files == 1 else f"{backlog.waiting_files} files wait"
    return (
        f"{files} ({backlog.waiting_bytes / 1e6:.1f} MB), the oldest for {_age(backlog.oldest_s)}"
    )


def backlog_lines(backlogs: list[NodeBacklog], if_empty: str = "nothing waits") -> list[str]:
    """Return a line for each node whose files wait or whose backlog is not known.

    `if_empty` is said only when every node's backlog is known to be empty.
    """
    lines = []
    for node in dict.fromkeys(each.node for each in backlogs):
        subject = f"upload on {node}" if node else "upload"
        parts = [each.backlog for each in backlogs if each.node == node]
        known = total_backlog([part for part in parts if part])
        if known.waiting_files:
            lines.append(f"{subject}: {backlog_text(known)}")
        if None in parts:
            lines.append(f"{subject}: the backlog is not known")
    if backlogs and not lines:
        return [f"upload: {if_empty}"]
    return lines


def days_table(days: DayCounts) -> str:
    """Return a table of turns by day and result.

    Jobs that have not ended get their columns only if there are any.
    """
    seen = {result for counts in days.values() for result in counts}
    results = [result for result in RESULTS if result in FINAL_RESULTS or result in seen]
    rows = [["DAY (UTC)", *map(str.upper, results)]]
    for day in sorted(days):
        rows.append([_date(day), *(str(days[day].get(result, 0)) for result in results)])
    if len(days) > 1:
        totals = (sum(counts.get(result, 0) for counts in days.values()) for result in results)
        rows.append(["total", *map(str, totals)])
    return _table(rows)


def _age(age_s: float) -> str:
    for unit, unit_s in (("days", DAY_S), ("h", 3600), ("min", 60)):
        if age_s >= 2 * unit_s:
            return f"{age_s / unit_s:.0f} {unit}"
    return f"{age_s:.0f} s"


def _fate(job: Job) -> str:
    words = {"": [], "waiting": ["to upload"], "verified": ["uploaded"]}[job.upload]
    if job.deleted_s is not None:
        some = f"{len(job.deleted)} " if len(job.deleted) < len(job.files) else ""
        words.append(f"{some}deleted {_date(int(job.deleted_s // DAY_S))} for {job.deleted_for}")
    return ", ".join(words)


def _frames(job: Job) -> str:
    if not job.frames_due and not job.frames_written:
        return "-"
    return f"{job.frames_written}/{job.frames_due}"


def _output(job: Job) -> str:
    if job.turns > 1:
        return f"{job.turns} turns, to {_time(last_due_s(job))}"
    first, *others = job.files or [job.name]
    name = first.rstrip("/").rpartition("/")[2] or "-"
    if others:
        return f"{name} +{len(others)}"
    return name


def _cause(job: Job) -> str:
    return str(job.cause) if job.cause else ""


def _time(time_s: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(time_s))


def _date(day: int) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(day * DAY_S))


def _table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
