"""The bounded pool of frame buffers in POSIX shared memory."""

import itertools
import mmap
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.ipc.namespace import aligned, create_segment, remove_segment
from pixelyard.protocol.wire.messages import Frame, Gauges, PoolSlot, Stamp
from pixelyard.protocol.wire.queue_wire import ipc_name

_UNSTAMPED = Stamp(0, 0.0)


class FramePool:
    """Equal slots, each free or held by a counted number of frames. Any thread may use it.

    A slot is not given out again until every hold on it is released. Holding or releasing a free
    slot is a bug, and raises.
    """

    def __init__(self, name: str, slots: int, slot_bytes: int, group: str = "") -> None:
        self.name = name
        self.slots = slots
        self.slot_bytes = aligned(slot_bytes)
        self._memory = create_segment(name, slots * self.slot_bytes, group)
        self._bytes = np.frombuffer(self._memory, np.uint8).reshape(slots, self.slot_bytes)
        self._holds = [0] * slots
        self._free = list(reversed(range(slots)))  # last freed, first reused: it is still in cache
        self._changed = threading.Condition()

    @property
    def in_use(self) -> int:
        return self.slots - len(self._free)

    def acquire(self, timeout_s: float = 0) -> PoolSlot | None:
        """Take a slot with one hold on it, or return None if none comes free in time."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._free, timeout_s):
                return None
            index = self._free.pop()
            self._holds[index] = 1
        return PoolSlot(self.name, index)

    def retain(self, slot: PoolSlot, holds: int = 1) -> None:
        """Add holds to a slot that is already held. Each needs its own `release`."""
        with self._changed:
            self._check_held(slot)
            self._holds[slot.index] += holds

    def release(self, slot: PoolSlot) -> None:
        with self._changed:
            self._check_held(slot)
            self._holds[slot.index] -= 1
            if not self._holds[slot.index]:
                self._free.append(slot.index)
                self._changed.notify()

    def view(self, slot: PoolSlot, dtype: str, count: int, offset: int = 0) -> NDArray[Any]:
        """Return `count` samples from `offset` bytes into a slot, valid while the slot is held."""
        size = count * np.dtype(dtype).itemsize
        return self._bytes[slot.index, offset : offset + size].view(dtype)

    def store(self, planes: list[NDArray[Any]], stamp: Stamp = _UNSTAMPED) -> list[Frame]:
        """Copy planes into one free slot, as a frame each. No frames if no slot is free."""
        slot = self.acquire()
        if slot is None:
            return []
        self.retain(slot, len(planes) - 1)
        frames, offset = [], 0
        for plane in planes:
            self.view(slot, plane.dtype.str, plane.size, offset).reshape(plane.shape)[...] = plane
            frames.append(Frame(slot, offset, plane.size, plane.dtype.str, stamp))
            offset += plane.nbytes
        return frames

    def touch_every_page(self) -> None:
        """Pay now for each page's first use, which is slow. No frame is changed.

        Most slots are first needed when a destination falls behind, and there is no time to spare.
        """
        self._bytes.reshape(-1)[:: mmap.PAGESIZE].max()

    def has_shape(self, slots: int, slot_bytes: int) -> bool:
        return (self.slots, self.slot_bytes) == (slots, aligned(slot_bytes))

    def discard(self) -> None:
        """Give its memory back now, though an actor that has ended may still refer to it."""
        remove_segment(self.name)
        self._memory.madvise(mmap.MADV_REMOVE)

    def _check_held(self, slot: PoolSlot) -> None:
        if self._holds[slot.index] <= 0:
            raise RuntimeError(f"slot {slot.index} of {self.name} is not held")


class Pools:
    """The pools of one instrument, by the names that slot handles carry."""

    def __init__(self, system: str, instrument: str, group: str = "") -> None:
        self._prefix = ipc_name(system, instrument)
        self._group = group
        self._pools: dict[str, FramePool] = {}
        self._newest: dict[str, FramePool] = {}
        self._serial = itertools.count(1)

    def create(self, role: str, slots: int, slot_bytes: int) -> FramePool:
        """Return a pool for that role: the earlier one if it has the same shape, or a new one.

        An earlier one of another shape lives on only for the frames still in it.
        """
        earlier = self._newest.get(role)
        if earlier and earlier.has_shape(slots, slot_bytes):
            return earlier
        if earlier:
            del self._newest[role]
            remove_segment(earlier.name)
        for name, old in list(self._pools.items()):
            if not old.in_use and old not in self._newest.values():
                self._pools.pop(name).discard()
        name = f"{self._prefix}.{role}{next(self._serial)}"
        pool = FramePool(name, slots, slot_bytes, self._group)
        self._pools[name] = self._newest[role] = pool
        return pool

    def would_need_both(self, role: str, slots: int, slot_bytes: int) -> bool:
        """Whether `create` would now have to keep the earlier pool beside the new one."""
        earlier = self._newest.get(role)
        return bool(earlier and earlier.in_use and not earlier.has_shape(slots, slot_bytes))

    def __getitem__(self, role: str) -> FramePool:
        return self._newest[role]

    def clear(self) -> None:
        """Forget every pool, when no actor that could hold a frame is left."""
        for pool in self._pools.values():
            pool.discard()
        self._pools = {}
        self._newest = {}

    def pool(self, frame: Frame) -> FramePool:
        return self._pools[frame.slot.pool]

    def pixels(self, frame: Frame) -> NDArray[Any]:
        """Return a frame's samples, flat and not copied. They are valid until it is released."""
        return self.pool(frame).view(frame.slot, frame.dtype, frame.count, frame.offset)

    def retain(self, frame: Frame) -> None:
        self.pool(frame).retain(frame.slot)

    def release(self, frame: Frame) -> None:
        self.pool(frame).release(frame.slot)

    def gauges(self) -> Gauges:
        found: Gauges = {}
        for role, pool in list(self._newest.items()):
            found |= {f"{role}_slots": pool.slots, f"{role}_slots_in_use": pool.in_use}
        return found
