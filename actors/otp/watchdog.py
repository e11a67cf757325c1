"""Deciding that an actor is stuck, and that its process must go."""


class StuckWatchdog:
    """Reports an actor that is stuck at two checks running.

    One check is not enough: after a pause of the whole process, every busy actor looks stuck.
    """

    def __init__(self) -> None:
        self._stuck_before: set[str] = set()

    def check(self, stuck_now: set[str]) -> str | None:
        """Return the first by name of the actors that were also stuck at the last check, if any."""
        stuck_twice = stuck_now & self._stuck_before
        self._stuck_before = stuck_now
        return min(stuck_twice, default=None)
