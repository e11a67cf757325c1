"""Which frames each collection is due, and which of them are missing.

A collection is a span of time: a frame that is lost still uses up its place, and is reported.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import MAX_SLOTS, Collection, CollectionKind, Gap
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.jobs.causes import Cause
from pixelyard.protocol.wire.messages import Stamp

# Synchronised cameras close their shutters within this of each other.
_TOLERANCE_S = 0.025


def _tolerance_s(interval_s: float) -> float:
    return min(_TOLERANCE_S, interval_s / 4)


class StartPolicy(Enum):
    """From when a collection's frames are due."""

    AT_ITS_TIME = auto()  # exactly, even if it is still being set up then
    ONCE_SET_UP = auto()  # it was wanted now
    WITH_FIRST_FRAME = auto()  # it was wanted now, of a camera that was still starting


@dataclass(frozen=True)
class Span:
    """A run of `count` of a collection's frames, from position `index`, with their times."""

    index: int
    count: int
    first_time_s: float
    last_time_s: float

    def split_at(self, time_s: float) -> tuple["Span | None", "Span | None"]:
        """Return the frames before a time, and the rest. Either is None if it is empty."""
        if time_s <= self.first_time_s:
            return None, self
        if time_s > self.last_time_s or self.count < 2:
            return self, None
        step_s = (self.last_time_s - self.first_time_s) / (self.count - 1)
        early = min(math.ceil((time_s - self.first_time_s) / step_s), self.count - 1)
        split_s = self.first_time_s + early * step_s
        before = Span(self.index, early, self.first_time_s, split_s - step_s)
        return before, Span(self.index + early, self.count - early, split_s, self.last_time_s)

    def missing(self, cause: Cause) -> Gap:
        return Gap.of(self.index, self.count, self.first_time_s, self.last_time_s, cause)


@dataclass(eq=False)
class CollectionSlot:
    """One collection's place in the schedule, and how far it has got.

    `done` counts the frames that were due, whether they were kept or lost. It never passes `due`.
    """

    collection: Collection
    due: int  # fewer than were asked for, after endAll
    done: int = 0
    to_skip: int = 0
    last_s: float | None = None  # of the last camera frame seen since it started
    allowance: int | None = None  # frames that it may take before it is suspended
    start_policy: StartPolicy = StartPolicy.ONCE_SET_UP
    waiting: bool = False  # for its pixel list, its journal entry or its destination
    resuming: bool = False  # it waits to hear how far an earlier process had got
    held_up: bool = False  # frames that were due went by while it was waiting
    excuse: Cause | None = None  # for frames that it has missed, if the camera is not to blame
    period_s: float | None = None  # until the next turn of its series
    description: Description | None = None  # of its frames, once its destination has been told

    @property
    def begun(self) -> bool:
        """Whether its destination has been told to begin."""
        return self.description is not None

    @property
    def active(self) -> bool:
        """Whether a camera frame has passed since its start."""
        return self.last_s is not None

    @property
    def finished(self) -> bool:
        return self.done >= self.due

    @property
    def suspendable(self) -> bool:
        """Whether it is suspended, or will be once it has had its allowance."""
        return self.allowance is not None

    def has_started(self, stamp: Stamp, interval_s: float) -> bool:
        """Whether the collection has started by this frame.

        That is judged by the close of the shutter, which synchronised cameras share.
        """
        close_s = stamp.time_s + stamp.exposure_s / 2
        return self.active or close_s >= self.collection.start_s - _tolerance_s(interval_s)

    def has_seen_later_than(self, stamp: Stamp) -> bool:
        """Whether it has had a frame more than a second later than this one.

        If so the clock has gone back, and nobody can say how many frames came between.
        """
        return self.last_s is not None and self.last_s > stamp.time_s + 1

    def lost_before(self, time_s: float, interval_s: float, counted: int | None) -> int:
        """Count the camera frames that this slot missed before the one at `time_s`.

        `counted` is what the sequence numbers say, if they can. A triggered camera has no interval.
        """
        if self.last_s is None:
            return self._lost_since_start(time_s, interval_s, counted)
        if counted is not None:
            return counted
        return frames_between(self.last_s, time_s, interval_s)

    def _lost_since_start(self, time_s: float, interval_s: float, counted: int | None) -> int:
        if self.start_policy is StartPolicy.WITH_FIRST_FRAME:
            return 0
        if not interval_s:
            return counted or 0
        late_s = time_s - self.collection.start_s + _tolerance_s(interval_s)
        since_start = max(math.floor(late_s / interval_s), 0)
        if counted is None:
            return since_start
        return min(counted, since_start)

    def advance(self, frames: int, last_s: float, interval_s: float) -> Span | None:
        """Let camera frames pass, the last at `last_s`. Return the span of those that were due."""
        step = self.collection.skip + 1
        wanted = len(range(self.to_skip, frames, step))
        count = min(wanted, self.due - self.done)
        if self.allowance is not None:
            count = min(count, self.allowance)
            self.allowance -= count
        first_s = last_s - (frames - 1 - self.to_skip) * interval_s
        span = Span(self.done, count, first_s, first_s + (count - 1) * step * interval_s)
        self.done += count
        self.to_skip = (self.to_skip - frames) % step
        self.last_s = last_s
        if not count:
            return None
        return span

    def give_up(self, interval_s: float) -> Span | None:
        """Let every frame that is still due pass."""
        self.allowance = None
        return self.advance(self._camera_frames_left(), self.end_s(interval_s), interval_s)

    def end_s(self, interval_s: float) -> float:
        """Return when its last frame is due."""
        previous_s = self.last_s
        if previous_s is None:
            previous_s = self.collection.start_s - interval_s
        return previous_s + self._camera_frames_left() * interval_s

    def _camera_frames_left(self) -> int:
        """Count the camera frames until its end, with those that it will skip."""
        return self.to_skip + (self.due - self.done - 1) * (self.collection.skip + 1) + 1


