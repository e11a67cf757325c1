"""The fields of a camera's `status` that the gateway needs. Its form is HOTM's, and is fixed."""

import re
from dataclasses import dataclass

_SLOT = re.compile(r"slot +(\d+): +(\d+) more .*? for pid +\d+ to (.*)")


@dataclass(frozen=True)
class SlotStatus:
    number: int
    frames_left: int


def is_auto_exposing(status_lines: list[str]) -> bool:
    return any(line.startswith("autoShutter is active") for line in status_lines)


def slot_of(output: str, status_lines: list[str]) -> SlotStatus | None:
    """The slot of the raw collection that was added with this output, if it is still there."""
    for line in status_lines:
        found = _SLOT.fullmatch(line)
        if found and found[3] == output:
            return SlotStatus(int(found[1]), int(found[2]))
    return None
