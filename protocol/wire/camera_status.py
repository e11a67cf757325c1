"""A camera's status as fields, for programs that act on it.

A node of release 0.2.0 or before sends only HOTM's lines. What those do not say is None or empty.
"""

import re

from msgspec import Struct

_EXPOSURE = re.compile(r"current gain: \S+ gainVal: (\S+) shutter: \S+ intTime: (\S+)")
_AUTO = re.compile(
    r"autoShutter is \w+, limits (\d+):(\d+) int limit: (\S+), skip (\d+), holdoff \d+/(\d+)"
)
_INTERVAL = re.compile(r"frameInterval: (\S+) .*")
_SLOT = re.compile(
    r"slot +(\d+): +(\d+) more \(skip \d+\) \(start (\S+)\) for pid +\d+ to (.*?)( with pixlist)?",
    re.DOTALL,
)


class SlotStatus(Struct, frozen=True):
    """One collection in a camera's schedule."""

    number: int  # of its slot, as `cleanSlot` takes it
    frames_left: int  # that it has yet to take
    output: str  # as it was given to `add`
    start_s: float  # epoch
    kind: str = ""  # raw, stack or products
    frames_due: int | None = None  # in all
    is_suspended: bool = False  # by `pauseRaw` or `stopStack`


class AutoStatus(Struct, frozen=True):
    """The settings of auto-exposure. While it is off, the range is the last that it had."""

    is_on: bool
    low: int  # the least mean level that needs no change
    high: int  # the greatest, or 0 if it has never been on
    longest_s: float  # the longest shutter that it will set
    skip: int  # every this many samples is metered
    holdoff: int  # frames to wait between changes
    is_held: bool = False  # a collection is running during which it makes no change
    has_region: bool = False  # it meters a part of the frame, until the next `autoShutter`


class CameraStatus(Struct, frozen=True):
    """What a camera's `status` says."""

    auto: AutoStatus
    slots: list[SlotStatus]  # those in use, by rising number
    interval_s: float  # from one frame to the next
    # The latest frame's shutter in seconds and gain in dB. None while no frames come, or if the
    # camera does not say.
    exposure: tuple[float, float] | None = None
    size: tuple[int, int] | None = None  # a frame's width and height, while the camera is open
    features: list[str] | None = None  # that `setcamera` can set, while the camera is open

    def slot_of(self, output: str) -> SlotStatus | None:
        """Return the slot of the collection that was added with this output, if it has one."""
        return next((slot for slot in self.slots if slot.output == output), None)


def status_of_lines(lines: list[str]) -> CameraStatus:
    """Convert the reply of a node that sends no fields. HOTM fixes the layout of its lines."""

    def found(pattern: re.Pattern[str]) -> list[tuple[str, ...]]:
        return [match.groups() for match in map(pattern.fullmatch, lines) if match]

    gain_db, shutter_s = map(float, found(_EXPOSURE)[0])
    high, low, longest_s, skip, holdoff = found(_AUTO)[0]
    return CameraStatus(
        AutoStatus(int(high) > 0, int(low), int(high), float(longest_s), int(skip), int(holdoff)),
        [SlotStatus(int(s[0]), int(s[1]), s[3], float(s[2])) for s in found(_SLOT)],
        float(found(_INTERVAL)[0][0]),
        (shutter_s, gain_db) if shutter_s else None,
    )
