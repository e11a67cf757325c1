from pixelyard.actors.camera.schedule.slots import StartPolicy
from pixelyard.protocol.wire import queue_wire as wire
from support.clock import START_EPOCH_S


def test_the_output_and_the_pixel_count_choose_the_kind(station, tmp_path):
    (tmp_path / "p").write_text("1 1\n99 99\n")
    for words in ("a.raw 5 0 0 0", ". 5 0 0 0", "a.ras 5 0 0 -2 p"):
        assert station.send(f"add {words}")[0] == wire.ACCEPTED
    assert [slot.collection.kind for slot in station.slots()] == ["raw", "products", "stack"]
    assert station.slots()[2].collection.pixels == bytes([1, 0, 1, 0, 16, 0, 8, 0])
    assert station.send("add a.raw 5 0 0 0") == (wire.REFUSED, "a.raw is already being collected")


def test_the_start_policy_follows_the_time_and_the_camera(station, bench):
    station.send("add a 5 0 0 0")
    bench.offer(0)
    station.send("add b 5 0 0 0")
    station.send(f"add c 5 0 {START_EPOCH_S + 5} 0")
    assert [slot.start_policy for slot in station.slots()] == [
        StartPolicy.WITH_FIRST_FRAME,
        StartPolicy.ONCE_SET_UP,
        StartPolicy.AT_ITS_TIME,
    ]


def test_a_stack_whose_list_never_comes_is_given_up(station):
    station.send("add a.ras 5 0 0 2 p")
    assert station.slots()[0].waiting
    station.replier.run_timers()
    assert (station.slots(), station.events[-1].kind) == ([], "lost")


def test_a_list_is_waited_for_as_long_as_it_keeps_coming(station):
    station.send("add a.ras 5 0 0 4 p")
    for _ in range(2):
        station.send("pixlist 1 1")
        station.replier.run_timers()
        assert station.slots()[0].waiting
    station.replier.run_timers()
    assert station.slots() == []


def test_a_refused_collection_is_in_the_catalogue(station):
    assert station.send("add nowhere/a.raw 5 0 0 0")[0] == wire.REFUSED
    (job,) = station.jobs.values()
    assert (job.result, job.frames_due) == ("refused", 5)
    assert "does not exist" in job.cause.detail


def test_a_short_list_is_padded_with_a_warning(station, tmp_path):
    (tmp_path / "p").write_text("1 2\n3 4\n\n")
    assert station.send("add a.ras 5 0 0 -3 p")[0] == wire.ACCEPTED
    assert station.slots()[0].collection.pixels[::2] == bytes([1, 2, 3, 4, 3, 4])
    assert station.events[-1].text == "p holds 2 pixels, not 3; the last is repeated"


def test_a_collection_added_during_a_pause_is_warned_of(station, bench):
    bench.frames.schedule.allow("raw", 0)
    assert station.send("add a.raw 5 0 0 0")[0] == wire.ACCEPTED
    assert station.events[-1].text == "a.raw waits for takeRaw"
