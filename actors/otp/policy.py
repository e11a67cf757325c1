"""When to restart a child, and when to give up."""

from collections import deque
from dataclasses import dataclass
from enum import Enum

_MAX_SETTLING_S = 120.0


class Strategy(Enum):
    """Which of its siblings restart with a child: none, all, or those that started after it."""

    ONE_FOR_ONE = "one_for_one"
    ONE_FOR_ALL = "one_for_all"
    REST_FOR_ONE = "rest_for_one"

    def affected(self, failed: int, children: int) -> range:
        """Return the positions of the children that restart when the one at `failed` ends."""
        if self is Strategy.ONE_FOR_ONE:
            return range(failed, failed + 1)
        if self is Strategy.REST_FOR_ONE:
            return range(failed, children)
        return range(children)


class Restart(Enum):
    """When a child that has ended is started again: always, only after a crash, or never."""

    PERMANENT = "permanent"
    TRANSIENT = "transient"
    TEMPORARY = "temporary"

    def wanted(self, crashed: bool) -> bool:
        return self is Restart.PERMANENT or (self is Restart.TRANSIENT and crashed)


@dataclass(frozen=True)
class Policy:
    """How a supervisor restarts its children, and when it gives up.

    More than `intensity` restarts within `period_s` escalate; None never does.
    A child's first restart is immediate. While it keeps failing, the wait starts at `backoff_s`
    and doubles up to `max_backoff_s`. Running for `steady_s` wipes its record.
    """

    strategy: Strategy = Strategy.ONE_FOR_ONE
    intensity: int | None = 5
    period_s: float = 10.0
    backoff_s: float = 0.1
    max_backoff_s: float = 5.0
    steady_s: float = 5.0

    def settling_s(self, ran_s: float) -> float:
        """Return how long a child that last failed after `ran_s` must run to end a crash loop."""
        return min(max(2 * ran_s, self.steady_s), _MAX_SETTLING_S)


class FailureHistory:
    """The failures that one supervisor has seen."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._recent: deque[float] = deque()
        self._waits: dict[str, float] = {}

    def failed(self, child: str, now_s: float, ran_s: float) -> float | None:
        """Note a failure, and return how long to wait before the restart, or None to escalate."""
        policy = self._policy
        self._recent.append(now_s)
        while self._recent[0] < now_s - policy.period_s:
            self._recent.popleft()
        if policy.intensity is not None and len(self._recent) > policy.intensity:
            return None
        wait_s = self._waits.get(child, 0.0)
        if ran_s >= policy.steady_s:
            wait_s = 0.0
        self._waits[child] = min(max(2 * wait_s, policy.backoff_s), policy.max_backoff_s)
        return wait_s
