"""Which images of a file are reads, and whether the file has all that its header promises."""

import re
from dataclasses import dataclass
from pathlib import Path

from pixelyard.drivers.formats.reads.fits_file import FitsFile
from pixelyard.drivers.formats.reads.header import Header
from pixelyard.drivers.formats.reads.layout import unit_label
from pixelyard.drivers.formats.reads.pixels import Pixels
from pixelyard.protocol.errors import FormatError

# Two images that differ in one of these are of two detectors, and not two reads of one.
DETECTOR_KEYS = ("DETECTOR", "CCDCHIP", "CHANNEL", "DETSEC")

_READ_NAMES = re.compile(r"|SCI(ENCE)?|READ(OUT)?|FRAME|IMAGE|DATA|RAW|GROUP|SAMPLE|NDR|RAMP")
_DETECTOR_NAMES = re.compile(r"CHIP|CCD|DET(ECTOR)?|SCA|AMP|Q|QUAD(RANT)?|CHAN(NEL)?")
_COMPANION_NAMES = re.compile(
    r"ERR(ORS?)?|\w*DQ|SAMP|TIMES?|VAR(IANCE)?|IVAR|MAP|ZEROFRAME|REF(OUT|PIX|ERENCE)?|RESET"
    r"|MASK|BPM|BADPIX|FLAGS?|QUAL(ITY)?|SIGMA|NOISE|RMS|STAT|UNC(ERT(AINTY)?)?|WHT|WEIGHTS?"
    r"|DARK|FLAT|BIAS|AREA|WAVELENGTH|WCSDVARR|D2IMARR|PREVIEW|THUMB(NAIL)?"
)


@dataclass(frozen=True)
class ImageHdu:
    """An HDU with pixels. `header` has only its own items."""

    name: str
    header: Header
    pixels: Pixels

    @property
    def words(self) -> list[str]:
        """The name without its numbers and punctuation."""
        return re.sub(r"[0-9]*([\W_]|$)", " ", self.name).split()

    @property
    def label(self) -> str:
        return unit_label(self.pixels.unit_index)


def primary_header(file: FitsFile) -> Header:
    """Return the header that describes the whole file.

    That is the first extension's if fpack has moved the primary image there.
    """
    units = file.units
    if len(units) > 1 and "ZSIMPLE" in units[1].header:
        return units[1].header
    return units[0].header


def candidate_images(file: FitsFile) -> list[ImageHdu]:
    """Return the images that are not known as the companions of reads."""
    images = [ImageHdu(unit.name, unit.header, unit.pixels) for unit in file.units if unit.pixels]
    images = [image for image in images if len(image.pixels.dims) > 1]
    if any(image.words == ["SCI"] for image in images):
        return [image for image in images if image.words == ["SCI"] or _is_bare_primary(image)]
    return [image for image in images if not any(map(_COMPANION_NAMES.fullmatch, image.words))]


def select_reads(file: FitsFile, primary: Header) -> list[ImageHdu]:
    """Return the HDUs that hold reads, in the order of their numbers, or else of the file."""
    _check_extension_count(file, primary)
    images = candidate_images(file)
    if not images:
        raise FormatError(f"{file.path}: holds no image that could be a read")
    if len(images) > 1:
        _check_one_series(images, file.path)
    _check_read_count(images, primary, file.path)
    return _by_number(images)


def _is_bare_primary(image: ImageHdu) -> bool:
    return not image.name and (image.pixels.unit_index == 0 or "ZSIMPLE" in image.header)


def _check_extension_count(file: FitsFile, primary: Header) -> None:
    promised, found = primary.integer("NEXTEND") or 0, len(file.units) - 1
    if found < promised:
        problem = f"NEXTEND promises {promised} extensions, but there are {found}"
        raise FormatError(f"{file.path}: cut short: {problem}")


def _check_read_count(images: list[ImageHdu], primary: Header, path: Path) -> None:
    """Refuse a file of one read in each extension that has fewer reads than its NSAMP."""
    last = images[-1]
    if last.header is primary or len(last.pixels.dims) > 2:
        return
    if len(images) == 1 and "SAMPTIME" not in last.header:
        return
    promised = primary.integer("NSAMP") or 0
    if len(images) < promised:
        problem = f"NSAMP promises {promised} reads, but there are {len(images)}"
        raise FormatError(f"{path}: cut short, or already reduced: {problem}")


def _check_one_series(images: list[ImageHdu], path: Path) -> None:
    named = [image for image in images if not _is_bare_primary(image)]
    first = named[0]
    for image in named:
        if image.words != first.words:
            names = f"{first.name or first.label} or {image.name or image.label}"
            raise FormatError(f"{path}: the reads could be {names}; name them SCI")
    if any(map(_DETECTOR_NAMES.fullmatch, first.words)):
        raise FormatError(f"{path}: {first.name} and its like are parts of a mosaic, not reads")
    is_numbered = _name_number(first) is not None
    if len(named) < len(images) and not is_numbered:
        if not _READ_NAMES.fullmatch("".join(first.words)):
            problem = f"{first.name} may or may not be a read after the primary image"
            raise FormatError(f"{path}: {problem}; name the reads SCI")


def _name_number(image: ImageHdu) -> int | None:
    numbers = re.findall(r"[0-9]{1,18}", image.name)
    if not numbers:
        return None
    return int(numbers[-1])


def _by_number(images: list[ImageHdu]) -> list[ImageHdu]:
    first = [image for image in images if _is_bare_primary(image)]
    rest = images[len(first) :]
    for numbers in (
        [image.header.integer("SAMPNUM") for image in rest],
        [_name_number(image) for image in rest],
        [image.header.integer("EXTVER") for image in rest],
    ):
        by_number = {n: image for n, image in zip(numbers, rest, strict=True) if n is not None}
        if len(by_number) == len(rest):
            return first + [by_number[number] for number in sorted(by_number)]
    return images
