"""Deals a camera's frames out to its collections, and accounts for each one that is missing."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from pixelyard.actors.camera.schedule import (
    CollectionSlot,
    Schedule,
    Span,
    StartPolicy,
    frames_between,
)
from pixelyard.drivers.cameras.interface import NO_SEQUENCE
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.causes import Cause, CauseKind
from pixelyard.protocol.codec import Message
from pixelyard.protocol.messages import Frame, Stamp

LIVE = "live"
# One slow destination may hold only this share of the pool, so that the others carry on.
_POOL_SHARE = 0.75
_OVERDUE_S = 2.0


@dataclass(frozen=True)
class _Arrival:
    """A frame that the camera took. `content` is its pixels, or why they are lost.

    `skipped` counts the frames since the previous one, if sequence numbers can say.
    `interval_s` is 0 for a triggered camera.
    """

    stamp: Stamp
    content: Frame | Cause
    skipped: int | None
    description: Description
    interval_s: float


class FrameDistributor:
    """Owns the schedule, and the count of lost frames. Only the demon's thread changes it.

    Each frame that a collection is due reaches its destination once and in order, as a frame or
    within a gap. `send` carries messages to a destination, and `on_gap` hears of each gap.
    """

    def __init__(
        self,
        pools: Pools,
        send: Callable[[str, Message], object],
        on_gap: Callable[[m.Collection, m.Gap], object],
    ) -> None:
        self.schedule = Schedule()
        self.description: Description | None = None  # while the camera is open
        self.last: Stamp | None = None
        self.count = 0
        self.lost: Counter[str] = Counter()
        self.closing: dict[str, m.Collection] = {}  # ended, and not yet on disk
        self.outage: Cause | None = Cause(CauseKind.NOT_RUNNING)  # why frames are not coming
        self.live_backlog_limit = 0  # frames that may be on their way to the live stream
        self._pools = pools
        self._send = send
        self._on_gap = on_gap
        self._backlog: Counter[str] = Counter()
        self._unsent: dict[str, list[tuple[Frame, list[str]]]] = {}
        self._has_frame_since_opening = False

    @property
    def starting(self) -> bool:
        """The camera is open, and its first frame has yet to come."""
        return self.description is not None and not self._has_frame_since_opening

    def opened(self, description: Description) -> None:
        self.description = description
        self._has_frame_since_opening = False

    def closed(self, outage: Cause) -> None:
        self.description = None
        self.outage = outage
        for slot in self.schedule.all():
            if slot.start_policy is StartPolicy.WITH_FIRST_FRAME:
                slot.start_policy = StartPolicy.ONCE_SET_UP

    def resumed(self, slot: CollectionSlot, resumed: m.Resumed) -> None:
        """Carry on from what the destination found of a collection that was interrupted."""
        slot.waiting = False
        slot.description = resumed.description
        slot.done = resumed.done
        if resumed.done:
            slot.last_s = resumed.last_time_s
            slot.to_skip = slot.collection.skip
        if slot.finished:
            self.end(slot)

    def recorded(self, message: m.Recorded) -> None:
        self._backlog[message.kind] -= message.frames

    def offer(self, stamp: Stamp, content: Frame | Cause) -> None:
        """A frame that the camera took: in the pool, or lost for a cause. `flush` must follow."""
        arrival = self._arrival(stamp, content)
        self._count_camera_losses(arrival)
        takers = []
        for slot in self.schedule.all():
            if self._is_due(slot, arrival):
                self._report_frames_missed_before(slot, arrival)
                if self._takes(slot, arrival):
                    takers.append(slot.collection)
        if isinstance(content, Frame):
            self._queue(content, takers)
        self.last = stamp
        self.count += 1
        self.outage = None
        self._has_frame_since_opening = True
        for slot in self.schedule.all():
            if slot.finished:
                self.end(slot)

    def flush(self) -> None:
        """Send the frames that have been offered, as one message for each destination."""
        for destination, frames in self._unsent.items():
            self._send(destination, m.Record(frames))
        self._unsent = {}

    def expire(self, now_s: float, interval_s: float) -> None:
        """While the camera is away, end the collections whose time has run out."""
        if self.outage is None:
            return
        for slot in self.schedule.all():
            is_running = not slot.waiting and not slot.suspendable
            if is_running and now_s > slot.end_s(interval_s) + _OVERDUE_S:
                self.give_up(slot, interval_s, self.outage)

    def give_up(self, slot: CollectionSlot, interval_s: float, cause: Cause) -> None:
        """End a collection, with all that it is still due as a gap."""
        span = slot.give_up(interval_s)
        if span is None:
            self.end(slot)
        else:
            self.end(slot, span.missing(cause))

    def end(self, slot: CollectionSlot, gap: m.Gap | None = None) -> None:
        collection = slot.collection
        self.flush()
        self.schedule.remove(slot)
        self.closing[collection.id] = collection
        if gap:
            self._on_gap(collection, gap)
        self._send(collection.kind, m.End(collection, gap))

    def _arrival(self, stamp: Stamp, content: Frame | Cause) -> _Arrival:
        description = self.description
        assert description is not None
        interval_s = description.interval_s
        if description.triggered:
            interval_s = 0.0
        skipped = None
        if self.last and self._has_frame_since_opening and stamp.sequence != NO_SEQUENCE:
            skipped = max(stamp.sequence - self.last.sequence - 1, 0)
        return _Arrival(stamp, content, skipped, description, interval_s)

    def _why_unseen(self) -> Cause:
        return self.outage or Cause(CauseKind.NEVER_ARRIVED)

    def _count_camera_losses(self, arrival: _Arrival) -> None:
        """These count whether or not a collection wanted the frames."""
        unseen = arrival.skipped
        if unseen is None and self.last:
            unseen = frames_between(self.last.time_s, arrival.stamp.time_s, arrival.interval_s)
        if unseen:
            self.lost[self._why_unseen().label] += unseen
        if isinstance(arrival.content, Cause):
            self.lost[arrival.content.label] += 1

    def _is_due(self, slot: CollectionSlot, arrival: _Arrival) -> bool:
        """Whether this frame counts for the slot. Its destination is told at the first."""
        description = arrival.description
        if not slot.has_started(arrival.stamp, description.interval_s):
            return False
        if slot.waiting:
            slot.held_up = slot.start_policy is StartPolicy.AT_ITS_TIME
            return False
        if slot.description is None:
            self._send(slot.collection.kind, m.Begin(slot.collection, description))
        elif slot.description is not description and not slot.description.same_frames(description):
            self.give_up(slot, description.interval_s, Cause(CauseKind.FORMAT_CHANGED))
            return False
        slot.description = description
        return True

    def _report_frames_missed_before(self, slot: CollectionSlot, arrival: _Arrival) -> None:
        time_s, interval_s = arrival.stamp.time_s, arrival.interval_s
        cause = self._why_unseen()
        if slot.held_up and not self.outage:
            cause = Cause(CauseKind.SETTING_UP)
        counted = None
        if self._has_seen_previous_frame(slot):
            counted = arrival.skipped
        slot.held_up = False
        missed = slot.lost_before(time_s, interval_s, counted)
        if missed:
            self._report_gap(slot, slot.advance(missed, time_s - interval_s, interval_s), cause)
        elif self.outage and slot.last_s is not None and arrival.description.triggered:
            unknown_count = Span(slot.done, 0, slot.last_s, time_s)
            self._report_gap(slot, unknown_count, cause)

    def _has_seen_previous_frame(self, slot: CollectionSlot) -> bool:
        """If not, it was waiting while frames went by, and sequence numbers miss those."""
        if self.last and slot.active:
            return slot.last_s == self.last.time_s
        return not slot.active and not slot.held_up

    def _takes(self, slot: CollectionSlot, arrival: _Arrival) -> bool:
        """Whether the slot wants this frame and can have it. If it cannot, that is a gap."""
        span = slot.advance(1, arrival.stamp.time_s, arrival.interval_s)
        if span is None:
            return False
        if isinstance(arrival.content, Cause):
            self._report_gap(slot, span, arrival.content)
            return False
        kind = slot.collection.kind
        if self._backlog[kind] >= _POOL_SHARE * self._pools.pool(arrival.content).slots:
            cause = Cause(CauseKind.FELL_BEHIND, kind)
            self.lost[cause.label] += 1
            self._report_gap(slot, span, cause)
            return False
        return True

    def _queue(self, frame: Frame, takers: list[m.Collection]) -> None:
        """Each destination gets one hold on the frame, however many collections it serves."""
        ids_by_destination: dict[str, list[str]] = {}
        for collection in takers:
            ids_by_destination.setdefault(collection.kind, []).append(collection.id)
        if self._backlog[LIVE] < self.live_backlog_limit:
            ids_by_destination[LIVE] = []
        for destination, ids in ids_by_destination.items():
            self._pools.retain(frame)
            self._backlog[destination] += 1
            self._unsent.setdefault(destination, []).append((frame, ids))

    def _report_gap(self, slot: CollectionSlot, span: Span | None, cause: Cause) -> None:
        if span is None:
            return
        gap = span.missing(cause)
        self.flush()  # the frames before a gap must reach the destination before it
        self._send(slot.collection.kind, m.Missing(slot.collection.id, gap))
        self._on_gap(slot.collection, gap)
