"""What a folder's files are: frames, products, or pictures and videos that cannot be read."""

import mimetypes
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from pixelyard.drivers.formats.clips.dates import exif_start, read_argus_name
from pixelyard.drivers.formats.clips.interface import Start, is_video
from pixelyard.drivers.formats.pictures import OUR_COMMENT, SUFFIXES, PictureHeader, read_header
from pixelyard.imaging.camera.product_kinds import PRODUCT_KINDS, SNAP
from pixelyard.protocol.errors import FormatError

# Besides those that Python's table of media types has.
_OTHER_MEDIA = (
    ".360", ".arw", ".avif", ".braw", ".cine", ".cr2", ".cr3", ".dng", ".gpr", ".heic", ".heif",
    ".hif", ".insp", ".insv", ".jp2", ".jxl", ".lrf", ".lrv", ".nef", ".orf", ".pef", ".r3d",
    ".raf", ".rw2", ".seq", ".ser", ".srw", ".webp",
)  # fmt: skip
_STACKS = (".ras",)  # a picture to Python's table, and a product to us
_MEDIA_TYPES = mimetypes.MimeTypes()  # without this machine's own additions
# The last word of a product's name, as Argus, the CIRN toolbox, the USGS and we give it.
_KINDS = "|".join(
    [
        *(kind for kind in PRODUCT_KINDS if kind != SNAP.name),
        "daytimex|variance|brightest|darkest|min|max|mean|average|std",
        "merged?|pan|plan|rect|rectified|timestack|stack",
    ]
)
_PRODUCT_STEM = re.compile(rf"(?i)(.*[._ -])?({_KINDS})|.*\.c\d+\.(frame\d{{5,}}|({_KINDS})\..*)")
_MAP_STEM = re.compile(r".*\.(cx\..*|plan\..*|map)|c\d+\.pixels")
_SNAP_STEM = re.compile(r".*\.c\d+\.snap")


def is_picture(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def is_map(path: Path) -> bool:
    """Whether a picture's name is that of a plan view, or of another picture of no one camera."""
    return bool(_MAP_STEM.fullmatch(path.stem))


def is_media(path: Path) -> bool:
    """Whether a file's name is that of a picture or a video, whether or not it can be read."""
    kind = _MEDIA_TYPES.guess_type(f"x{path.suffix}")[0] or ""
    suffix = path.suffix.lower()
    is_known = suffix in _OTHER_MEDIA or kind.startswith(("image/", "video/"))
    return is_picture(path) or is_video(path) or (is_known and suffix not in _STACKS)


def left_out_notes(paths: Iterable[Path], why: str) -> list[str]:
    """Name files that are not used, in one line for each suffix."""
    by_suffix = defaultdict(list)
    for path in sorted(paths):
        by_suffix[path.suffix.lower()].append(path)
    notes = []
    for suffix, (first, *others) in by_suffix.items():
        more = f" and {len(others)} more {suffix} files" if others else ""
        notes.append(f"left out, as {why}: {first}{more}")
    return notes


def unreadable_notes(paths: Iterable[Path]) -> list[str]:
    """Name the pictures and videos that are of a kind which cannot be read."""
    others = [path for path in paths if is_media(path) and not (is_picture(path) or is_video(path))]
    return left_out_notes(others, "that kind of file cannot be read")


@dataclass
class FolderPictures:
    """A folder's pictures, in the order of their names. A header is None if it cannot be read."""

    frames: dict[Path, PictureHeader | None] = field(default_factory=dict)
    products: dict[Path, PictureHeader | None] = field(default_factory=dict)


def pictures_in(folder: Path) -> FolderPictures:
    """Sort a folder's pictures into frames and products, with 9.png before 10.png.

    A station's snaps are frames only if there are no others, and no other product of their set.
    """
    found, snaps = FolderPictures(), {}
    files = [file for file in folder.iterdir() if is_picture(file) and file.name[0] != "."]
    for file in sorted(
        files, key=lambda f: re.sub(r"\d+", lambda number: number[0].zfill(20), f.name)
    ):
        header = header_or_none(file)
        if has_product_name(file) or is_ours(header) or (header and header.is_map):
            found.products[file] = header
        elif _SNAP_STEM.fullmatch(file.stem):
            snaps[file] = header
        else:
            found.frames[file] = header
    sets = {_set_of(file) for file, header in found.products.items() if not is_ours(header)} - {
        None
    }
    lone = (
        {}
        if found.frames
        else {file: snaps.pop(file) for file in list(snaps) if _set_of(file) not in sets}
    )
    return FolderPictures(found.frames or lone, found.products | snaps)


def has_product_name(path: Path) -> bool:
    return is_map(path) or bool(_PRODUCT_STEM.fullmatch(path.stem))


def could_be_frame(path: Path) -> bool:
    """Whether a file is a picture whose name is neither a product's nor a snap's."""
    return is_picture(path) and not (has_product_name(path) or _SNAP_STEM.fullmatch(path.stem))


def is_ours(header: PictureHeader | None) -> bool:
    """Whether one of our offline tools made the picture."""
    return header is not None and header.comment.startswith(OUR_COMMENT)


def header_or_none(path: Path) -> PictureHeader | None:
    with suppress(FormatError, OSError):
        return read_header(path)
    return None


def picture_start(path: Path) -> Start | None:
    """Return when a picture was taken, by its Argus name or else by its Exif tags."""
    if name := read_argus_name(path.name):
        return name.start
    header = header_or_none(path)
    return exif_start(header.exif) if header else None


def _set_of(file: Path) -> tuple[float, int | None] | None:
    """Return the start and the camera of the set of products that a file belongs to, if any."""
    name, kind = read_argus_name(file.name), PRODUCT_KINDS.get(file.stem.rpartition(".")[2])
    if name is None or kind is None:
        return None
    return name.start.time_s - kind.epoch_offset_s, name.camera
