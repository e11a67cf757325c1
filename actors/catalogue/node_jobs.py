"""On the controller: copies each node's catalogue into this one."""

import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import msgspec
from msgspec.structs import replace

from pixelyard.actors.catalogue.held import Advance, HeldRecords
from pixelyard.actors.catalogue.keeper import CatalogueKeeper
from pixelyard.actors.catalogue.recall import Recall
from pixelyard.actors.catalogue.tally import JobTally
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.jobs.history_records import CatalogueRecord, within_limits
from pixelyard.protocol.wire.nodes import JobChanges, JobCursor

MAX_HELD_WHILE_COPYING = 20_000


@dataclass
class _Tallied:
    """What the tally has had of one node. Times are by the controller's clock."""

    news_after_s: float
    last_ended_s: float = 0.0
    reached: JobCursor = field(default_factory=JobCursor)


class NodeJobs:
    """Copies the nodes' job records into the controller's catalogue and tally.

    It belongs to the tree, and the hub's thread makes every call. None waits for the disk.
    A node's cursor is stored in the same transaction as its entries, so nothing is skipped however
    either side ends. Only jobs that ended since this start are counted, and each of them once.
    """

    def __init__(
        self, config: Config, held: HeldRecords, keeper: CatalogueKeeper, tally: JobTally
    ) -> None:
        self._config = config
        self._held = held
        self._keeper = keeper
        self._tally = tally
        self._recall = Recall(config, tally)
        self._started_s = time.monotonic()
        self._tallied: dict[str, _Tallied] = {}

    def wanted(self, node: str) -> JobCursor | None:
        """Return the place after which to ask for changes, or None while no more can be taken."""
        has_tried = self._keeper.about or self._keeper.fault
        if not has_tried or len(self._held) > MAX_HELD_WHILE_COPYING:
            return None
        return self._held.reached(node) or self._keeper.cursors.get(node, JobCursor())

    def take(self, node: str, changes: JobChanges, ahead_s: float) -> None:
        """Hold and count a node's changes.

        `ahead_s` is how far the node's clock is ahead. Raises FormatError for a bad record.
        """
        if changes.asked != self.wanted(node):  # an answer that has come twice, or too late
            return
        instruments = self._config.on(node).job_owners()
        stored = list(_entries(changes.entries, node, instruments))
        held = list(_entries(changes.held, node, instruments))
        for entry in (*stored, *held):
            self._held.hold(entry)
        if changes.reached != changes.asked:
            start = None if changes.from_start else changes.asked
            self._held.advance(node, Advance(start, changes.reached))
        tallied = self._tallied_of(node, changes.reached.catalogue)
        if changes.reached.change > tallied.reached.change:  # or else we have lost our copy
            tallied.reached = changes.reached
            self._count(stored, tallied, ahead_s)
        self._count(held, tallied, ahead_s)

    def _tallied_of(self, node: str, catalogue: str) -> _Tallied:
        """Return what has been tallied of a node, with the cursor reset if its catalogue is new.

        A new catalogue begins with jobs that the old one has told us of, so those are not news.
        """
        started_s = time.time() - (time.monotonic() - self._started_s)
        tallied = self._tallied.setdefault(node, _Tallied(started_s))
        if catalogue != tallied.reached.catalogue:
            tallied.news_after_s = max(tallied.news_after_s, tallied.last_ended_s)
            tallied.reached = JobCursor(catalogue)
        return tallied

    def _count(self, entries: list[CatalogueRecord], tallied: _Tallied, ahead_s: float) -> None:
        for entry in entries:
            job = entry.job
            if entry.is_found or not job.is_final:
                continue
            ended_s = (job.ended_s or job.due_s) - ahead_s
            if ended_s >= tallied.news_after_s:
                self._tally.count(job)
                tallied.last_ended_s = max(tallied.last_ended_s, min(ended_s, time.time()))
            elif not tallied.last_ended_s:  # an old job must not displace a new one
                self._recall.job(job)


def _entries(
    encoded: list[bytes], node: str, instruments: Collection[str]
) -> Iterator[CatalogueRecord]:
    """Decode a node's records, leaving out any that are not of its own instruments."""
    for data in encoded:
        try:
            entry = msgspec.msgpack.decode(data, type=CatalogueRecord)
        except (msgspec.MsgspecError, UnicodeDecodeError) as error:
            raise FormatError(f"its jobs cannot be understood: {error}") from None
        if entry.job.instrument in instruments:
            yield replace(entry, job=within_limits(replace(entry.job, node=node)))
