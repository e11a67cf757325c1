import numpy as np
import pytest
from msgspec.structs import replace

from pixelyard.actors.camera.demon.controls import ControlLinks, ExposureControls
from pixelyard.actors.camera.demon.reporter import CameraReporter
from pixelyard.actors.camera.demon.saved_settings import METERED_SAVE_S, SavedCameraSettings
from pixelyard.actors.camera.demon.slot_commands import SlotCommands
from pixelyard.actors.camera.demon.startup import CameraStartup
from pixelyard.actors.camera.demon.state import CameraState, ChangedSettings
from pixelyard.actors.core.command_actor import run_handler
from pixelyard.drivers.cameras.interface import COMMAND_DONE
from pixelyard.drivers.formats.argus.camera_log import CameraLog
from pixelyard.protocol.camera.messages import Adjust, FeatureAnswer
from pixelyard.protocol.config.system import CameraConfig, RepeatConfig
from pixelyard.protocol.wire.messages import Stamp
from support.delivery import Process
from support.replier import FakeReplier

STARTUP = ("setcamera cam_set gain 2", "setcamera cam_scale gain 2", "intLimit 0.5", "maxGain 9")


class Run:
    """One run of a camera. `device` has what the hardware has been set to."""

    def __init__(self, bench, directory, **keys):
        process, self.replier, self.events = Process(directory), FakeReplier(), []
        camera = CameraConfig(1, "sim", **{"startup": STARTUP} | keys)
        log = CameraLog(directory / "log")
        reporter = CameraReporter(camera, log, self.replier, self.events.append, id)
        self.saved = SavedCameraSettings(process.config, camera, reporter.note, process.make_lane)
        changed = self.saved.restore(ChangedSettings())
        state = self.state = CameraState(1, False, name=camera.name, changed=changed)
        state.apply_changes()
        self.save()
        self.bench, self.device, self.requests = bench, {}, []
        frames = bench.frames
        links = ControlLinks(self.replier, reporter, self.requests.append, self.save, list)
        self.controls = ExposureControls(state, {}, frames, links)
        self.owners = self.controls, SlotCommands(state, frames, reporter, id, self.save)
        self.startup = CameraStartup(
            camera, state, frames.schedule, self.controls, reporter, self.carry_out
        )

    @property
    def warnings(self):
        return [event.text for event in self.events if event.level == "warning"]

    def save(self):
        self.saved.save(self.state.changed)

    def carry_out(self, call):
        run_handler(call, *self.owners)

    def open(self, **changes):
        self.device = {}
        self.startup.set_up(replace(self.bench.description, **changes))
        self.save()
        return self.send()

    def send(self, *lines):
        for line in lines:
            self.replier.serve(f"1 {line}", *self.owners)
        while self.requests:
            request = self.requests.pop(0)
            self.device[request.name.lower()] = request.value
            if not isinstance(request, Adjust):
                text = COMMAND_DONE if request.name == "DeviceReset" else request.value
                self.controls.answered(FeatureAnswer(request, text))
        return self

    def meter_a_dark_frame(self):
        for sequence in range(3):
            self.controls.look_at(np.full((8, 16), 10, np.uint8), Stamp(sequence, 0.0, 0.01))
        return self.send().device["shutter"]


@pytest.fixture
def start(new_bench, tmp_path, clock):
    def start(**keys):
        bench = new_bench()
        bench.pools.clear()
        return Run(bench, tmp_path, **keys)

    return start


def test_commands_come_back_over_the_startup_lines(start):
    start().open().send("setcamera cam_add gain 1", "maxGain 3", "setcamera cam_auto shutter")
    for _ in range(2):
        run = start().open()
        assert (run.device, run.warnings) == ({"gain": 5, "shutter": "auto"}, [])
        assert (run.state.metering.max_gain_db, run.state.metering.int_limit_s) == (3, 0.5)


def test_startup_lines_alone_leave_no_file_and_do_not_add_up(start, tmp_path):
    assert [start().open().device for _ in range(2)] == [{"gain": 4}] * 2
    assert not list(tmp_path.rglob("settings"))


def test_a_command_from_before_the_camera_opened_is_not_undone(start):
    assert start().send("setcamera cam_set gain 7").open().device == {"gain": 7}


def test_native_features_come_back_but_not_actions(start):
    keys = {"startup": ("feature Gamma 1", "feature BlackLevel 2")}
    start(**keys).open().send("feature Gamma 3", "feature DeviceReset 1")
    run = start(**keys).open()
    assert run.device == run.state.native_features == {"gamma": "3", "blacklevel": "2"}


@pytest.mark.parametrize(
    ("startup", "lines", "paused"),
    [
        (["goStack"], ["stopStack"], ["stack"]),
        (["pauseRaw"], ["takeRaw -1"], []),
        (["pauseRaw"], ["stopStack", "endAll"], []),
    ],
)
def test_pauses_and_their_ends_come_back(start, startup, lines, paused):
    start(startup=startup).open().send(*lines)
    assert list(start(startup=startup).open().bench.frames.schedule.allowances) == paused


@pytest.mark.parametrize(
    ("keys", "gain"),
    [
        ({"startup": ("setcamera cam_set gain 8",)}, 8),
        ({"features": {"shutter": 0.5}}, 4),
        ({"serial": "other"}, 4),
        ({"keep_settings": False}, 4),
    ],
)
def test_an_edit_wins_and_the_operator_is_told_once(start, keys, gain):
    start().open().send("setcamera cam_set gain 7")
    first, second = start(**keys).open(), start(**keys).open()
    assert first.device == second.device == {"gain": gain}
    assert (["back to the" in text for text in first.warnings], second.warnings) == ([True], [])
    assert start().open().device == {"gain": 4}


def test_an_edit_of_the_schedule_costs_no_setting(start):
    start().open().send("setcamera cam_set gain 7")
    assert start(collect=(RepeatConfig("raw", 1, 1),), site="new").open().device == {"gain": 7}


@pytest.mark.parametrize("other", [{"model": "new"}, {"settings": {"DeviceSerialNumber": "2"}}])
@pytest.mark.parametrize("is_restarted", [True, False])
def test_other_hardware_gets_only_the_startup_lines(start, other, is_restarted):
    run = start().open().send("setcamera cam_set shutter 0.5", "feature Gamma 3", "maxGain 3")
    if is_restarted:
        run = start()
    run.open(**other)
    assert (run.device, run.state.metering.max_gain_db) == ({"gain": 4}, 9)
    assert ["made for toy" in text for text in run.warnings] == [True]
    assert start().open(**other).warnings == []


def test_auto_exposure_is_saved_now_and_then_and_lost_without_a_warning(start, clock):
    keys = {"startup": ("autoShutter 100 150 1",)}
    run = start(**keys).open()
    shutter_s = run.meter_a_dark_frame()
    assert start(**keys).state.features == {}
    clock.sleep(METERED_SAVE_S)
    run.saved.save_soon()
    assert start(**keys).open().device["shutter"] == shutter_s
    edited = start().open()
    assert (edited.device, edited.warnings) == ({"gain": 4}, [])


@pytest.mark.parametrize("state", ['{"metering": {"low": "x"}}', '{"metering": {"x": 1}}', "[]"])
def test_a_damaged_file_is_a_warning(start, tmp_path, state):
    start().open().send("maxGain 3")
    next(tmp_path.rglob("settings")).write_text(f'{{"version": 1, "state": {state}}}')
    run = start().open()
    assert (len(run.warnings), run.state.metering.max_gain_db) == (1, 9)
