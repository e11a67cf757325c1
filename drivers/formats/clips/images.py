"""A folder of images as a clip."""

import re
from collections import Counter
from collections.abc import Generator, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.argus.product_files import POSTPROC_COMMENT
from pixelyard.drivers.formats.clips.dates import exif_start, read_argus_name
from pixelyard.drivers.formats.clips.interface import Clip, ClipFrame, Start, UnreadableFrameError
from pixelyard.drivers.formats.pictures import SUFFIXES, read_header, read_picture
from pixelyard.drivers.formats.text_files import NamedFileError
from pixelyard.imaging.camera.product_kinds import PRODUCT_KINDS, SNAP
from pixelyard.protocol.camera.description import FORMATS, Description
from pixelyard.protocol.errors import FormatError, explain, one_line
from pixelyard.protocol.jobs.causes import Cause, CauseKind

_PRODUCT_NAME = re.compile(rf".*\.c\d+\.({'|'.join(PRODUCT_KINDS)}|frame\d{{5,}})\.(?:jpg|png)")


def images_in(folder: Path) -> list[Path]:
    """List a folder's images in the order of their names, with 9.png before 10.png."""
    files = [f for f in folder.iterdir() if f.suffix.lower() in SUFFIXES and f.name[0] != "."]
    return sorted(files, key=lambda f: re.sub(r"\d+", lambda digits: digits[0].zfill(20), f.name))


def frames_in(folder: Path) -> list[Path]:
    """List a folder's images that are not products.

    If there are none, a station's snaps count as frames, except those of a set of products.
    """
    frames: list[Path] = []
    snaps: list[Path] = []
    sets = set()
    for file in images_in(folder):
        product = _PRODUCT_NAME.fullmatch(file.name)
        if product is None:
            frames.append(file)
        elif product[1] == SNAP.name:
            snaps.append(file)
        elif product[1] in PRODUCT_KINDS and not _is_from_postproc(file):
            sets.add(_product_set(file, PRODUCT_KINDS[product[1]].epoch_offset_s))
    if frames:
        return frames
    sets.discard(None)
    return [f for f in snaps if _product_set(f, 0) not in sets and not _is_from_postproc(f)]


def _product_set(file: Path, epoch_offset_s: int) -> tuple[float, int | None] | None:
    name = read_argus_name(file.name)
    if name is None:
        return None
    return name.start.time_s - epoch_offset_s, name.camera


def _is_from_postproc(file: Path) -> bool:
    try:
        return read_header(file).comment == POSTPROC_COMMENT
    except (FormatError, OSError):
        return False


def describe_first(folder: Path, files: Iterable[Path], model: str) -> Description:
    """Describe the frames by the first of the files that can be read."""
    problem = f"holds no images ({' '.join(SUFFIXES)})"
    for file in files:
        try:
            pixels = read_picture(file)
        except (FormatError, OSError) as error:
            problem = f"holds no image that can be read: {explain(error)}"
            continue
        form = (pixels.dtype.str, 1 if pixels.ndim == 2 else 3)
        name = next(name for name, (_, *sample) in FORMATS.items() if tuple(sample) == form)
        return Description(model, pixels.shape[1], pixels.shape[0], name)
    raise NamedFileError(f"{folder}: {problem}")


def read_frame(file: Path, description: Description, _: object = None) -> NDArray[Any]:
    """Read one frame. Raise UnreadableFrameError unless it is an image as described."""
    name = one_line(file.name)
    try:
        pixels = read_picture(file)
    except (FormatError, OSError):
        raise UnreadableFrameError(Cause(CauseKind.DAMAGED, f"cannot read {name}")) from None
    if (pixels.shape, pixels.dtype.str) != (description.shape, description.dtype):
        detail = f"{name} has another size or depth"
        raise UnreadableFrameError(Cause(CauseKind.FORMAT_CHANGED, detail))
    return pixels


class _Image(NamedTuple):
    """One image file, with the times in its name and in its Exif tags.

    `size` is None if even the header cannot be read.
    """

    path: Path
    size: tuple[int, int] | None
    named: Start | None
    taken: Start | None


def _inspect(path: Path) -> _Image:
    name = read_argus_name(path.name)
    named = name.start if name else None
    try:
        header = read_header(path)
    except (FormatError, OSError):
        return _Image(path, None, named, None)
    return _Image(path, header.size, named, exif_start(header.exif))


class ImageClip(Clip):
    """The frames in one folder, in the order of their times, or else of their names.

    The commonest size is the clip's. `camera` chooses, where the names have several.
    """

    def __init__(self, path: Path, camera: int | None = None) -> None:
        super().__init__(path)
        images = [_inspect(file) for file in self._of_one_camera(frames_in(path), camera)]
        sizes = Counter(image.size for image in images if image.size)
        by_rarity = sorted(images, key=lambda image: -sizes[image.size or (0, 0)])
        self.description = describe_first(path, (image.path for image in by_rarity), "images")
        self.frame_count = len(images)
        self._timed = sorted(
            zip(self._times_s(images, by_rarity[0].size), range(len(images)), strict=True)
        )
        self._files = [image.path for image in images]

    def frames(self, threads: int = 1) -> Generator[ClipFrame, None, None]:
        first_s, _ = self._timed[0]
        for time_s, number in self._timed:
            read = partial(read_frame, self._files[number], self.description)
            yield ClipFrame(time_s - first_s, read)

    def _of_one_camera(self, files: list[Path], camera: int | None) -> list[Path]:
        names = {file: name for file in files if (name := read_argus_name(file.name))}
        cameras = sorted({name.camera for name in names.values() if name.camera is not None})
        if len(cameras) > 1:
            if camera not in cameras:
                listed = ", ".join(map(str, cameras))
                raise NamedFileError(f"{self.path}: holds cameras {listed}; choose one with -c")
            files = [file for file, name in names.items() if name.camera == camera]
        name = read_argus_name(self.path.absolute().name)
        if name:
            self.start = name.start
        if files:
            name = names.get(files[0], name)
        if name:
            self.camera, self.site = name.camera, name.site
        return files

    def _times_s(self, images: list[_Image], size: tuple[int, int] | None) -> list[float]:
        """Return each image's time, and set `start` and `has_times`.

        Unless each frame has a time of its own, their numbers stand for the times.
        """
        sources = [image.named for image in images], [image.taken for image in images]
        needed = {number for number, image in enumerate(images) if image.size == size}
        for starts in sources:
            known = {number: start for number, start in enumerate(starts) if start}
            times_s = [start.time_s for start in known.values()]
            if needed <= known.keys() and len(set(times_s)) == len(times_s):
                filled_s = _filled(list(known), times_s, len(images))
                doubt = max(start.doubt for start in known.values())
                self.start = Start(min(filled_s), doubt)
                return filled_s
        self.has_times = False
        self.start = images[0].named or images[0].taken or self.start
        if any(image.named or image.taken for image in images):
            self.warnings.append("not every image has a time of its own, so they go by name")
        return list(map(float, range(len(images))))


def _filled(numbers: list[int], times_s: list[float], count: int) -> list[float]:
    """Fill in likely times for unreadable images, so that their gaps have a place."""
    every = np.arange(count)
    step_s = (times_s[-1] - times_s[0]) / max(numbers[-1] - numbers[0], 1)
    beyond = every - np.clip(every, numbers[0], numbers[-1])
    return list(map(float, np.interp(every, numbers, times_s) + beyond * step_s))
