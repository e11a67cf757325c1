"""What is wrong now, worked out from the actors' statuses and the job totals."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from pixelyard.actors.catalogue.tally import InstrumentJobs
from pixelyard.protocol.archive.config import UPLOAD
from pixelyard.protocol.camera.repeats import configured_series
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.geometry.planview import PLANVIEW
from pixelyard.protocol.geometry.selfcheck import REVIEW
from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.wire.messages import ActorStatus, Problem
from pixelyard.protocol.wire.nodes import MAX_OFFSET_S

ARRAYS = "arrays"  # the subject of ERROR, which stops them all
CRASH_LOOP_FAILURES = 3
LONE_JOB_WARNS_S = 3600.0
_NODE_PREFIX = "node/"
_UPLINK = "gateway/controller"


class Health:
    """The problems of one moment, failures first. It does no I/O, and does not change once made.

    A fault is one problem, however many actors it has brought down.
    """

    def __init__(
        self,
        config: Config,
        statuses: Iterable[ActorStatus],
        array_error: str,
        jobs: dict[str, InstrumentJobs],
        now_s: float,
    ) -> None:
        self._arrays = {array.name for array in config.array}
        self._instruments = config.instruments().keys()
        parts = self._parts(statuses)
        found: list[Problem] = []
        if array_error:
            found.append(Problem(ARRAYS, "error", f"ERROR: {array_error}; give SM RECOVER", True))
        for name in self._instruments:
            found += _instrument_problems(name, parts.pop(name, []))
        for name, actors in parts.items():
            found += _part_problems(name, actors)
        self._failures = [problem for problem in dict.fromkeys(found) if problem.is_failure]
        found = [each for each in found if each.kind != "losing" or self.is_working(each.subject)]
        series = configured_series(config)
        for name in dict.fromkeys([*config.job_owners(), *jobs]):
            if name in jobs and self.is_working(name):  # or else the failure explains them
                found += _job_problems(jobs[name], series, now_s)
        warnings = [problem for problem in dict.fromkeys(found) if not problem.is_failure]
        self.problems = self._failures + warnings

    @property
    def state(self) -> str:
        if self._failures:
            return "failure"
        if self.problems:
            return "warning"
        return "well"

    def is_working(self, instrument: str) -> bool:
        failed = {problem.subject.partition("/")[0] for problem in self._failures}
        if ARRAYS in failed:
            failed |= self._arrays
        return instrument not in failed

    def _parts(self, statuses: Iterable[ActorStatus]) -> dict[str, list[ActorStatus]]:
        """Group the statuses by process, except that each actor of the main one stands alone."""
        parts = defaultdict(list)
        for status in statuses:
            part = status.name.partition("/")[0]
            if part.partition(".")[0] not in (*self._instruments, PLANVIEW, REVIEW, UPLOAD):
                part = status.name
            parts[part].append(status)
        return parts


def _instrument_problems(name: str, actors: list[ActorStatus]) -> Iterator[Problem]:
    if all(actor.name != name for actor in actors):
        actors = [*actors, ActorStatus(name, "", 0, "starting")]
    outage = _outage(name, actors)
    if outage:
        yield replace(outage, is_failure=True)
    for problem in _own_problems(actors):
        if not (outage and problem.kind == "camera"):  # the demon's view of the same fault
            yield problem


def _part_problems(name: str, actors: list[ActorStatus]) -> Iterator[Problem]:
    """Yield the problems of a module, a node, or an actor that belongs to no instrument."""
    first = actors[0]
    is_node = name == f"{_NODE_PREFIX}{first.node}"
    if first.state == "unreachable" and not is_node:
        return
    outage = _outage(name, actors)
    if outage:
        yield outage
    for problem in _own_problems(actors):
        if name.startswith(_NODE_PREFIX):  # every node has a disk, a catalogue and so on
            problem = replace(problem, subject=f"{_NODE_PREFIX}{first.node}/{problem.subject}")
        yield problem
    if first.state == "running":
        yield from _gauge_problems(first)


def _own_problems(actors: list[ActorStatus]) -> Iterator[Problem]:
    """Yield the problems that running actors report. What the others said is out of date."""
    for actor in actors:
        if actor.state == "running":
            yield from actor.problems


def _outage(name: str, actors: list[ActorStatus]) -> Problem | None:
    """Return one problem if the actors are not all running, or run only between failures."""
    states = {actor.state for actor in actors}
    if "unreachable" in states:
        cause = next(actor.cause for actor in actors if actor.state == "unreachable")
        return Problem(name, "unreachable", f"unreachable: {cause}")
    culprit = max(actors, key=_blame)
    failures = max(actor.failures for actor in actors)
    if states == {"running"} and failures < CRASH_LOOP_FAILURES:
        return None
    if "stopped" in states and not states & {"starting", "restarting"}:
        return Problem(name, "stopped", "stopped")
    if not culprit.cause:
        return Problem(name, "starting", "starting")
    failures = failures or max(culprit.restarts, 1)  # an older node does not count failures
    times = "once" if failures == 1 else f"{failures} times"
    return Problem(name, "down", f"{culprit.cause} (failed {times})")


def _blame(actor: ActorStatus) -> tuple[bool, bool, int, bool]:
    """Return a key that is greatest for the actor whose own failure brought the others down."""
    return actor.failures > 0, actor.state != "running", actor.failures, bool(actor.cause)


def _gauge_problems(actor: ActorStatus) -> Iterator[Problem]:
    gauges = actor.gauges
    offset_ms = float(gauges.get("offset_ms", 0))
    uncertainty_ms = float(gauges.get("round_trip_ms", 0)) / 2
    if abs(offset_ms) - uncertainty_ms > MAX_OFFSET_S * 1e3:
        text = f"its clock is {offset_ms:+.1f} ms out; run chrony or PTP"
        yield Problem(actor.name, "clock", text)
    if gauges.get("low") and not actor.problems:  # an older node has only the gauge
        free_mb = float(gauges.get("free_bytes", 0)) / 1e6
        yield Problem(actor.name, "space", f"data_dir has only {free_mb:.0f} MB free")
    if actor.name == _UPLINK and not gauges.get("contact", 1):
        yield Problem(actor.name, "unreachable", "no contact with the controller")


def _job_problems(
    jobs: InstrumentJobs, configured: set[tuple[str, str]], now_s: float
) -> Iterator[Problem]:
    """Yield a warning for each latest job that was not complete.

    It lapses after an hour, unless the job's series is still configured and so can put it right.
    """
    for series, job in jobs.latest.items():
        age_s = abs(now_s - (job.ended_s or job.due_s))  # the clock may have been set back
        has_lapsed = (job.instrument, series) not in configured and age_s > LONE_JOB_WARNS_S
        if job.result != "complete" and not has_lapsed:
            yield Problem(job.instrument, "job", _job_text(job))


def _job_text(job: Job) -> str:
    text = f"the latest {job.kind} job, {job.name}, was {job.result}"
    if job.result == "partial":
        unit = "cameras" if job.kind == "planview" else "frames"
        text += f" ({job.frames_written} of {job.frames_due} {unit})"
    if job.cause:
        text += f": {job.cause}"
    return text