def frames_between(earlier_s: float, later_s: float, interval_s: float) -> int:
    """Count the frames that a camera took between two others, by their times. 0 if triggered."""
    if not interval_s:
        return 0
    return max(round((later_s - earlier_s) / interval_s) - 1, 0)


class Schedule:
    """A camera's numbered slots. A new collection takes the lowest number that is free.

    `allowances` has, for each kind that is suspendable, the frames that a new collection may take.
    The turns of a series are exempt, or they would pile up until no slot was free.
    """

    def __init__(self) -> None:
        self.slots: dict[int, CollectionSlot] = {}
        self.allowances: dict[CollectionKind, int] = {}

    def __contains__(self, slot: CollectionSlot) -> bool:
        return slot in self.slots.values()

    def all(self) -> list[CollectionSlot]:
        """Return the slots in a new list, so that they may be removed on the way through it."""
        return list(self.slots.values())

    def add(self, collection: Collection) -> CollectionSlot:
        if len(self.slots) >= MAX_SLOTS:
            raise CommandError(f"all {MAX_SLOTS} slots are in use")
        number = next(number for number in range(MAX_SLOTS) if number not in self.slots)
        slot = CollectionSlot(collection, collection.frames)
        if not collection.series:
            self._count_allowances()
            slot.allowance = self.allowances.get(collection.kind)
        self.slots[number] = slot
        return slot

    def allow(self, kind: CollectionKind, frames: int | None) -> None:
        """Suspend this kind after so many more frames. None is no limit."""
        self.allowances.pop(kind, None)
        if frames is not None:
            self.allowances[kind] = frames
        for slot in self.of_kind(kind):
            slot.allowance = frames

    def remove(self, slot: CollectionSlot) -> None:
        self._count_allowances()
        self.slots = {number: other for number, other in self.slots.items() if other is not slot}

    def find(self, collection_id: str) -> CollectionSlot | None:
        for slot in self.slots.values():
            if slot.collection.id == collection_id:
                return slot
        return None

    def of_kind(self, *kinds: CollectionKind) -> list[CollectionSlot]:
        return [slot for slot in self.slots.values() if slot.collection.kind in kinds]

    def end_active(self) -> None:
        """Give each collection that has started one more frame, suspended or not.

        Collections that are added afterwards are not suspended.
        """
        self.allowances.clear()
        for slot in self.slots.values():
            if slot.active:
                slot.due = min(slot.due, slot.done + 1)
                slot.allowance = None

    def _count_allowances(self) -> None:
        """Lower each kind's allowance, so that no later collection gets what one has used."""
        for slot in self.slots.values():
            kind = slot.collection.kind
            if kind in self.allowances and slot.allowance is not None:
                self.allowances[kind] = min(self.allowances[kind], slot.allowance)
