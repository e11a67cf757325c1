"""Loss accounting: every frame that is due is delivered, or in a gap with its cause."""

import random

import pytest

from pixelyard.actors.camera.schedule.slots import StartPolicy
from pixelyard.drivers.cameras.interface import NO_SEQUENCE
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.wire.messages import Stamp

UNSEEN = "lost before it reached pixelyard"
UNPLUGGED = Cause(CauseKind.CAMERA_FAILED, "unplugged")


def unnumbered(_):
    return NO_SEQUENCE


def test_a_collection_takes_its_frames_from_its_start(bench):
    slot = bench.add(3, start_s=2, skip=1)
    bench.offer(*range(9))
    assert bench.account(slot) == [2, 4, 6]
    assert bench.kinds_sent() == [m.Begin, m.Record, m.Record, m.Record, m.End]
    assert (bench.frames.schedule.all(), list(bench.frames.closing)) == ([], [slot.collection.id])
    assert (bench.frames.count, bench.frames.lost, bench.pool.in_use) == (9, {}, 0)


@pytest.mark.parametrize("sequence", [int, unnumbered])
def test_frames_that_never_came_use_up_their_places(bench, sequence):
    slot = bench.add(6)
    bench.offer(0, 1, 4, 5, 6, sequence=sequence)
    assert bench.account(slot) == [0, 1, (2, 2, UNSEEN), 4, 5]
    assert bench.heard_gaps == [m.Gap.of(2, 2, 2.0, 3.0, Cause(CauseKind.NEVER_ARRIVED))]
    assert bench.frames.lost == {UNSEEN: 2}


def test_sequence_numbers_are_believed_before_times(bench):
    slot = bench.add(4, start_s=1)
    bench.offer(0, 5, 9, 10, sequence={0: 0, 5: 1, 9: 2, 10: 4}.get)
    assert bench.account(slot) == [5, 9, (2, 1, UNSEEN), 10]


def test_a_frame_that_could_not_be_kept(bench):
    slot = bench.add(3)
    bench.offer(0)
    bench.frames.offer(Stamp(1, 1.0), Cause(CauseKind.INCOMPLETE_FRAME))
    bench.offer(2)
    assert bench.account(slot) == [0, (1, 1, "incomplete frame"), 2]
    assert bench.frames.lost == {"incomplete frame": 1}


def test_a_gap_follows_the_frames_before_it_in_one_batch(bench):
    slot = bench.add(3)
    outbox = bench.frames.outbox
    send_all, outbox.send_all = outbox.send_all, lambda: None
    bench.offer(0)
    outbox.send_all = send_all
    bench.offer(2)
    assert bench.account(slot) == [0, (1, 1, UNSEEN), 2]


def test_an_outage_is_measured_by_time_since_the_numbers_start_again(bench):
    slot = bench.add(6)
    bench.offer(0, 1)
    bench.frames.closed(UNPLUGGED)
    bench.open()
    assert bench.frames.starting
    bench.offer(4, 5, sequence=lambda time_s: time_s - 4)
    assert bench.account(slot) == [0, 1, (2, 2, "camera failed: unplugged"), 4, 5]
    assert (bench.frames.lost, bench.frames.outage) == ({"camera failed": 2}, None)
    assert not bench.frames.starting


def test_a_triggered_camera_loses_an_unknown_number_in_an_outage(bench):
    bench.open(triggered=True)
    slot = bench.add(3)
    bench.offer(10, 20, sequence=unnumbered)
    bench.frames.closed(UNPLUGGED)
    bench.open(triggered=True)
    bench.offer(50, sequence=unnumbered)
    assert bench.account(slot) == [10, 20, (2, 0, "camera failed: unplugged"), 50]


@pytest.mark.parametrize("change", [{"width": 8}, {"format": "mono16"}, {"order": "RGGB"}])
def test_a_change_of_frame_format_ends_a_collection(bench, change):
    slot = bench.add(5)
    bench.offer(0, 1)
    bench.frames.closed(UNPLUGGED)
    bench.open(**change)
    bench.offer(2, 3)
    assert bench.account(slot) == [0, 1, (2, 3, "the camera's frame format changed")]


