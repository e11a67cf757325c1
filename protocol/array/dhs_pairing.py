"""Which two images, one from each array, were started together."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from pixelyard.protocol.array.fits_keys import Value

IMAGE_ID = "DHSIMAGE"
EXPOSURE_KEYS = frozenset(
    {IMAGE_ID, "STARTID", "CYCLE", "BUFFER", "DATE_OBS", "TIME_OBS", "DATE-OBS", "ELAPSED"}
)
MAX_APART_S = 0.1
# A node at 0.1.0 starts with the others, within the error of its clock, but writes no STARTID.
MAX_APART_FROM_JOINT_START_S = 0.005
_MAX_APART_FRACTION = 0.25


@dataclass(frozen=True, slots=True)
class Exposure:
    """What an image's header says of its start. With no usable time, `start_s` is infinite."""

    image_id: str
    start_id: str
    cycle: str
    buffer: str
    start_s: float
    elapsed_s: float

    @classmethod
    def from_header(cls, header: Mapping[str, Value]) -> "Exposure":
        """Read an image's start from its header.

        Any header is accepted, since users can replace these items. Numbers may be text.
        """
        return cls(
            image_id=str(header.get(IMAGE_ID, "")),
            start_id=str(header.get("STARTID", "")),
            cycle=str(header.get("CYCLE", 1)),
            buffer=str(header.get("BUFFER", 1)),
            start_s=_start_s(header),
            elapsed_s=_elapsed_s(header),
        )

    @property
    def end_s(self) -> float:
        return self.start_s + self.elapsed_s

    def started_with(self, other: "Exposure") -> bool:
        """Whether both are of one buffer and one start: by STARTID if both have it, or by time."""
        if self.buffer != other.buffer:
            return False
        if self.start_id and other.start_id:
            return self.start_id == other.start_id and self.cycle == other.cycle
        limit_s = MAX_APART_S
        if self.start_id or other.start_id:
            limit_s = MAX_APART_FROM_JOINT_START_S
        apart_s = abs(self.start_s - other.start_s)
        if apart_s > limit_s:
            return False
        # A short exposure must not reach the other array's next one.
        return apart_s <= _MAX_APART_FRACTION * min(self.elapsed_s, other.elapsed_s)


def find_partner(image: Exposure, waiting: Mapping[int, Exposure]) -> int | None:
    """Return the dataset that `image` completes: the nearest in time, and then the first."""
    found = [number for number, other in waiting.items() if image.started_with(other)]
    return min(found, key=lambda n: (abs(waiting[n].start_s - image.start_s), n), default=None)


def _start_s(header: Mapping[str, Value]) -> float:
    """Return the header's start as an epoch, or infinity if it has none.

    DATE-OBS is tried second, because a user may have set it to a bare date.
    """
    for text in (f"{header.get('DATE_OBS')}T{header.get('TIME_OBS')}", header.get("DATE-OBS")):
        try:
            return datetime.fromisoformat(str(text)).replace(tzinfo=UTC).timestamp()
        except ValueError:
            continue
    return math.inf


def _elapsed_s(header: Mapping[str, Value]) -> float:
    try:
        return float(header.get("ELAPSED", 0))
    except ValueError:
        return 0.0
