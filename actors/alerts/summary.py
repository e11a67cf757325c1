"""The daily summary."""

from collections import Counter
from collections.abc import Iterable

from pixelyard.actors.alerts.faults import Notice, duration
from pixelyard.protocol.history import DAY_S, Query, Source
from pixelyard.protocol.jobs import FINAL_RESULTS
from pixelyard.protocol.messages import Gauges, Problem


def job_lines(history: Source, owners: Iterable[str], until_s: float) -> list[str]:
    """Each instrument's jobs of the day before `until_s`. It waits for the catalogue's disk."""
    lines, notes = [], set()
    for owner in owners:
        answer = history(Query((owner,), since_s=until_s - DAY_S, until_s=until_s, summary=True))
        counts: Counter[str] = sum(map(Counter, answer.days.values()), Counter())
        parts = [f"{counts[result]} {result}" for result in FINAL_RESULTS if counts[result]]
        lines.append(f"{owner}: {', '.join(parts) or 'no jobs'}")
        notes.update(answer.notes)
    return lines + sorted(notes)


def summary(jobs: list[str], problems: list[Problem], disk: Gauges, upload: Gauges) -> Notice:
    lines = list(jobs)
    if "free_bytes" in disk:
        lines.append(f"disk: {float(disk['free_bytes']) / 1e9:.1f} GB free")
    if upload.get("waiting_files"):
        age = duration(float(upload["oldest_s"]))
        lines.append(f"upload: {upload['waiting_files']} files wait, the oldest for {age}")
    elif upload:
        lines.append("upload: up to date")
    lines += [f"{problem.subject}: {problem.text}" for problem in problems] or ["All is well."]
    return Notice("info", "daily summary", "\n".join(lines))