def test_a_slow_destination_loses_only_its_own_frames(bench):
    bench.keeps_up = False
    raw, stack = bench.add(8), bench.add(8, kind="stack")
    bench.offer(*range(8))
    behind = "the raw destination fell behind"
    assert bench.account(raw) == [*range(6), (6, 1, behind), (7, 1, behind)]
    assert bench.account(stack) == list(range(8))
    assert (bench.frames.lost, bench.pool.in_use) == ({behind: 2}, 6)


def test_the_live_stream_skips_frames_and_loses_none(bench):
    bench.keeps_up = False
    bench.frames.live_backlog_limit = 2
    bench.offer(*range(5))
    assert (len(bench.kinds_sent("live")), bench.frames.lost) == (2, {})


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        (StartPolicy.AT_ITS_TIME, [(0, 2, "it was still being set up"), 3]),
        (StartPolicy.ONCE_SET_UP, [3, 4, 5]),
    ],
)
def test_frames_that_pass_during_set_up(bench, policy, expected):
    slot = bench.add(3, start_s=1, waiting=True, start_policy=policy)
    bench.offer(0, 1, 2)
    slot.waiting = False
    bench.offer(3, 4, 5)
    assert bench.account(slot) == expected


def test_a_collection_waits_for_a_starting_camera_but_not_for_one_that_fails(new_bench):
    for fails, expected in ((False, [2, 3, 4]), (True, [(0, 2, str(UNPLUGGED)), 2])):
        bench = new_bench()
        slot = bench.add(3, start_policy=StartPolicy.WITH_FIRST_FRAME)
        if fails:
            bench.frames.closed(UNPLUGGED)
            bench.open()
        bench.offer(2, 3, 4)
        assert bench.account(slot) == expected
        bench.pools.clear()


def set_clock(clock, time_s):
    clock.step(time_s - clock.time())


def expire_at(bench, clock, time_s):
    clock.sleep(time_s - clock.time())
    bench.frames.expire()


def test_collections_run_out_while_the_camera_is_away(bench, clock):
    slot, paused, waiting = bench.add(5), bench.add(5, allowance=0), bench.add(5, waiting=True)
    bench.offer(0)
    bench.frames.expire()
    bench.frames.closed(UNPLUGGED)
    set_clock(clock, 0)
    expire_at(bench, clock, 5.9)
    assert bench.account(slot) == [0]
    expire_at(bench, clock, 6.1)
    assert bench.account(slot) == [0, (1, 4, "camera failed: unplugged")]
    assert bench.heard_gaps == [m.Gap.of(1, 4, 1.0, 4.0, UNPLUGGED)]
    expire_at(bench, clock, 100)
    assert bench.frames.schedule.all() == [paused, waiting]


def test_a_triggered_turn_ends_after_a_period_with_no_trigger(bench, clock):
    bench.open(triggered=True)
    turn, asked = bench.add(3, period_s=60), bench.add(3)
    bench.offer(1)
    set_clock(clock, 1)
    expire_at(bench, clock, 60)
    assert bench.account(turn) == [1]
    expire_at(bench, clock, 62)
    assert bench.account(turn) == [1, (1, 2, "no trigger came")]
    assert bench.frames.schedule.all() == [asked]


def test_a_triggered_collection_outlasts_a_slow_opening(bench, clock, monkeypatch):
    monkeypatch.setattr(bench.frames, "_camera", CameraConfig(1, "sim", fps=1, trigger=True))
    slot = bench.add(3)
    bench.offer(0)
    bench.frames.closed(Cause(CauseKind.CAMERA_OPENING))
    for seconds, is_kept in (60, True), (61, False):
        clock.sleep(seconds)
        bench.frames.expire()
        assert (slot in bench.frames.schedule) == is_kept


