"""The daily summary."""

from collections import Counter
from collections.abc import Iterable

from pixelyard.actors.health.node_gauges import gauges_by_node, upload_backlogs
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.jobs.history import DAY_S, HistorySource, Query
from pixelyard.protocol.jobs.history_text import backlog_lines
from pixelyard.protocol.jobs.job import FINAL_RESULTS
from pixelyard.protocol.wire.alert_attempts import Notice
from pixelyard.protocol.wire.messages import ActorStatus, Problem


def job_lines(history: HistorySource, owners: Iterable[str], until_s: float) -> list[str]:
    """Return a line for each instrument's jobs in the day before `until_s`, and any notes.

    It waits for the catalogue's disk.
    """
    lines, notes = [], set()
    for owner in owners:
        answer = history(Query((owner,), since_s=until_s - DAY_S, until_s=until_s, summary=True))
        counts: Counter[str] = sum(map(Counter, answer.days.values()), Counter())
        parts = [f"{counts[result]} {result}" for result in FINAL_RESULTS if counts[result]]
        lines.append(f"{owner}: {', '.join(parts) or 'no jobs'}")
        notes.update(answer.notes)
    return lines + sorted(notes)


def summary(
    config: Config, jobs: list[str], statuses: list[ActorStatus], problems: list[Problem]
) -> Notice:
    """Return the message: the jobs, each node's free space and backlog, and what is wrong."""
    lines = list(jobs)
    for node, disk in gauges_by_node(config, statuses, "disk").items():
        subject = f"disk on {node}" if node else "disk"
        if "free_bytes" in disk:
            lines.append(f"{subject}: {float(disk['free_bytes']) / 1e9:.1f} GB free")
        else:
            lines.append(f"{subject}: the free space is not known")
    lines += backlog_lines(upload_backlogs(config, statuses), if_empty="up to date")
    lines += [f"{problem.subject}: {problem.text}" for problem in problems] or ["All is well."]
    return Notice("info", "daily summary", "\n".join(lines))
