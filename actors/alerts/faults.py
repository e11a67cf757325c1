"""From the problems of each moment to one message for a fault, and one for its end."""

from collections.abc import Iterable

from msgspec import Struct

from pixelyard.protocol.wire.alert_attempts import Notice
from pixelyard.protocol.wire.messages import Problem

MAX_FAULTS = 1000
_LONGEST_QUIET_S = 86400.0
_RELAPSE = 10  # a fault that is back within this many quiet times is taken to be flapping


class TrackedFault(Struct):
    """One fault, as the state file keeps it from its start until a while after its end."""

    subject: str  # the instrument or part that has it
    text: str  # what is wrong
    is_failure: bool  # whether the subject is not working at all
    quiet_s: float  # how long it must be gone to have ended
    bad_s: float = 0.0  # how long it has been there, in all
    clear_s: float = 0.0  # how long it has now been gone
    is_told: bool = False  # its start has been announced, and its end has not
    has_ended: bool = False  # its end has been announced


class FaultTracker:
    """Follows faults, and says when each begins and ends.

    A fault is told once it has been there for `after_s` in all, and ends once it stays away.
    Each time that it comes back soon after its end, it must stay away four times as long. It counts
    elapsed time, so a step of the clock changes nothing.
    """

    def __init__(self, after_s: float, faults: dict[str, TrackedFault]) -> None:
        self.faults = faults
        self._after_s = after_s

    def observe(self, problems: Iterable[Problem], elapsed_s: float) -> list[Notice]:
        """Take the problems that have held for the last `elapsed_s`, and return any notices."""
        present: dict[str, Problem] = {}
        for problem in problems:
            present.setdefault(self._key(problem), problem)
        notices = []
        for key, problem in present.items():
            if key in self.faults or len(self.faults) < MAX_FAULTS:
                notices += self._is_there(key, problem, elapsed_s)
        for key in self.faults.keys() - present.keys():
            notices += self._is_gone(key, elapsed_s)
        return notices

    def _key(self, problem: Problem) -> str:
        """Return the name of the fault that a problem belongs to.

        An instrument that is not working, or cannot write, is one fault with its lost jobs.
        """
        failure = problem.subject.partition("/")[0]
        known = self.faults.get(failure)
        if problem.is_failure or (problem.kind in ("job", "losing") and known and known.is_told):
            return failure
        if problem.kind in ("disk", "losing"):
            return f"{problem.subject} job"
        return f"{problem.subject} {problem.kind}"

    def _is_there(self, key: str, problem: Problem, elapsed_s: float) -> list[Notice]:
        fault = self.faults.get(key)
        if fault is None or fault.has_ended:
            quiet_s = self._after_s
            if fault:
                quiet_s = max(min(4 * fault.quiet_s, _LONGEST_QUIET_S), quiet_s)
            self.faults[key] = TrackedFault(
                problem.subject, problem.text, problem.is_failure, quiet_s
            )
            return []
        fault.bad_s += elapsed_s
        fault.clear_s = 0.0
        if fault.is_told or fault.bad_s < self._after_s:
            return []
        fault.is_told, fault.text = True, problem.text
        if fault.is_failure:
            return [Notice("failure", f"{fault.subject} is not working", fault.text)]
        return [Notice("warning", f"{fault.subject} needs attention", fault.text)]

    def _is_gone(self, key: str, elapsed_s: float) -> list[Notice]:
        fault = self.faults[key]
        fault.clear_s += elapsed_s
        if fault.clear_s < fault.quiet_s:
            return []
        if fault.is_told:
            fault.is_told, fault.has_ended = False, True
            body = f"After {duration(fault.bad_s)} of: {fault.text}"
            return [Notice("success", f"{fault.subject} is well again", body)]
        if not fault.has_ended or fault.clear_s > _RELAPSE * fault.quiet_s:
            del self.faults[key]
        return []


def duration(seconds: float) -> str:
    """Return a time as text, in the largest unit of which it is at least two."""
    for unit, size_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.0f} {unit}"
    return f"{seconds:.0f} s"