def test_a_triggered_camera_that_stays_away_ends_its_collections(bench, clock, monkeypatch):
    monkeypatch.setattr(bench.frames, "_camera", CameraConfig(1, "sim", fps=1, trigger=True))
    slot = bench.add(3)
    bench.offer(0)
    set_clock(clock, 0)
    bench.frames.closed(UNPLUGGED)
    expire_at(bench, clock, 9)
    assert bench.account(slot) == [0]
    expire_at(bench, clock, 11)
    assert bench.account(slot) == [0, (1, 2, str(UNPLUGGED))]


@pytest.mark.parametrize("step_s", [-500, 500])
def test_a_running_collection_goes_on_through_a_step_of_the_clock(bench, clock, step_s):
    slot = bench.add(5, start_s=1000)
    bench.offer(1000, 1001, sequence=unnumbered)
    set_clock(clock, 1002 + step_s)
    bench.frames.clock_stepped(step_s)
    bench.offer(1002, 1003 + step_s, 1004 + step_s, sequence=unnumbered)
    assert bench.account(slot) == [1000, 1001, 1002, 1003 + step_s, 1004 + step_s]
    assert bench.frames.lost == {}


@pytest.mark.parametrize("back_s", [-500.00001, -300])
def test_frames_that_do_not_show_a_step_are_never_passed_over_in_silence(bench, clock, back_s):
    bench.offer(1000)
    set_clock(clock, 1000)
    bench.frames.clock_stepped(500)
    bench.frames.clock_stepped(back_s)
    slot = bench.add(9, start_s=1001, start_policy=StartPolicy.AT_ITS_TIME)
    for time_s in range(1001, 1010):
        clock.sleep(1)
        bench.offer(time_s)
    assert slot.finished


def test_a_step_over_a_start_is_the_cause_of_its_gap(bench, clock):
    slot = bench.add(5, start_s=100, start_policy=StartPolicy.AT_ITS_TIME)
    bench.offer(1)
    set_clock(clock, 103)
    bench.frames.clock_stepped(101)
    bench.offer(103, 104, sequence=lambda time_s: time_s - 101)
    assert bench.account(slot) == [(0, 3, "the system clock stepped: by +101 s"), 103, 104]


def offer_with_wild_stamps(bench, clock, wild, error_s):
    """Frames 1 to 12. The system clock shows no step, or none by the time that it is looked at."""
    set_clock(clock, 0)
    for number in range(1, 13):
        clock.sleep(1)
        bench.offer(number + error_s * (number in wild), sequence=lambda _, number=number: number)


@pytest.mark.parametrize("error_s", [-3e7, 60, 3e7])
@pytest.mark.parametrize("wild", [[3], [3, 4, 5]])
def test_wild_stamps_start_no_collection_early(bench, clock, wild, error_s):
    slot = bench.add(3, start_s=8, start_policy=StartPolicy.AT_ITS_TIME)
    offer_with_wild_stamps(bench, clock, wild, error_s)
    assert bench.account(slot) == [8, 9, 10]


@pytest.mark.parametrize("error_s", [-3e7, 3e7])
def test_wild_stamps_over_a_start_are_a_gap_and_later_cost_nothing(bench, clock, error_s):
    running, starting = (
        bench.add(5, start_s=start_s, start_policy=StartPolicy.AT_ITS_TIME) for start_s in (2, 4)
    )
    offer_with_wild_stamps(bench, clock, [3, 4, 5], error_s)
    assert bench.account(running) == [2, 3 + error_s, 4 + error_s, 5 + error_s, 6]
    gap = (0, 2, "the system clock stepped: as the frames' stamps show")
    assert bench.account(starting) == [gap, 6, 7, 8]


def test_stamps_that_stay_ahead_are_believed_and_what_they_pass_is_reported(bench, clock):
    slot = bench.add(3, start_s=8, start_policy=StartPolicy.AT_ITS_TIME)
    offer_with_wild_stamps(bench, clock, range(3, 13), 60)
    assert [(gap.index, gap.count) for gap in bench.heard_gaps] == [(0, 3)] and slot.finished


