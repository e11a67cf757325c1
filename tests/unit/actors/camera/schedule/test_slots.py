import pytest

from pixelyard.actors.camera.schedule.slots import Span, frames_between
from pixelyard.protocol.camera.messages import MAX_SLOTS
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.messages import Stamp


@pytest.mark.parametrize(
    ("close_s", "interval_s", "has_started"),
    [(9.976, 1, True), (9.974, 1, False), (9.9951, 0.02, True), (9.9949, 0.02, False)],
)
def test_a_shutter_may_close_a_little_before_the_start(bench, close_s, interval_s, has_started):
    stamp = Stamp(0, close_s - 0.25, exposure_s=0.5)
    assert bench.add(1, start_s=10).has_started(stamp, interval_s) == has_started


def test_a_slot_that_has_started_goes_on_if_the_clock_goes_back(bench):
    assert bench.add(5, start_s=10, last_s=11.0).has_started(Stamp(0, 3.0), 1)


def test_a_span_is_split_between_two_frames():
    assert Span(3, 5, 10.0, 18.0).split_at(13) == (Span(3, 2, 10.0, 12.0), Span(5, 3, 14.0, 18.0))


def test_frames_lost_since_the_start(bench):
    slot = bench.add(9, start_s=10)
    assert [slot.lost_before(t, 1, None) for t in (9.99, 10.9, 10.98, 13.5)] == [0, 0, 1, 3]
    assert [slot.lost_before(13.5, 1, counted) for counted in (2, 7)] == [2, 3]
    assert [slot.lost_before(13.5, 0, counted) for counted in (None, 7)] == [0, 7]


def test_frames_between_two_times():
    assert [frames_between(5, later, 0.5) for later in (4, 5.5, 5.74, 5.76, 7)] == [0, 0, 0, 1, 3]
    assert frames_between(5, 99, 0) == 0


def test_an_allowance_suspends_a_collection(bench):
    slot = bench.add(9, allowance=3)
    assert slot.advance(2, 1.0, 1) == Span(0, 2, 0.0, 1.0)
    assert slot.advance(2, 3.0, 1) == Span(2, 1, 2.0, 2.0)
    assert slot.advance(5, 8.0, 1) is None
    assert slot.give_up(1) == Span(3, 6, 9.0, 14.0)


def test_when_the_last_frame_is_due(bench):
    slot = bench.add(4, start_s=10, skip=2)
    assert slot.end_s(0.5) == 14.5
    slot.advance(2, 10.5, 0.5)
    assert slot.end_s(0.5) == 14.5


def test_end_all_gives_active_collections_one_more_frame(bench):
    active, future = bench.add(9, done=4, last_s=4.0, allowance=0), bench.add(9, start_s=99)
    bench.frames.schedule.end_active()
    assert (active.due, active.allowance, future.due) == (5, None, 9)


def test_slots_take_the_lowest_free_number_up_to_the_limit(bench):
    schedule = bench.frames.schedule
    slots = [bench.add(1) for _ in range(MAX_SLOTS)]
    with pytest.raises(CommandError, match="slots are in use"):
        bench.add(1)
    schedule.remove(slots[3])
    assert slots[3] not in schedule
    assert (schedule.find("c3"), schedule.find("c4")) == (None, slots[4])
    stack = bench.add(1, kind="stack")
    assert (schedule.slots[3], schedule.of_kind("stack")) == (stack, [stack])


def test_a_pause_holds_later_collections_of_its_kind(bench):
    schedule = bench.frames.schedule
    schedule.allow("raw", 0)
    raw, stack = bench.add(2), bench.add(2, kind="stack")
    bench.offer(0, 1)
    assert (bench.account(raw), bench.account(stack)) == ([], [0, 1])
    schedule.allow("raw", 3)
    bench.offer(2, 3)
    later = bench.add(2)
    bench.offer(4, 5)
    assert (bench.account(raw), bench.account(later)) == ([2, 3], [4])
    schedule.allow("raw", None)
    bench.offer(6)
    assert (bench.account(later), bench.add(2).allowance) == ([4, 6], None)
