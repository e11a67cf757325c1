"""Which parts of a `go` have been issued and finished. Plain bookkeeping, with no threads."""

from dataclasses import dataclass

from pixelyard.protocol.array.plan import MAX_PARTS_IN_FLIGHT, Part, Plan
from pixelyard.protocol.words import join_words

_LISTED_FILES = 20


@dataclass
class _Issued:
    part: Part
    stages: set[str]


class SequenceProgress:
    def __init__(self, plan: Plan, now_s: float) -> None:
        self.plan = plan
        self.stopping = False
        self.files: list[str] = []
        self.delivered = 0
        self._parts = plan.parts()
        self._closed = False
        self._issued: dict[int, _Issued] = {}
        self._reads_clocked = 0
        self._reads_done = 0
        self._clocking_since_s = now_s

    @property
    def finished(self) -> bool:
        return self._closed and not self._issued

    def next_part(self) -> Part | None:
        """The part to issue now, if it is time for one."""
        # A stream keeps a part in reserve so that its reads follow on without a break.
        streaming = self.plan.settings.mode == "stream"
        if self._closed or len(self._clocking()) >= 1 + streaming:
            return None
        started = bool(self._reads_clocked or self._clocking())
        if not (self.stopping and started):
            if len(self._issued) >= MAX_PARTS_IN_FLIGHT + 2 * streaming:
                return None
            if part := next(self._parts, None):
                return part
        self._closed = True
        return self.plan.closing()

    def issued(self, ticket: int, part: Part, now_s: float) -> None:
        if not self._clocking():
            self._clocking_since_s = now_s
        self._issued[ticket] = _Issued(part, set(part.scripts))

    def done(self, stage: str, ticket: int, results: list[str], now_s: float) -> None:
        issued = self._issued.get(ticket)
        if issued is None:
            return
        issued.stages.discard(stage)
        if stage == "clocker":
            self._reads_clocked += issued.part.reads
            self._clocking_since_s = now_s
        elif stage != "ql":
            self.delivered += len(results)
            self.files = [*self.files, *results][-_LISTED_FILES:]
        if not issued.stages:
            self._reads_done += self._issued.pop(ticket).part.reads

    def fraction(self, now_s: float) -> float:
        reads = float(self._reads_clocked)
        for issued in self._clocking()[:1]:
            elapsed = (now_s - self._clocking_since_s) / max(issued.part.duration_s, 1e-6)
            reads += issued.part.reads * min(elapsed, 1.0)
        return min(reads / self.plan.total_reads, 1.0 if self.finished else 0.99)

    @property
    def reads_left(self) -> int:
        return self.plan.total_reads - self._reads_done

    def count(self) -> str:
        s = self.plan.settings
        if s.mode == "stream":
            return f"{self._reads_done} of {self.plan.total_reads} reads"
        exposures = self._reads_done // (self.plan.total_reads // s.exposures)
        return f"{exposures} of {s.exposures} exposures"

    def summary(self) -> str:
        earlier = ["..."] if self.delivered > len(self.files) else []
        return self.count() + (": " + join_words(earlier + self.files) if self.files else "")

    def _clocking(self) -> list[_Issued]:
        return [i for i in self._issued.values() if i.part.reads and "clocker" in i.stages]