def test_a_collection_is_not_resumed_by_a_clock_that_is_behind_it(bench):
    slot = bench.add(5, waiting=True)
    bench.frames.resumed(slot, m.Resumed(slot.collection.id, bench.description, 2, 900.0))
    bench.offer(7, 8)
    assert [gap.kind for gap in bench.heard_gaps] == [CauseKind.CLOCK_STEPPED]
    assert (len(bench.account(slot)), bench.frames.schedule.all()) == (1, [])


def test_a_gap_is_split_where_this_process_began(bench, clock):
    bench.frames.started_s = 2.5
    slot = bench.add(6, start_policy=StartPolicy.AT_ITS_TIME)
    bench.frames.closed(UNPLUGGED)
    bench.open()
    bench.offer(5)
    assert bench.account(slot) == [(0, 3, "pixelyard was not running"), (3, 2, str(UNPLUGGED)), 5]


def test_a_resumed_collection_keeps_to_its_span(bench):
    slot, whole = bench.add(5, skip=1, waiting=True), bench.add(2, waiting=True)
    bench.frames.resumed(slot, m.Resumed(slot.collection.id, bench.description, 2, 2.0))
    bench.frames.resumed(whole, m.Resumed(whole.collection.id, bench.description, 2, 1.0))
    assert bench.frames.schedule.all() == [slot]
    bench.frames.started_s = 4.5
    bench.offer(*range(5, 12))
    assert bench.account(slot) == [(2, 1, "pixelyard was not running"), 6, 8]
    assert m.Begin not in bench.kinds_sent()


@pytest.mark.parametrize("seed", range(40))
def test_whatever_is_lost_each_place_is_filled_once(bench, seed):
    chance = random.Random(seed)
    frames, start, skip = chance.randint(1, 12), chance.randint(1, 9), chance.randint(0, 3)
    slot = bench.add(frames, start, skip)
    arrived = [0, *(n for n in range(1, 70) if chance.random() < 0.7), 70]
    bench.offer(*arrived, sequence=chance.choice([int, unnumbered]))
    places = []
    for item in bench.account(slot):
        if isinstance(item, tuple):
            assert item[0] == len(places)
            places += [None] * item[1]
        else:
            places.append(item)
    due = [start + index * (skip + 1) for index in range(frames)]
    assert places == [time_s if time_s in arrived else None for time_s in due]
    for gap in bench.heard_gaps:
        assert (gap.first_time_s, gap.last_time_s) == (
            due[gap.index],
            due[gap.index + gap.count - 1],
        )


@pytest.mark.parametrize("are_wanted", [False, True])
@pytest.mark.parametrize("accepted_at", range(1, 8))
@pytest.mark.parametrize("added_before", range(4))
def test_a_promised_start_holds_however_late_its_slot_is_made(
    bench, are_wanted, accepted_at, added_before
):
    """A slow disk can hold up a request before it has a slot, as well as after."""
    bench.offer(0)
    for time_s in range(1, 12):
        if time_s == max(accepted_at - added_before, 1):
            slot = bench.add(6, start_s=3, waiting=True, start_policy=StartPolicy.AT_ITS_TIME)
        if time_s == accepted_at:
            slot.waiting = False
        if are_wanted or time_s >= accepted_at:
            bench.offer(time_s)
        else:
            bench.frames.pass_over(Stamp(time_s, float(time_s)))
    gaps = [(0, accepted_at - 3, "it was still being set up")] if accepted_at > 3 else []
    assert bench.account(slot) == [*gaps, *range(max(accepted_at, 3), 9)]


def test_a_collection_that_was_held_up_blames_later_gaps_on_their_own_cause(bench):
    slot = bench.add(4, start_s=1, waiting=True, start_policy=StartPolicy.AT_ITS_TIME)
    bench.offer(0, 1)
    slot.waiting = False
    bench.offer(2, 4)
    assert bench.account(slot) == [(0, 1, "it was still being set up"), 2, (2, 1, UNSEEN), 4]


def test_a_closed_camera_has_no_description_and_nothing_is_shared_unasked(bench):
    bench.offer(0)
    bench.frames.closed(UNPLUGGED)
    assert (bench.frames.description, bench.sent) == (None, [])
