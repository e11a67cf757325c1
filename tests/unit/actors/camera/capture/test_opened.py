import pytest

from pixelyard.actors.camera.capture.opened import OpenedCamera
from pixelyard.actors.camera.demon.early_commands import PATIENCE_S, EarlyCommands
from pixelyard.drivers.cameras.simulated.features import SoftFeatures
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Adjust
from support.replier import call_of


@pytest.fixture
def opened(clock):
    camera = SoftFeatures(fps=10)
    camera._description = Description("toy", 16, 8, "mono8", warnings=("no latch",))
    changes, said = [], []
    return OpenedCamera(camera, camera.describe(), True, changes.append, said.append), changes, said


def test_a_setting_that_did_not_take_is_a_warning_until_one_does(opened):
    camera, _, said = opened
    camera.adjust(Adjust("shutter", 0.5))
    camera.adjust(Adjust("gain", 99, is_checked=False))
    assert said == ["no latch", "shutter is 0.1 s, where 0.5 s was asked for"]
    assert list(camera.warnings.values()) == said
    camera.adjust(Adjust("shutter", 0.05))
    assert list(camera.warnings.values()) == ["no latch"]


def test_a_new_rate_is_passed_on_and_allows_a_longer_shutter(opened):
    camera, changes, said = opened
    camera.adjust(Adjust("framerate", 1))
    camera.adjust(Adjust("shutter", 0.5))
    assert ([each.interval_s for each in changes], said) == ([1], ["no latch"])
    assert camera.native_feature("Shutter", None) == "0.5"


def test_early_commands_wait_in_order_but_not_for_ever(clock):
    done = []

    def carry_out(call):
        done.append(call.verb)
        if call.verb == "restart":
            early.hold()

    early = EarlyCommands(carry_out)
    held = [early.holds(call_of(f"1 {verb}")) for verb in ("openSHM", "ping", "restart", "endAll")]
    early.release_if_overdue()
    assert (held, done) == ([True, False, True, True], [])
    early.release()
    assert done == ["openSHM", "restart"]
    clock.sleep(PATIENCE_S + 1)
    early.release_if_overdue()
    assert done[2:] == ["endAll"] and not early.holds(call_of("1 endAll"))
