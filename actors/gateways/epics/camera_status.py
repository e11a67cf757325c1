"""A camera's status as fields, whichever release its node runs."""

import re

from pixelyard.actors.gateways.epics.commands import Answer
from pixelyard.protocol.wire.messages import CameraStatus, SlotStatus

_RELEASED_SLOT = re.compile(r"slot +(\d+): +(\d+) more .*? for pid +\d+ to (.*)")


def status_in(answer: Answer) -> CameraStatus:
    """Return the fields of an answer to `status`."""
    return answer.camera_status or _from_released_node(answer.lines)


def _from_released_node(lines: list[str]) -> CameraStatus:
    """Convert the answer of a node at 0.2.0 or before, which sends HOTM's lines and no fields."""
    slots = filter(None, map(_RELEASED_SLOT.fullmatch, lines))
    return CameraStatus(
        any(line.startswith("autoShutter is active") for line in lines),
        [SlotStatus(int(slot[1]), int(slot[2]), slot[3]) for slot in slots],
    )
