import errno

import pytest
from msgspec.structs import replace

from pixelyard.actors.camera.schedule.slots import StartPolicy
from pixelyard.drivers.sinks import preflight
from pixelyard.protocol.jobs.causes import CauseKind
from pixelyard.protocol.wire import queue_wire as wire
from support.clock import START_EPOCH_S
from support.replier import USER

OTHER = replace(USER, client="other")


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


def codes_to(station, origin):
    return [reply.code for reply in station.replier.replies if reply.origin == origin]


def send_list(station, *lines, origin=OTHER):
    for line in lines:
        station.replier.serve(f"1 pixlist {line}", station.requests, origin=origin)


def fill_disk(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(preflight, "check_room", refuse)


@pytest.mark.parametrize(
    ("way", "result"),
    [
        ("no list", "refused"),
        ("wrong list", "refused"),
        ("no room", "refused"),
        ("cleanSlot", "cancelled"),
        ("restart", "missed"),
    ],
)
def test_whoever_added_a_stack_hears_once_that_it_has_ended(station, monkeypatch, way, result):
    station.send("add a.ras 5 0 0 1 p")
    if way == "wrong list":
        send_list(station, "1 1 2 2")
    elif way == "no room":
        fill_disk(monkeypatch)
        send_list(station, "1 1", "")
    elif way == "cleanSlot":
        station.requests.cancel(station.slots()[0])
    elif way == "restart":
        station.frames.schedule.remove(station.slots()[0])
        station.requests.inherit_askers()
    station.replier.run_timers()
    assert codes_to(station, USER) == [wire.ACCEPTED, wire.REFUSED]
    assert ([job.result for job in station.jobs.values()], station.askers.all()) == ([result], [])


def test_a_client_that_sent_the_wrong_list_itself_is_refused_once(station):
    station.send("add a.ras 5 0 0 1 p")
    send_list(station, "1 1 2 2", origin=USER)
    assert codes_to(station, USER) == [wire.ACCEPTED, wire.REFUSED]


@pytest.mark.parametrize("steps_before", [1, 2])
@pytest.mark.parametrize("has_list", [False, True])
def test_a_slot_cleaned_during_its_checks_answers_everyone_once(station, steps_before, has_list):
    steps, run = [], station.replier.run_io_then
    if has_list:
        station.send("add a.ras 5 0 0 1 p")
    station.replier.run_io_then = lambda *step: steps.append(step)
    if has_list:
        send_list(station, "1 1", "")
    else:
        station.send("add a.raw 5 0 0 0")
    for _ in range(steps_before - has_list):
        run(*steps.pop())
    station.requests.cancel(station.slots()[0])
    while steps:
        run(*steps.pop())
    expected = [wire.ACCEPTED] * has_list + [wire.REFUSED]
    assert (codes_to(station, USER), codes_to(station, OTHER)) == (expected, expected * has_list)
    assert [job.result for job in station.jobs.values()] == ["cancelled"]


def test_after_a_restart_only_those_whose_collections_are_gone_are_refused(station):
    station.send("add a.raw 5 0 0 0")
    station.replier.serve("1 add b.raw 5 0 0 0", station.requests, origin=OTHER)
    station.frames.schedule.remove(station.slots()[0])
    station.requests.inherit_askers()
    station.replier.run_timers()
    assert codes_to(station, USER) == [wire.ACCEPTED, wire.REFUSED]
    assert codes_to(station, OTHER) == [wire.ACCEPTED]
    station.requests.dismiss_askers()
    assert codes_to(station, OTHER) == [wire.ACCEPTED, wire.REFUSED]


@pytest.mark.parametrize(
    ("words", "kind"),
    [
        ("nowhere/ 5 0 0 0", "products"),
        ("nowhere/. 5 0 0 0", "products"),
        ("file/a.raw 5 0 0 0", "raw"),
        (f"{'n' * 300}/a.raw 5 0 0 0", "raw"),
        ("a.ras 5 0 0 -1 nowhere.pix", "stack"),
        ("a.ras 5 0 0 -1 file/p.pix", "stack"),
    ],
)
def test_a_mistyped_name_is_the_requests_fault(station, tmp_path, words, kind):
    (tmp_path / "file").touch()
    assert station.send(f"add {words}")[0] == wire.REFUSED
    (job,) = station.jobs.values()
    assert (job.kind, job.cause.kind) == (kind, CauseKind.BAD_REQUEST)


def test_products_that_find_no_slot_are_recorded_as_products(station, tmp_path, monkeypatch):
    monkeypatch.setattr("pixelyard.actors.camera.schedule.slots.MAX_SLOTS", 0)
    (tmp_path / "d").mkdir()
    assert station.send("add d 5 0 0 0")[0] == wire.REFUSED
    assert [job.kind for job in station.jobs.values()] == ["products"]
