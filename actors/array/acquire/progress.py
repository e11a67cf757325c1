"""Which parts of a `go` have been issued and finished. Plain bookkeeping, with no threads."""

from dataclasses import dataclass

from pixelyard.actors.array.acquire.file_list import FileList
from pixelyard.protocol.array.messages import Done
from pixelyard.protocol.array.plan import MAX_PARTS_IN_FLIGHT, Part, Plan
from pixelyard.protocol.commands.words import join_words

_LISTED_RESULTS = 20
_FRACTION_UNTIL_ON_DISK = 0.99


@dataclass
class _IssuedPart:
    part: Part
    stages_left: set[str]


class SequenceProgress:
    """Hands out a plan's parts in order, only as fast as earlier ones are delivered.

    Once `stopping` is set, it goes to the closing part. The first exposure is always taken.
    Any thread may ask for `fraction`, `remaining_s` and `count`.
    """

    def __init__(self, plan: Plan, now_s: float) -> None:
        self.plan = plan
        self.stopping = False
        self.files = FileList()
        self._results: list[str] = []
        self._result_count = 0
        self._parts = plan.parts()
        self._closed = False
        self._issued: dict[int, _IssuedPart] = {}
        self._reads_clocked = 0
        self._reads_done = 0
        self._clocking_since_s = now_s
        self._most_clocking = 1
        self._most_in_flight = MAX_PARTS_IN_FLIGHT
        if plan.settings.mode == "stream":  # a part in reserve lets its reads follow on
            self._most_clocking += 1
            self._most_in_flight += 2

    @property
    def finished(self) -> bool:
        return self._closed and not self._issued

    @property
    def reads_left(self) -> int:
        return self.plan.total_reads - self._reads_done

    def next_part(self) -> Part | None:
        """Return the part to issue now, or None if it is not time for one."""
        if self._closed or len(self._clocking()) >= self._most_clocking:
            return None
        has_started = bool(self._reads_clocked or self._clocking())
        if self.stopping and has_started:
            return self._close()
        if len(self._issued) >= self._most_in_flight:
            return None
        return next(self._parts, None) or self._close()

    def issued(self, ticket: int, part: Part, now_s: float) -> None:
        if not self._clocking():
            self._clocking_since_s = now_s
        self._issued[ticket] = _IssuedPart(part, set(part.scripts))

    def done(self, done: Done, now_s: float) -> None:
        issued = self._issued.get(done.ticket)
        if issued is None:
            return
        issued.stages_left.discard(done.stage)
        if done.stage == "clocker":
            self._reads_clocked += issued.part.reads
            self._clocking_since_s = now_s
        elif done.stage != "ql":
            self._result_count += len(done.results)
            self._results = [*self._results, *done.results][-_LISTED_RESULTS:]
            self.files.extend(done.files)
        if not issued.stages_left:
            self._reads_done += issued.part.reads
            del self._issued[done.ticket]

    def fraction(self, now_s: float) -> float:
        """Return the share of the reads that have been clocked, estimating the part in hand."""
        fraction = self._reads_by(now_s) / self.plan.total_reads
        if self.finished:
            return fraction
        return min(fraction, _FRACTION_UNTIL_ON_DISK)

    def remaining_s(self, now_s: float) -> float:
        """Return the clocking time that is left. After a stop, only parts already issued count."""
        last_read = self.plan.total_reads
        if self.stopping:
            last_read = self._reads_clocked + sum(part.reads for part in self._clocking())
        return self.plan.total_s * (last_read - self._reads_by(now_s)) / self.plan.total_reads

    def count(self) -> str:
        """Say how much has been delivered, such as `2 of 5 exposures`."""
        settings = self.plan.settings
        if settings.mode == "stream":
            return f"{self._reads_done} of {self.plan.total_reads} reads"
        reads_per_exposure = self.plan.total_reads // settings.exposures
        return f"{self._reads_done // reads_per_exposure} of {settings.exposures} exposures"

    def text(self, now_s: float) -> str:
        return f"{100 * self.fraction(now_s):.0f}% {self.count()}"

    def summary(self) -> str:
        if not self._results:
            return self.count()
        listed = self._results
        if self._result_count > len(listed):
            listed = ["...", *listed]
        return f"{self.count()}: {join_words(listed)}"

    def _reads_by(self, now_s: float) -> float:
        clocking = self._clocking()
        if not clocking:
            return self._reads_clocked
        part = clocking[0]
        share = (now_s - self._clocking_since_s) / max(part.duration_s, 1e-6)
        return self._reads_clocked + part.reads * min(share, 1.0)

    def _close(self) -> Part:
        self._closed = True
        return self.plan.closing()

    def _clocking(self) -> list[Part]:
        issued = self._issued.copy().values()  # another thread may be the one that reads
        return [each.part for each in issued if each.part.reads and "clocker" in each.stages_left]
