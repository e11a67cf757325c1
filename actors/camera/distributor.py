"""Deals a camera's frames out to its collections, and accounts for each one that is missing."""

from collections import Counter
from collections.abc import Callable

from pixelyard.actors.camera.schedule import CollectionSlot, Schedule
from pixelyard.drivers.cameras.interface import NO_SEQUENCE
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.codec import Message
from pixelyard.protocol.messages import Frame, Stamp

# One slow destination may hold only this share of the pool, so that the others carry on.
_POOL_SHARE = 0.75
_OVERDUE_S = 2.0


class FrameDistributor:
    """A plain object: `send` carries messages to a destination, and `on_gap` hears of losses."""

    def __init__(
        self,
        pools: Pools,
        send: Callable[[str, Message], object],
        on_gap: Callable[[m.Collection, m.Gap], object],
    ) -> None:
        self.schedule = Schedule()
        self.description: Description | None = None
        self.last: Stamp | None = None
        self.count = 0
        self.lost: Counter[str] = Counter()
        self.closing: dict[str, m.Collection] = {}  # ended, and not yet on disk
        self.outage = "pixelyard was not running"  # why frames are not coming; empty if they are
        self.sharing = 0  # how many frames may be on their way to the live stream
        self._pools = pools
        self._send = send
        self._on_gap = on_gap
        self._shapes: dict[str, Description] = {}
        self._backlog: Counter[str] = Counter()
        self._records: dict[str, list[tuple[Frame, list[str]]]] = {}
        self._counting = False  # whether sequence numbers follow on from the last frame's

    def opened(self, description: Description) -> None:
        self.description, self._counting = description, False

    @property
    def starting(self) -> bool:
        """The camera is open, and its first frame has yet to come."""
        return self.description is not None and not self._counting

    def closed(self, outage: str) -> None:
        self.description, self.outage = None, outage
        for slot in self.schedule.slots.values():
            slot.patient = False

    def resumed(self, slot: CollectionSlot, resumed: m.Resumed) -> None:
        slot.waiting = False
        if resumed.description:
            slot.begun, slot.done = True, resumed.done
            self._shapes[slot.collection.id] = resumed.description
        if resumed.done:
            slot.last_s, slot.to_skip = resumed.last_time_s, slot.collection.skip
        if slot.finished:
            self.end(slot)

    def recorded(self, message: m.Recorded) -> None:
        self._backlog[message.kind] -= message.frames

    def offer(self, stamp: Stamp, frame: Frame | None, cause: str = "") -> None:
        """A frame that the camera took: in the pool, or lost for `cause`. `flush` must follow."""
        d = self.description
        assert d is not None
        interval_s = 0.0 if d.triggered else d.interval_s
        counted = None
        if self._counting and self.last and stamp.sequence != NO_SEQUENCE:
            counted = max(stamp.sequence - self.last.sequence - 1, 0)
        unseen = self.outage or "lost before it reached pixelyard"
        if self.last:
            by_time = round((stamp.time_s - self.last.time_s) / interval_s) - 1 if interval_s else 0
            self._count_lost(unseen, max(by_time, 0) if counted is None else counted)
        self._count_lost(cause, frame is None)
        wanted: dict[str, list[str]] = {}
        for slot in list(self.schedule.slots.values()):
            if not slot.has_started(stamp, d.interval_s):
                continue
            if slot.waiting:
                slot.held_up = slot.punctual
                continue
            if not self._ready(slot, d):
                continue
            # A slot that was waiting while frames went by has missed them, whatever the count.
            in_step = (
                slot.last_s == self.last.time_s
                if self.last and slot.active
                else not (slot.active or slot.held_up)
            )
            why = "it was still being set up" if slot.held_up and not self.outage else unseen
            slot.held_up = False
            before = slot.lost_before(stamp.time_s, interval_s, counted if in_step else None)
            if slot.patient and not slot.active:
                before = 0
            if before:
                self._miss(slot, slot.advance(before, stamp.time_s - interval_s, interval_s, why))
            elif self.outage and slot.active and d.triggered:  # nobody knows how many
                self._miss(slot, m.Gap(slot.done, 0, slot.last_s or 0, stamp.time_s, why))
            kind = slot.collection.kind
            behind = frame and self._backlog[kind] >= _POOL_SHARE * self._pools.pool(frame).slots
            lost_for = cause or (f"the {kind} destination fell behind" if behind else "")
            if due := slot.advance(1, stamp.time_s, interval_s, lost_for):
                if lost_for:
                    self._count_lost(lost_for, not cause)
                    self._miss(slot, due)
                else:
                    wanted.setdefault(kind, []).append(slot.collection.id)
        if frame and self._backlog["live"] < self.sharing:
            wanted["live"] = []
        for name, ids in wanted.items():
            assert frame
            self._pools.retain(frame)
            self._backlog[name] += 1
            self._records.setdefault(name, []).append((frame, ids))
        self.last, self.outage, self._counting = stamp, "", True
        self.count += 1
        for slot in [slot for slot in self.schedule.slots.values() if slot.finished]:
            self.end(slot)

    def flush(self) -> None:
        for kind, frames in self._records.items():
            self._send(kind, m.Record(frames))
        self._records = {}

    def expire(self, now_s: float, interval_s: float) -> None:
        """While the camera is away, end the collections whose time has run out."""
        for slot in list(self.schedule.slots.values()) if self.outage else ():
            if not slot.waiting and slot.allowance is None:
                if now_s > slot.end_s(interval_s) + _OVERDUE_S:
                    self.end(slot, slot.remainder(interval_s, self.outage))

    def end(self, slot: CollectionSlot, gap: m.Gap | None = None) -> None:
        c = slot.collection
        self.flush()
        self.schedule.remove(slot)
        self._shapes.pop(c.id, None)
        self.closing[c.id] = c
        if gap:
            self._on_gap(c, gap)
        self._send(c.kind, m.End(c, gap))

    def _ready(self, slot: CollectionSlot, d: Description) -> bool:
        c = slot.collection
        if not slot.begun:
            slot.begun, self._shapes[c.id] = True, d
            self._send(c.kind, m.Begin(c, d))
        if self._shapes[c.id] is not d:
            if not self._shapes[c.id].same_frames(d):
                self.end(slot, slot.remainder(d.interval_s, "the camera's frame format changed"))
                return False
            self._shapes[c.id] = d
        return True

    def _miss(self, slot: CollectionSlot, gap: m.Gap | None) -> None:
        if gap:
            self.flush()
            self._send(slot.collection.kind, m.Missing(slot.collection.id, gap))
            self._on_gap(slot.collection, gap)

    def _count_lost(self, cause: str, count: int) -> None:
        if count:
            self.lost[cause.partition(":")[0]] += count
