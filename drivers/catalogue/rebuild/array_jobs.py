"""The arrays' jobs, worked out from the headers of their FITS files."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from msgspec.structs import replace

from pixelyard.drivers.catalogue.rebuild.headers import FitsHeaders
from pixelyard.drivers.formats.reads.header import Header
from pixelyard.protocol.config.system import ArrayConfig, Config
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import Job

_SCRIPT_MODE = "MACRO"
_STREAM_MODE = "STREAM"


@dataclass(frozen=True, slots=True)
class _Image:
    """What one image or cube says of its job.

    `place` is its CYCLE and BUFFER, which a cube lacks.
    """

    instrument: str
    path: str
    start_s: float
    mode: str
    sequence: str
    cycles: int
    place: tuple[int, int] | None
    is_cut_short: bool


@dataclass
class _Sequence:
    """The images of one job so far, in the order that they were taken."""

    images: list[_Image] = field(default_factory=list)
    places: set[tuple[int, int]] = field(default_factory=set)
    last_place: tuple[int, int] = (0, 0)

    def add(self, image: _Image) -> None:
        self.images.append(image)
        if image.place:
            self.places.add(image.place)
            self.last_place = max(self.last_place, image.place)

    def goes_on_with(self, image: _Image) -> bool:
        last = self.images[-1]
        if _settings(image) != _settings(last):
            return False
        if image.start_s == last.start_s:  # the same exposure, at another destination or raw
            return True
        if image.mode in (_SCRIPT_MODE, _STREAM_MODE) or last.is_cut_short:
            return False
        if image.place is None:  # the reads of an exposure that was never finished
            return self.last_place[0] < image.cycles
        return image.place > self.last_place

    def job(self) -> Job:
        first = self.images[0]
        files = list(dict.fromkeys(image.path for image in self.images))
        job = Job("", first.instrument, "sequence", files[0], first.start_s, "complete")
        if first.mode == _SCRIPT_MODE:
            job = replace(job, kind="script")
        exposures = len({cycle for cycle, _ in self.places})
        detail = ""
        if self.places and exposures < first.cycles:
            detail = f"{exposures} of {first.cycles} exposures were found"
        elif any(image.is_cut_short for image in self.images):
            detail = "a cube was cut short"
        if detail:
            job = replace(job, result="partial", cause=Cause(CauseKind.UNKNOWN, detail))
        return replace(job, files=files)


class FoundArrayJobs:
    """The arrays' jobs among the FITS files of a whole walk.

    It takes them all, since one sequence may be in several directories.
    """

    def __init__(self, config: Config) -> None:
        self._arrays = config.array
        self._images: list[_Image] = []

    def take(self, path: Path, headers: FitsHeaders) -> None:
        """Keep what this system's arrays wrote, but not what was made of it offline."""
        if headers.primary.text("CREATOR").endswith((" reduce", " combine")):
            return
        for array in self._arrays:
            header = headers.primary
            if "DHSVERS" in header:  # whose primary header has the items of either array
                header = headers.channels.get(array.number, Header([]))
            if _is_from(array, header):
                self._images.append(_image(array.name, path, header))

    def jobs(self) -> Iterator[Job]:
        """Group the images that were taken, and return a job for each sequence."""
        sequences: list[_Sequence] = []
        for image in sorted(self._images, key=_order):
            if not sequences or not sequences[-1].goes_on_with(image):
                sequences.append(_Sequence())
            sequences[-1].add(image)
        return (sequence.job() for sequence in sequences)


def _is_from(array: ArrayConfig, header: Header) -> bool:
    """Whether this array wrote the header.

    The configuration's own header items may have replaced ORIGIN and DETECT.
    """
    given = {key.upper(): str(value) for key, value in array.header.items()}
    source = array.source_name if array.is_camera else f"Array{array.number}"
    is_ours = header.text("ORIGIN").startswith(("pixelyard", given.get("ORIGIN", "pixelyard")))
    is_this_array = header.text("DETECT") in (source, given.get("DETECT", source))
    return is_ours and is_this_array and "CYCLES" in header


def _image(instrument: str, path: Path, header: Header) -> _Image:
    start = datetime.fromisoformat(header.text("DATE-OBS")).replace(tzinfo=UTC)
    place = None
    if "CYCLE" in header:
        place = int(header.text("CYCLE")), int(header.text("BUFFER") or 1)
    return _Image(
        instrument,
        str(path),
        start.timestamp(),
        mode=header.text("CBMODE"),
        sequence=header.text("OBSID"),
        cycles=int(header.text("CYCLES")),
        place=place,
        is_cut_short=header.value("CUTSHORT") is True,
    )


def _settings(image: _Image) -> tuple[str, str, str, int]:
    return image.instrument, image.mode, image.sequence, image.cycles


def _order(image: _Image) -> tuple[str, float, bool, str]:
    """Return a sort key by array and time. An exposure's raw cube comes after its result."""
    return image.instrument, image.start_s, image.place is None, image.path
