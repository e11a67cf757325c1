"""Which frames each collection is due, and which of them are missing.

A collection is a span of time: a frame that is lost still uses up its place, and is reported.
"""

import math
from dataclasses import dataclass

from pixelyard.protocol.camera.messages import MAX_SLOTS, Collection, CollectionKind, Gap
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.messages import Stamp

# Synchronised cameras close their shutters within this of each other.
_TOLERANCE_S = 0.025


def _tolerance_s(interval_s: float) -> float:
    return min(_TOLERANCE_S, interval_s / 4)


@dataclass(eq=False)
class CollectionSlot:
    collection: Collection
    due: int  # fewer than were asked for, after endAll
    done: int = 0
    to_skip: int = 0
    last_s: float | None = None  # of the last camera frame seen since it started
    allowance: int | None = None  # frames that it may take before it is suspended
    waiting: bool = False  # for its pixel list, its journal entry or its destination
    punctual: bool = False  # its start was in the future, so it is due from exactly then
    held_up: bool = False  # and frames that were due went by while it was waiting
    patient: bool = False  # it was wanted now, of a camera that was still starting
    begun: bool = False  # its destination has been told

    @property
    def active(self) -> bool:
        return self.last_s is not None

    @property
    def finished(self) -> bool:
        return self.done >= self.due

    def has_started(self, stamp: Stamp, interval_s: float) -> bool:
        """Judged by the close of the shutter, which synchronised cameras share."""
        close_s = stamp.time_s + stamp.exposure_s / 2
        return self.active or close_s >= self.collection.start_s - _tolerance_s(interval_s)

    def lost_before(self, time_s: float, interval_s: float, counted: int | None) -> int:
        """How many camera frames this slot missed before the one at `time_s`.

        `counted` is what the sequence numbers say, if they can.
        """
        if self.last_s is not None and counted is not None:
            return counted
        if not interval_s:
            return counted or 0
        if self.last_s is not None:
            return max(round((time_s - self.last_s) / interval_s) - 1, 0)
        early_s = _tolerance_s(interval_s)
        since_start = max(math.floor((time_s - self.collection.start_s + early_s) / interval_s), 0)
        return since_start if counted is None else min(counted, since_start)

    def advance(self, frames: int, last_s: float, interval_s: float, cause: str = "") -> Gap | None:
        """Let camera frames pass, the last at `last_s`. Return the span of those that were due."""
        step = self.collection.skip + 1
        wanted = len(range(self.to_skip, frames, step))
        left = self.due - self.done
        count = min(wanted, left if self.allowance is None else min(left, self.allowance))
        first_s = last_s - (frames - 1 - self.to_skip) * interval_s
        gap = Gap(self.done, count, first_s, first_s + (count - 1) * step * interval_s, cause)
        self.done += count
        self.to_skip = (self.to_skip - frames) % step
        self.last_s = last_s
        if self.allowance is not None:
            self.allowance -= count
        return gap if count else None

    def remainder(self, interval_s: float, cause: str) -> Gap | None:
        """Give up on every frame still due."""
        frames = self.frames_left()
        self.allowance = None
        return self.advance(frames, self.end_s(interval_s), interval_s, cause)

    def frames_left(self) -> int:
        return self.to_skip + (self.due - self.done - 1) * (self.collection.skip + 1) + 1

    def end_s(self, interval_s: float) -> float:
        """When its last frame is due."""
        before_s = self.collection.start_s - interval_s if self.last_s is None else self.last_s
        return before_s + self.frames_left() * interval_s


class Schedule:
    def __init__(self) -> None:
        self.slots: dict[int, CollectionSlot] = {}

    def add(self, collection: Collection) -> CollectionSlot:
        if len(self.slots) >= MAX_SLOTS:
            raise CommandError(f"all {MAX_SLOTS} slots are in use")
        number = next(n for n in range(MAX_SLOTS) if n not in self.slots)
        self.slots[number] = CollectionSlot(collection, collection.frames)
        return self.slots[number]

    def remove(self, slot: CollectionSlot) -> None:
        self.slots = {n: other for n, other in self.slots.items() if other is not slot}

    def find(self, collection_id: str) -> CollectionSlot | None:
        return next((s for s in self.slots.values() if s.collection.id == collection_id), None)

    def of_kind(self, *kinds: CollectionKind) -> list[CollectionSlot]:
        return [slot for slot in self.slots.values() if slot.collection.kind in kinds]

    def end_active(self) -> None:
        for slot in self.slots.values():
            if slot.active:
                slot.due, slot.allowance = min(slot.due, slot.done + 1), None

    def status_lines(self) -> list[str]:
        lines = []
        for number, slot in sorted(self.slots.items()):
            c = slot.collection
            lines.append(
                f"slot {number:2d}: {slot.due - slot.done:5d} more (skip {c.skip}) "
                f"(start {c.start_s:f}) for pid {c.origin.pid if c.origin else 0:5d} to {c.name}"
                + (" with pixlist" if c.kind == "stack" else "")
            )
        return lines
