"""Records that are not on disk yet."""

import threading
from dataclasses import dataclass, field

from pixelyard.protocol.jobs.history_records import CatalogueRecord, Key, supersedes
from pixelyard.protocol.jobs.job import JobStored
from pixelyard.protocol.wire.nodes import JobCursor

MAX_HELD_JOBS = 100_000

Receipt = tuple[str, JobStored]  # after the address that it is for


@dataclass(frozen=True)
class Advance:
    """A move of a node's cursor, over changes that are now held or stored.

    They run from `start`, or from the node's first if that is None, up to `reached`.
    """

    start: JobCursor | None
    reached: JobCursor


@dataclass(frozen=True)
class Held:
    """A record that waits to be stored, and the receipts that are owed once it is durable."""

    entry: CatalogueRecord
    receipts: frozenset[Receipt] = frozenset()


@dataclass
class Writes:
    """What one transaction must do, in this order."""

    records: dict[Key, Held] = field(default_factory=dict)
    advances: dict[str, Advance] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.records or self.advances)


class HeldRecords:
    """The best record of each job, in order of arrival, until it is stored.

    It belongs to the tree, so it outlives the catalogue's actor. Any thread may use it. When it is
    full, records of further jobs are turned away and counted.
    """

    def __init__(self, limit: int = MAX_HELD_JOBS) -> None:
        self.arrived = threading.Event()
        self.turned_away = 0
        self._limit = limit
        self._lock = threading.Lock()
        self._writes = Writes()

    def __len__(self) -> int:
        return len(self._writes.records)

    def hold(self, entry: CatalogueRecord, reply_to: str = "") -> None:
        """Keep a record unless a better one is held. A final one earns `reply_to` a receipt."""
        receipts: frozenset[Receipt] = frozenset()
        if reply_to and entry.job.is_final:
            receipts = frozenset([(reply_to, JobStored(entry.job.id, entry.job.ended_s))])
        with self._lock:
            records = self._writes.records
            old = records.get(entry.key)
            if old is None and len(records) >= self._limit:
                self.turned_away += 1
                return
            if old:
                receipts |= old.receipts
            if old and not supersedes(entry, old.entry):
                entry = old.entry
            elif old:
                del records[entry.key]  # it goes to the end
            records[entry.key] = Held(entry, receipts)
        self.arrived.set()

    def advance(self, node: str, advance: Advance) -> None:
        """Hold a move of a node's cursor. Call it after holding the records that it stands for."""
        with self._lock:
            earlier = self._writes.advances.get(node)
            if earlier and earlier.reached == advance.start:
                advance = Advance(earlier.start, advance.reached)
            self._writes.advances[node] = advance
        self.arrived.set()

    def reached(self, node: str) -> JobCursor | None:
        """Return how far a node's changes have come, or None if no move of its cursor is held."""
        advance = self._writes.advances.get(node)
        return advance.reached if advance else None

    def entries(self) -> list[CatalogueRecord]:
        with self._lock:
            return [held.entry for held in self._writes.records.values()]

    def writes(self) -> Writes:
        """Return a copy of all that is held. It stays held until it is released."""
        with self._lock:
            writes = self._writes
            return Writes(dict(writes.records), dict(writes.advances))

    def release(self, stored: Writes) -> list[Receipt]:
        """Let go of what is now durable, unless it has changed since, and return its receipts."""
        with self._lock:
            writes = self._writes
            for key, held in stored.records.items():
                if writes.records.get(key) == held:
                    del writes.records[key]
            for node, advance in stored.advances.items():
                later = writes.advances.pop(node, advance)
                if later != advance and later.start == advance.start:
                    writes.advances[node] = Advance(advance.reached, later.reached)
                elif later != advance:
                    writes.advances[node] = later
        return [receipt for held in stored.records.values() for receipt in held.receipts]
