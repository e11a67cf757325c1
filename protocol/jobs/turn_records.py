"""The rule that gives each turn of a series one outcome, however many processes report it."""

import math
from collections.abc import Callable, Iterable

from msgspec.structs import replace

from pixelyard.protocol.jobs.history import last_due_s
from pixelyard.protocol.jobs.job import Job

SAME_TURN_S = 0.001
PIECE_MARK = "+"  # in an id, between the run that a piece was cut from and the piece's first turn

# How many turns are later than one time and not than another; the first; and the last.
CountTurns = Callable[[float, float], tuple[int, float, float]]


def gives_way(job: Job, other: Job) -> bool:
    """Whether `job` must leave to `other` the turns that both have. Between equals, it must."""
    return not _has_data(job) and _weight(job) <= _weight(other)


def without(job: Job, others: Iterable[Job], count_turns: CountTurns) -> list[Job]:
    """Return the pieces that are left of a record once the others' turns are taken out.

    The first piece keeps the id. It is withdrawn if nothing is left.
    """
    after_s, until_s = span_of(job)
    taken = sorted(span for span in map(span_of, others) if span[0] < until_s and span[1] > after_s)
    if not taken:
        return [job]
    left = []
    for from_s, to_s in [*taken, (until_s, until_s)]:
        if from_s > after_s:
            left.append(count_turns(after_s, from_s))
        after_s = max(after_s, to_s)
    pieces = [_piece(job, turns, first_s, last_s) for turns, first_s, last_s in left if turns]
    if not pieces:
        return [replace(job, turns=0)]
    return [replace(pieces[0], id=job.id), *pieces[1:]]


def count_evenly(run: Job, after_s: float, until_s: float) -> tuple[int, float, float]:
    """Count a run's turns as `CountTurns` does, taking them to be evenly spaced."""
    step_s = (last_due_s(run) - run.due_s) / max(run.turns - 1, 1) or 1.0
    first, end = (
        min(max(math.floor((time_s - run.due_s) / step_s) + 1, 0), run.turns)
        for time_s in (after_s, until_s)
    )
    return end - first, run.due_s + first * step_s, run.due_s + (end - 1) * step_s


def span_of(job: Job) -> tuple[float, float]:
    """Return the times just before a record's first turn and just after its last."""
    return job.due_s - SAME_TURN_S, last_due_s(job) + SAME_TURN_S


def _piece(run: Job, turns: int, first_s: float, last_s: float) -> Job:
    return replace(
        run,
        id=f"{run.id.partition(PIECE_MARK)[0]}{PIECE_MARK}{first_s:.3f}",
        due_s=first_s,
        last_due_s=last_s,
        turns=turns,
        frames_due=run.frames_due // run.turns * turns,
    )


def _has_data(job: Job) -> bool:
    return bool(job.files or job.frames_written)


def _weight(job: Job) -> int:
    """Return how much a record says: files most, then a turn's own, then a run of missed turns."""
    if _has_data(job):
        return 2
    return int(job.last_due_s is None)
