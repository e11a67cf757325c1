import pytest
from msgspec.structs import replace

from pixelyard.actors.camera.demon.state import CameraState
from pixelyard.actors.camera.demon.status_text import status_fields, status_lines
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.wire.camera_status import AutoStatus, status_of_lines

AUTO = AutoStatus(True, 80, 120, 0.1, 193, 2)
AUTO_LINE = "autoShutter is active, limits 120:80 int limit: 0.100000, skip 193, holdoff 0/2"


@pytest.mark.parametrize("kind", ["raw", "stack"])
def test_the_fields_of_a_status_agree_with_its_lines(bench, kind):
    slot = bench.add(5, kind=kind)
    bench.offer(0, 1)
    bench.frames.last = replace(bench.frames.last, exposure_s=0.02, gain_db=3.0)
    fields = status_fields(bench.frames, AUTO)
    (own,) = fields.slots
    assert (own.frames_left, own.frames_due, own.kind) == (3, 5, kind)
    assert (fields.slot_of(slot.collection.name), fields.slot_of("other")) == (own, None)
    assert (fields.exposure, fields.size) == ((0.02, 3), (16, 8))
    lines = status_lines(CameraState(1, png=False), bench.frames, AUTO_LINE)
    in_lines = replace(fields, slots=[replace(own, kind="", frames_due=None)])
    assert status_of_lines(lines) == replace(in_lines, size=None, features=None)

    bench.frames.closed(Cause(CauseKind.CAMERA_FAILED))
    assert status_fields(bench.frames, AUTO).exposure is None


def test_only_the_slot_of_the_very_output_is_found_in_a_released_nodes_lines(bench):
    lines = status_lines(CameraState(1, png=False), bench.frames, AUTO_LINE)
    lines.append("slot  0:     9 more (skip 0) (start 1.000000) for pid     0 to old to a.raw")
    lines.append("slot 12: 123456 more (skip 0) (start 1.000000) for pid     0 to a.raw")
    slot = status_of_lines(lines).slot_of("a.raw")
    assert (slot.number, slot.frames_left) == (12, 123456)
