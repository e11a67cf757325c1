"""Deals a camera's frames out to its collections, and accounts for each one that is missing."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace

from pixelyard.actors.camera.capture.demand import is_any_due
from pixelyard.actors.camera.demon.outbox import FrameOutbox
from pixelyard.actors.camera.demon.stamp_steps import StampSteps
from pixelyard.actors.camera.schedule.slots import (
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
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Frame, Stamp

LIVE = "live"
# One slow destination may hold only this share of the pool, so that the others carry on.
_POOL_SHARE = 0.75
_OVERDUE_S = 2.0
_TRIGGERED_OVERDUE_S = 10.0  # its frames have no times, so a brief outage must not end it
_OPENING_OVERDUE_S = 120.0  # the first opening after an install compiles the kernels
_PASSING_CAUSES = (CauseKind.CAMERA_OPENING, CauseKind.SETTING_UP, CauseKind.NEVER_ARRIVED)


@dataclass(frozen=True)
class _Arrival:
    """A frame that the camera took. `content` is its pixels, why they are lost, or None.

    `skipped` counts the frames since the previous one, if sequence numbers can say.
    `interval_s` is 0 for a triggered camera. `has_leapt` is as `StampSteps` found it.
    """

    stamp: Stamp
    content: Frame | Cause | None
    skipped: int | None
    description: Description
    interval_s: float
    has_leapt: bool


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
        camera: CameraConfig,
        downtime: Cause,
    ) -> None:
        self.downtime = downtime  # why frames from before `started_s` are missing
        self.started_s = time.time()
        self.schedule = Schedule()
        self.description: Description | None = None  # while the camera is open
        self.last: Stamp | None = None
        self.count = 0
        self.lost: Counter[str] = Counter()
        self.closing: dict[str, m.Collection] = {}  # ended, and not yet on disk
        self.outage: Cause | None = Cause(CauseKind.CAMERA_OPENING)  # why frames are not coming
        self.live_backlog_limit = 0  # frames that may be on their way to the live stream
        self.is_live_due: Callable[[], bool] = lambda: True
        self.outbox = FrameOutbox(pools, send)
        self._pools = pools
        self._send = send
        self._on_gap = on_gap
        self._has_frame_since_opening = False
        self._camera = camera
        self._opened_s = 0.0
        self._outage_since_s = time.monotonic()
        self._steps = StampSteps()

    @property
    def interval_s(self) -> float:
        """The time between frames: the camera's own, or the configuration's while it is away."""
        if self.description:
            return self.description.interval_s
        return 1 / self._camera.fps

    @property
    def starting(self) -> bool:
        """Whether the camera is open, and its first frame has yet to come."""
        return self.description is not None and not self._has_frame_since_opening

    def opened(self, description: Description) -> None:
        self.description = description
        self._opened_s = time.time()
        self._has_frame_since_opening = False

    def closed(self, outage: Cause) -> None:
        self.outbox.send_all()
        self.description = None
        if self.outage is None:
            self._outage_since_s = time.monotonic()
        self.outage = outage
        for slot in self.schedule.all():
            if slot.start_policy is StartPolicy.WITH_FIRST_FRAME:
                slot.start_policy = StartPolicy.ONCE_SET_UP

    def resumed(self, slot: CollectionSlot, resumed: m.Resumed) -> None:
        """Carry on from what the destination found of a collection that was interrupted."""
        slot.waiting = slot.resuming = False
        slot.description = resumed.description
        slot.done = resumed.done
        slot.held_up = self._has_frame_since_opening
        if resumed.done:
            slot.last_s = resumed.last_time_s
            slot.to_skip = slot.collection.skip
        if slot.finished:
            self.end(slot)

    def lost_at_destination(self, collection_id: str, gap: m.Gap) -> None:
        self.lost[gap.typed_cause.label] += gap.count
        slot = self.schedule.find(collection_id)
        collection = slot.collection if slot else self.closing.get(collection_id)
        if collection:
            self._on_gap(collection, gap)

    def offer(self, stamp: Stamp, content: Frame | Cause) -> None:
        """Deal a frame to the collections that are due it, by way of `outbox`.

        `content` is the frame in the pool, or the cause for which it was lost.
        """
        arrival = self._note_arrival(stamp, content)
        if isinstance(content, Cause):
            self.lost[content.label] += 1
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

    def wants(self, stamp: Stamp) -> bool:
        """Whether a frame's pixels may be needed. Any thread may ask.

        The first after an opening always is, since it settles what was missed before it.
        """
        if not self._has_frame_since_opening or (self.live_backlog_limit and self.is_live_due()):
            return True
        return is_any_due(self.schedule.all(), stamp)

    def pass_over(self, stamp: Stamp) -> None:
        """Count a frame whose pixels were not wanted."""
        self._note_arrival(stamp, None)
        self.last = stamp
        self.count += 1

    def expire(self) -> None:
        """End the collections whose time has run out while they could get no frames."""
        for slot in self.schedule.all():
            cause = self._why_overdue(slot)
            if cause:
                self.give_up(slot, cause)

    def clock_stepped(self, step_s: float) -> None:
        """Allow for a step of the system clock.

        Running collections go on as if there had been none. Others miss what it has skipped.
        """
        self.started_s = min(self.started_s, time.time())
        self._steps.clock_stepped(step_s)
        for slot in self.schedule.all():
            if not slot.active and slot.collection.start_s < time.time():
                slot.excuse = Cause(CauseKind.CLOCK_STEPPED, f"by {step_s:+.0f} s")
                slot.held_up = step_s > 0
        if self.last is None or self.outage:
            self._apply_step(self._steps.take_pending_s())

    def give_up(self, slot: CollectionSlot, cause: Cause) -> None:
        """End a collection, with all that it is still due as a gap."""
        span = slot.give_up(self.interval_s)
        gaps = self._gaps(span, cause) if span else []
        self.end(slot, gaps)

    def end(
        self, slot: CollectionSlot, gaps: list[m.Gap] | None = None, cancelled: bool = False
    ) -> None:
        """Take a collection out of the schedule, and tell its destination to finish it."""
        collection = slot.collection
        self.outbox.send_all()
        self.schedule.remove(slot)
        self.closing[collection.id] = collection
        for gap in gaps or []:
            self._on_gap(collection, gap)
        self._send(collection.kind, m.End(collection, gaps or [], cancelled))

    def _why_overdue(self, slot: CollectionSlot) -> Cause | None:
        if slot.suspendable or (slot.waiting and not slot.excuse):
            return None
        if self._camera.trigger or (self.description and self.description.triggered):
            return self._why_triggered_overdue(slot)
        is_starved = slot.waiting or (self.outage and not self.description)
        if is_starved and time.time() > slot.end_s(self.interval_s) + _OVERDUE_S:
            return self._why_missed(slot)
        return None

    def _why_triggered_overdue(self, slot: CollectionSlot) -> Cause | None:
        """Return why a triggered camera's collection must be given up, or None.

        A turn that has had no frame for a whole period is over, even if all is well.
        """
        is_away = self.description is None or slot.waiting
        quiet_s = time.time() - (slot.last_s or slot.collection.start_s)
        if slot.period_s and quiet_s > slot.period_s:
            return self._why_missed(slot) if is_away else Cause(CauseKind.NO_TRIGGER)
        patience_s = _TRIGGERED_OVERDUE_S
        if self.outage and self.outage.kind is CauseKind.CAMERA_OPENING and not slot.waiting:
            patience_s = _OPENING_OVERDUE_S
        is_long_away = is_away and time.monotonic() - self._outage_since_s > patience_s
        if is_long_away and time.time() > slot.end_s(self.interval_s) + _OVERDUE_S:
            return self._why_missed(slot)
        return None

    def _note_arrival(self, stamp: Stamp, content: Frame | Cause | None) -> _Arrival:
        """Follow any step that a frame's stamp shows, and count the frames unseen before it."""
        if self.last and (step_s := self._steps.take_shown_s(self.last, stamp)):
            self._apply_step(step_s)
        arrival = self._arrival(stamp, content)
        self._count_unseen(arrival)
        return arrival

    def _apply_step(self, step_s: float) -> None:
        if self.last:
            self.last = replace(self.last, time_s=self.last.time_s + step_s)
        for slot in self.schedule.all():
            if slot.last_s is not None:
                slot.last_s += step_s

    def _arrival(self, stamp: Stamp, content: Frame | Cause | None) -> _Arrival:
        description = self.description
        assert description is not None
        interval_s = description.interval_s
        if description.triggered:
            interval_s = 0.0
        skipped = None
        if self.last and self._has_frame_since_opening and stamp.sequence != NO_SEQUENCE:
            skipped = max(stamp.sequence - self.last.sequence - 1, 0)
        has_leapt = False
        if self.last and interval_s:
            expected_s = self.last.time_s + (1 + (skipped or 0)) * interval_s
            has_leapt = self._steps.note_any_leap(stamp, expected_s)
        return _Arrival(stamp, content, skipped, description, interval_s, has_leapt)

    def _why_unseen(self) -> Cause:
        return self.outage or Cause(CauseKind.NEVER_ARRIVED)

    def _count_unseen(self, arrival: _Arrival) -> None:
        """Count as lost the frames that never came before this one, wanted or not."""
        unseen = arrival.skipped
        if unseen is None and self.last:
            unseen = frames_between(self.last.time_s, arrival.stamp.time_s, arrival.interval_s)
        if unseen:
            self.lost[self._why_unseen().label] += unseen

    def _is_due(self, slot: CollectionSlot, arrival: _Arrival) -> bool:
        """Whether this frame counts for the slot. Its destination is told at the first."""
        description = arrival.description
        if not slot.has_started(arrival.stamp, description.interval_s):
            return False
        if not slot.active and self._steps.is_in_doubt(arrival.stamp):
            slot.held_up = True
            return False
        if slot.waiting:
            slot.held_up = slot.start_policy is StartPolicy.AT_ITS_TIME
            return False
        if slot.description is None:
            self._send(slot.collection.kind, m.Begin(slot.collection, description))
        elif slot.description is not description and not slot.description.same_frames(description):
            self.give_up(slot, Cause(CauseKind.FORMAT_CHANGED))
            return False
        elif (self.outage or slot.held_up) and slot.has_seen_later_than(arrival.stamp):
            self.give_up(slot, Cause(CauseKind.CLOCK_STEPPED, "back, while no frames were coming"))
            return False
        slot.description = description
        return True

    def _report_frames_missed_before(self, slot: CollectionSlot, arrival: _Arrival) -> None:
        time_s, interval_s = arrival.stamp.time_s, arrival.interval_s
        if self._has_start_gone_by(slot):
            slot.held_up = True
        if arrival.has_leapt and arrival.skipped is not None and not slot.active:
            slot.held_up = True
            slot.excuse = slot.excuse or Cause(
                CauseKind.CLOCK_STEPPED, "as the frames' stamps show"
            )
        cause = self._why_missed(slot)
        counted = None
        if self._has_seen_previous_frame(slot):
            counted = arrival.skipped
        unknown_since_s = self._away_since_s(slot, arrival)
        slot.held_up = False
        slot.excuse = None
        missed = slot.lost_before(time_s, interval_s, counted)
        if missed:
            self._report_gap(slot, slot.advance(missed, time_s - interval_s, interval_s), cause)
        elif unknown_since_s is not None:
            self._report_gap(slot, Span(slot.done, 0, unknown_since_s, time_s), cause)

    def _has_start_gone_by(self, slot: CollectionSlot) -> bool:
        """Whether a frame that the slot was promised came before it was ready, or even made."""
        if slot.active or slot.start_policy is not StartPolicy.AT_ITS_TIME:
            return False
        return self.last is not None and slot.has_started(self.last, self.interval_s)

    def _why_missed(self, slot: CollectionSlot) -> Cause:
        if self.outage and self.outage.kind is not CauseKind.CAMERA_OPENING:
            return self.outage
        if slot.excuse:
            return slot.excuse
        if slot.held_up and not self.outage:
            return Cause(CauseKind.SETTING_UP)
        return self._why_unseen()

    def _away_since_s(self, slot: CollectionSlot, arrival: _Arrival) -> float | None:
        """Return the time since which a triggered camera's frames could not reach a slot, or None.

        Nobody knows how many frames those were.
        """
        if not arrival.description.triggered or not (self.outage or slot.held_up):
            return None
        if slot.last_s is None and slot.collection.series:
            if slot.held_up or slot.collection.start_s < self._opened_s:
                return slot.collection.start_s
        return slot.last_s

    def _has_seen_previous_frame(self, slot: CollectionSlot) -> bool:
        """Whether the slot has kept up with the camera until this frame.

        If not, it was waiting while frames went by, and sequence numbers do not show those.
        """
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
        assert arrival.content
        kind = slot.collection.kind
        if self.outbox.backlog[kind] >= _POOL_SHARE * self._pools.pool(arrival.content).slots:
            cause = Cause(CauseKind.FELL_BEHIND, kind)
            self.lost[cause.label] += 1
            self._report_gap(slot, span, cause)
            return False
        return True

    def _queue(self, frame: Frame, takers: list[m.Collection]) -> None:
        """Put a frame in the outbox, with one hold for each destination, not each collection."""
        ids_by_destination: dict[str, list[str]] = {}
        for collection in takers:
            ids_by_destination.setdefault(collection.kind, []).append(collection.id)
        if self.outbox.backlog[LIVE] < self.live_backlog_limit and self.is_live_due():
            ids_by_destination[LIVE] = []
        for destination, ids in ids_by_destination.items():
            self.outbox.put(destination, frame, ids)

    def _report_gap(self, slot: CollectionSlot, span: Span | None, cause: Cause) -> None:
        if span is None:
            return
        self.outbox.send_all()  # the frames before a gap must reach the destination before it
        for gap in self._gaps(span, cause):
            self._send(slot.collection.kind, m.Missing(slot.collection.id, gap))
            self._on_gap(slot.collection, gap)

    def _gaps(self, span: Span, cause: Cause) -> list[m.Gap]:
        """Return the gaps for a missing span, split at the start of this process.

        What was due before then is put down to the downtime, whatever has gone wrong since. So is
        the time that the camera then took to open.
        """
        before, after = span.split_at(self.started_s)
        is_reopening = self.last is None and self.downtime.kind is CauseKind.RESTART
        if is_reopening and cause.kind is CauseKind.CAMERA_OPENING:
            return [span.missing(self.downtime)]
        if before is None or cause.kind is CauseKind.CLOCK_STEPPED:
            return [span.missing(cause)]
        if after is None or cause.kind in _PASSING_CAUSES:
            return [span.missing(self.downtime)]
        return [before.missing(self.downtime), after.missing(cause)]
