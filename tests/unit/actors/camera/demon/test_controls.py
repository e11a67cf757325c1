import numpy as np
import pytest

from pixelyard.actors.camera.demon.controls import ControlLinks, ExposureControls
from pixelyard.actors.camera.demon.reporter import CameraReporter
from pixelyard.actors.camera.demon.state import CameraState
from pixelyard.drivers.formats.argus.camera_log import CameraLog
from pixelyard.protocol.camera.messages import Adjust
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.messages import Stamp
from support.replier import FakeReplier

DARK_FRAME = np.full((8, 16), 10, np.uint8)


class Camera:
    def __init__(self, frames, log_path):
        self.replier, self.adjusted, self.saved = FakeReplier(), [], []
        self.state = CameraState(1, png=False)
        config, log = CameraConfig(1, "sim"), CameraLog(log_path)
        reporter = CameraReporter(config, log, self.replier, id, id)
        links = ControlLinks(self.replier, reporter, self.adjusted.append, self.save, list)
        self.controls = ExposureControls(self.state, {}, frames, links)

    def save(self):
        self.saved.append(dict(self.state.features))

    def send(self, words):
        return self.replier.serve(f"1 {words}", self.controls)


@pytest.fixture
def camera(bench, tmp_path):
    return Camera(bench.frames, tmp_path / "log")


@pytest.mark.parametrize(
    ("when_collecting", "on_stacks", "kind", "adjusts"),
    [(1, 0, "raw", False), (0, 0, "stack", True), (0, 1, "stack", False), (0, 1, "raw", True)],
)
def test_auto_exposure_is_held_as_asked(bench, camera, when_collecting, on_stacks, kind, adjusts):
    camera.send("autoShutter 100 150 1")
    camera.send(f"noAutoWhenCollecting {when_collecting}")
    camera.send(f"noAutoOnStacks {on_stacks}")
    bench.add(9, kind=kind, last_s=1.0)
    bench.add(9, start_s=99, kind="stack")
    camera.controls.look_at(DARK_FRAME, Stamp(0, 0.0, 0.01))
    assert bool(camera.adjusted) == adjusts


def test_settings_are_kept_in_range_saved_and_sent_again(camera):
    for words in (
        "cam_set feature_gain 5",
        "cam_scale gain 3",
        "cam_add gain 9",
        "cam_auto shutter",
    ):
        camera.send(f"setcamera {words}")
    assert [each.value for each in camera.adjusted] == [5, 15, 20, "auto"]
    assert camera.saved[-1] == {"gain": 20, "shutter": "auto"}
    camera.controls.opened()
    assert camera.adjusted[4:] == [Adjust("gain", 20, False), Adjust("shutter", "auto", False)]


def test_a_spot_replaces_a_list_of_offsets(camera):
    camera.send("autoList 3 127")
    camera.send("AESpot 4")
    assert (camera.state.metering.spot, camera.state.metering.offsets) == (4, [])
    assert camera.send("autoList 128")[0] == wire.REFUSED


def test_a_measurement_waits_for_the_next_frame_or_the_cameras_failure(camera):
    assert not camera.send("blockAverage")
    camera.controls.look_at(DARK_FRAME, Stamp(0, 0.0))
    assert camera.replier.last == (wire.ACCEPTED, "blockAverage: 10.000000")
    camera.send("offsetTest")
    camera.controls.camera_lost("unplugged")
    assert camera.replier.last == (wire.REFUSED, "no frame: unplugged")
