"""A folder of images, or a TIFF of many pages, as a clip."""

from collections import Counter
from collections.abc import Generator, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.clips.dates import exif_start, read_argus_name
from pixelyard.drivers.formats.clips.folders import is_ours, left_out_notes, pictures_in
from pixelyard.drivers.formats.clips.interface import (
    Clip,
    ClipFrame,
    Start,
    UnreadableFrameError,
    digest_of,
)
from pixelyard.drivers.formats.clips.whole_seconds import spread_within_seconds
from pixelyard.drivers.formats.pictures import (
    SUFFIXES,
    PictureHeader,
    read_header,
    read_pages,
    read_picture,
)
from pixelyard.drivers.formats.text_files import NamedFileError
from pixelyard.protocol.camera.description import FORMATS, Description
from pixelyard.protocol.errors import FormatError, explain, one_line
from pixelyard.protocol.jobs.causes import Cause, CauseKind

_PIXELS_OF_PAGES_AT_ONCE = 16_000_000  # finding a page means passing all those before it

Headers = dict[Path, PictureHeader | None]


class _Image(NamedTuple):
    """One frame, with the times in its file's name and Exif tags.

    `size` is None if even the header cannot be read. `page` is None in a file of one picture.
    """

    path: Path
    page: int | None
    size: tuple[int, int] | None
    named: Start | None
    taken: Start | None


def _images_of(path: Path, header: PictureHeader | None) -> list[_Image]:
    """Return a file's frames. Its times are those of its first page."""
    name = read_argus_name(path.name)
    named = name.start if name else None
    if header is None:
        return [_Image(path, None, None, named, None)]
    first = _Image(path, None, header.size, named, exif_start(header.exif))
    if len(header.pages) == 1:
        return [first]
    later = [_Image(path, page, header.size, None, None) for page in header.pages[1:]]
    return [first._replace(page=header.pages[0]), *later]


class ImageClip(Clip):
    """The frames in one folder or TIFF, in the order of their times, or else of their names.

    The commonest size is the clip's. `camera` chooses, where the names have several. A folder of
    nothing but products is refused, unless they are to be `played`.
    """

    def __init__(self, path: Path, camera: int | None = None, played: bool = False) -> None:
        super().__init__(path)
        headers = self._of_one_camera(self._listed(played), camera)
        images = [image for file, header in headers.items() for image in _images_of(file, header)]
        sizes = Counter(image.size for image in images if image.size)
        by_rarity = sorted(images, key=lambda image: -sizes[image.size or (0, 0)])
        self._pages: dict[tuple[Path, int], NDArray[Any]] = {}
        self.description = self._describe_first(by_rarity)
        self.frame_count = len(images)
        self._timed = sorted(
            zip(self._times_s(images, by_rarity[0].size), range(len(images)), strict=True)
        )
        self._images = images

    def frames(self, threads: int = 1, first: int = 0) -> Generator[ClipFrame, None, None]:
        first_s, _ = self._timed[0]
        for time_s, number in self._timed[first:]:
            yield ClipFrame(time_s - first_s, partial(self._read_frame, self._images[number]))

    def digest(self) -> str:
        files = list(dict.fromkeys(image.path for image in self._images))
        readable = [image.path for image in self._images if image.size]
        return digest_of([readable[0], readable[-1]], len(files))

    def _listed(self, played: bool) -> Headers:
        if not self.path.is_dir():
            header = read_header(self.path)
            if len(header.pages) == 1:
                raise NamedFileError(f"{self.path}: one picture is no recording; give its folder")
            return {self.path: header}
        pictures = pictures_in(self.path)
        if played and not pictures.frames:
            return pictures.products
        others = [
            Path(file.name) for file, header in pictures.products.items() if not is_ours(header)
        ]
        self.warnings += left_out_notes(others, "products are no frames")
        return pictures.frames

    def _pixels(self, image: _Image) -> NDArray[Any]:
        if image.page is None:
            return read_picture(image.path)
        if (image.path, image.page) not in self._pages:
            assert image.size
            count = _PIXELS_OF_PAGES_AT_ONCE // (image.size[0] * image.size[1]) + 1
            pages = enumerate(read_pages(image.path, image.page, count), image.page)
            self._pages = {(image.path, page): pixels for page, pixels in pages}
        return self._pages[image.path, image.page]

    def _read_frame(self, image: _Image, _: object) -> NDArray[Any]:
        name = one_line(image.path.name)
        try:
            pixels = self._pixels(image)
        except (FormatError, OSError):
            raise UnreadableFrameError(Cause(CauseKind.DAMAGED, f"cannot read {name}")) from None
        if (pixels.shape, pixels.dtype.str) != (self.description.shape, self.description.dtype):
            detail = f"{name} has another size or depth"
            raise UnreadableFrameError(Cause(CauseKind.FORMAT_CHANGED, detail))
        return pixels

    def _describe_first(self, images: Iterable[_Image]) -> Description:
        """Describe the frames by the first of them that can be read."""
        problem = f"holds no images ({' '.join(SUFFIXES)})"
        for image in images:
            try:
                pixels = self._pixels(image)
            except (FormatError, OSError) as error:
                problem = f"holds no image that can be read: {explain(error)}"
                continue
            form = (pixels.dtype.str, 1 if pixels.ndim == 2 else 3)
            name = next(name for name, (_, *sample) in FORMATS.items() if tuple(sample) == form)
            return Description("images", pixels.shape[1], pixels.shape[0], name)
        raise NamedFileError(f"{self.path}: {problem}")

    def _of_one_camera(self, files: Headers, camera: int | None) -> Headers:
        names = {file: name for file in files if (name := read_argus_name(file.name))}
        if len(stations := sorted({name.site for name in names.values()} - {""})) > 1:
            raise NamedFileError(f"{self.path}: holds the stations {' and '.join(stations)}")
        cameras = sorted({name.camera for name in names.values() if name.camera is not None})
        if len(cameras) > 1:
            if camera not in cameras:
                listed = ", ".join(map(str, cameras))
                raise NamedFileError(f"{self.path}: holds cameras {listed}; choose one with -c")
            files = {file: files[file] for file, name in names.items() if name.camera == camera}
        name = read_argus_name(self.path.absolute().name)
        if name:
            self.start = name.start
        if files:
            name = names.get(next(iter(files)), name)
        if name:
            self.camera, self.site = name.camera, name.site
        return files

    def _times_s(self, images: list[_Image], size: tuple[int, int] | None) -> list[float]:
        """Return each image's time, and set `start` and `has_times`.

        Unless each frame has a date, and they are not all one, their numbers stand for the times.
        """
        sources = [image.named for image in images], [image.taken for image in images]
        needed = {number for number, image in enumerate(images) if image.size == size}
        usable = []
        for starts in sources:
            known = {number: start for number, start in enumerate(starts) if start}
            dates = len({start.time_s for start in known.values()})
            if needed <= known.keys() and dates >= min(len(known), 2):
                usable.append((dates < len(known), known))
        if usable:
            has_ties, known = min(usable, key=lambda each: each[0])
            times_s = [start.time_s for start in known.values()]
            if has_ties:
                times_s = spread_within_seconds(times_s)
                self.warnings.append("images that are dated alike are spread over their second")
            filled_s = _filled(list(known), times_s, len(images))
            self.start = Start(min(filled_s), max(start.doubt for start in known.values()))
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
