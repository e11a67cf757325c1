import pytest

from pixelyard.actors.array.acquire.script_validator import ScriptValidator
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.errors import CommandError

SCAN = "clocker", do.Scan(0)
NEW = "router", do.New()
SEND = "router", do.SendTo(["ff"])


def after(*steps):
    validator = ScriptValidator()
    for stage, step in steps:
        validator.enter(stage, step)
    return validator


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ([SEND], "IMAGE has no image in hand"),
        ([NEW, ("router", do.SetPixels(8)), SEND], "IMAGE has no image in hand"),
        ([("ff", do.New()), ("ff", do.Out())], "FF is not open"),
        ([("fs", do.Open("a")), ("fs", do.Close()), ("fs", do.Map())], "FS is not open"),
        ([("ql", do.New()), ("ql", do.Close()), ("ql", do.Append())], "QL takes no cubes"),
    ],
)
def test_steps_that_cannot_work_are_refused(steps, cause):
    with pytest.raises(CommandError, match=cause):
        after(*steps)


def test_images_that_nothing_will_claim():
    assert after(SCAN, NEW, SEND, ("ff", do.New())).stale() is None
    assert "2 SCAN without" in after(("clocker", do.Scan(0, 3)), NEW).stale()
    assert "1 SCAN without" in after(("clocker", do.Iscan(1)), ("router", do.New(0))).stale()
    assert "1 SENDTO without a matching FF NEW" in after(SCAN, NEW, SEND).stale()


def test_a_new_that_nothing_will_feed():
    after(NEW, SCAN).check_fed()
    with pytest.raises(CommandError, match="1 IMAGE NEW still waiting for a CLOCK SCAN"):
        after(NEW).check_fed()
    assert after(NEW).is_waiting("ff")
    validator = after(("ff", do.New()))
    assert (validator.is_waiting("ff"), validator.is_waiting("fs")) == (True, False)


def test_only_a_single_reset_with_no_scan_since_counts():
    assert after(("clocker", do.Reset(0))).is_reset
    assert not after(("clocker", do.Reset(1000))).is_reset
    assert not after(("clocker", do.Reset(0)), SCAN).is_reset
