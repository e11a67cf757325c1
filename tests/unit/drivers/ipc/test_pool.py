from pathlib import Path

import numpy as np
import pytest

from pixelyard.drivers.ipc.namespace import SHM_DIR
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.protocol.wire.messages import Stamp

PLANE = np.arange(6, dtype=np.uint16).reshape(2, 3)


@pytest.fixture
def pools(system):
    return Pools(system, "camera1")


@pytest.fixture
def pool(pools):
    return pools.create("frames", 2, 100)


def exists(pool):
    return (SHM_DIR / pool.name[1:]).exists()


def test_slots_are_whole_cache_lines(pools):
    assert [pools.create("a", 1, size).slot_bytes for size in (1, 64, 65)] == [64, 64, 128]


def test_a_full_pool_gives_nothing_until_a_slot_is_released(pool):
    first, second = pool.acquire(), pool.acquire()
    assert first != second
    assert pool.acquire() is None
    assert pool.store([PLANE]) == []
    pool.release(first)
    assert pool.acquire() == first


def test_the_last_slot_freed_is_the_first_reused(pool):
    first, second = pool.acquire(), pool.acquire()
    pool.release(first)
    pool.release(second)
    assert pool.acquire() == second


def test_a_slot_is_free_only_when_every_hold_is_released(pool):
    slot = pool.acquire()
    pool.retain(slot, 2)
    in_use = []
    for _ in range(3):
        pool.release(slot)
        in_use.append(pool.in_use)
    assert in_use == [1, 1, 0]
    for misuse in (pool.release, pool.retain):
        with pytest.raises(RuntimeError, match="not held"):
            misuse(slot)


def test_freeing_a_slot_wakes_whoever_waits_for_one(pool, monkeypatch):
    woken = []
    monkeypatch.setattr(pool._changed, "notify", lambda: woken.append(pool.in_use))
    pool.release(pool.acquire())
    assert woken == [0]


def test_planes_share_a_slot_and_each_holds_it(pools, pool):
    stamp = Stamp(7, 1.5)
    first, second = pool.store([PLANE, PLANE + 10], stamp)
    pool.store([PLANE + 20])
    assert (first.slot, first.stamp) == (second.slot, stamp)
    assert pools.pixels(first).tolist() == [0, 1, 2, 3, 4, 5]
    assert pools.pixels(second).tolist() == [10, 11, 12, 13, 14, 15]
    pools.release(first)
    assert pools.gauges() == {"frames_slots": 2, "frames_slots_in_use": 2}
    pools.release(second)
    assert pools.gauges() == {"frames_slots": 2, "frames_slots_in_use": 1}


def test_a_replaced_pool_lasts_as_long_as_its_frames(pools, pool):
    (frame,) = pool.store([PLANE])
    assert pools.would_need_both("frames", 3, 100)
    newer = pools.create("frames", 3, 100)
    assert pools["frames"] is newer
    assert not exists(pool)
    assert pools.pixels(frame).tolist() == [0, 1, 2, 3, 4, 5]
    pools.release(frame)
    pools.create("other", 1, 100)
    with pytest.raises(KeyError):
        pools.pool(frame)
    assert pools.pool(newer.store([PLANE])[0]) is newer


def test_a_pool_of_the_same_shape_is_reused_with_its_frames(pools, pool):
    pool.store([PLANE])
    assert pools.create("frames", pool.slots, pool.slot_bytes) is pool
    assert pool.in_use == 1


def test_clearing_leaves_no_shared_memory(pools, pool):
    assert exists(pool)
    pools.clear()
    assert not exists(pool)
    assert pools.gauges() == {}


def resident_kb(pool):
    mapping = Path("/proc/self/smaps").read_text().partition(f"{pool.name}\n")[2]
    return int(mapping.partition("Rss:")[2].split()[0])


def test_touching_makes_every_page_resident_and_changes_no_frame(pools):
    pool = pools.create("frames", 4, 1 << 20)
    [frame] = pool.store([PLANE + 1])
    pool.touch_every_page()
    assert resident_kb(pool) == 4096
    assert pools.pixels(frame).tolist() == [1, 2, 3, 4, 5, 6]
