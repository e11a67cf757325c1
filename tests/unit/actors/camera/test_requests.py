from pathlib import Path

import pytest

from pixelyard.actors.camera.reporter import CameraReporter
from pixelyard.actors.camera.requests import CollectionRequests, RequestLinks
from pixelyard.actors.camera.schedule import StartPolicy
from pixelyard.actors.camera.state import CameraState
from pixelyard.drivers.files.camera_log import CameraLog
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.config import CameraConfig, Config, RepeatConfig
from support.clock import START_EPOCH_S
from support.replier import FakeReplier


class Station:
    def __init__(self, frames, directory):
        self.replier, self.events, self.sent = FakeReplier(), [], []
        self.slots = frames.schedule.all
        camera = CameraConfig(1, "sim", collect=(RepeatConfig("raw", 3, every_minutes=10),))
        config = Config(name="t", data_dir=str(directory), min_free_mb=0)
        log = CameraLog(directory / "log")
        reporter = CameraReporter(camera, log, self.replier, self.events.append, id)
        links = RequestLinks(self.replier, reporter, lambda _, message: self.sent.append(message))
        self.requests = CollectionRequests(config, camera, CameraState(1, False), frames, links)

    def send(self, words):
        return self.replier.serve(f"1 {words}", self.requests)


@pytest.fixture
def station(bench, tmp_path, clock):
    return Station(bench.frames, tmp_path)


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


def test_the_next_turn_is_always_planned_once(station, clock):
    for _ in range(25):
        station.requests.plan_repeats()
        clock.sleep(60)
    names = [Path(slot.collection.path).name for slot in station.slots()]
    assert names == [f"{START_EPOCH_S + 600 * turn:.0f}.c1.raw" for turn in (1, 2, 3)]
    assert station.events == []


def test_turns_that_went_by_are_reported(station, clock):
    station.requests.plan_repeats()
    clock.sleep(1900)
    station.requests.plan_repeats()
    (event,) = station.events
    assert (event.kind, event.level) == ("lost", "error")
    assert f"from {START_EPOCH_S + 1200:.0f}" in event.text
