"""Products and stacks from a clip, in one pass and in constant memory."""

import os
import secrets
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from pixelyard import __version__
from pixelyard.drivers.formats.argus.product_files import POSTPROC_COMMENT, ProductSet, kinds_of
from pixelyard.drivers.formats.argus.ras_file import pixel_pairs
from pixelyard.drivers.formats.clips.images import ImageClip
from pixelyard.drivers.formats.clips.interface import (
    Clip,
    ClipFrame,
    UnreadableFrameError,
    is_video,
)
from pixelyard.drivers.formats.clips.raw import RawClip
from pixelyard.drivers.formats.text_files import NamedFileError
from pixelyard.drivers.sinks.preflight import clipped_to
from pixelyard.imaging.camera.colour import Points
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.errors import one_line
from pixelyard.protocol.jobs.outputs import CollectionSpec
from pixelyard.tools.offline.clips.clip_outputs import ProductOutput, StackOutput
from pixelyard.tools.offline.clips.options import ReprocessOptions, ReprocessOutcome, StackRequest
from pixelyard.tools.offline.clips.stack_requests import with_pixels
from pixelyard.tools.offline.clips.timeline import FrameTally, thinned

_NO_START = "it does not say when it was recorded"
_NO_TIMES = "its frames have no times"


def open_clip(path: Path, camera: int | None) -> Clip:
    """Open a folder of images, a video or a raw file, whichever the path is."""
    if path.is_dir():
        return ImageClip(path, camera)
    if is_video(path):
        from pixelyard.drivers.formats.clips.video import VideoClip  # PyAV is slow to load

        return VideoClip(path)
    return RawClip(path)


class ClipPass:
    """One recording's way to its files. Making one reads the recording, and writes nothing.

    A recording with no start gives products that are named after it, and no stack.
    """

    def __init__(self, path: Path, options: ReprocessOptions) -> None:
        self._options = options
        self._clip = clip = open_clip(path, options.camera)
        self._warnings: list[str] = []
        self._start_s = self._find_start_s()
        self._check_times()
        self._products = self._product_set()
        self._collection = Collection(
            secrets.token_hex(8),
            "products",
            path.name,
            str(self._products.directory),
            self.frames_expected,
            1,
            max(self._start_s or 0.0, self._products.epoch),
            self._products.camera,
            clip.site,
            self._products.version,
        )

    @property
    def frames_expected(self) -> int:
        """The number of frames that it will use, or 0 if that is not known."""
        if self._is_thinned:
            return 0
        return self._clip.frame_count

    def outputs(self) -> list[Path]:
        """Return the products and stacks that it would give."""
        kinds = self._options.kinds
        if kinds:
            kinds = kinds_of(self._clip.frame_count, kinds)
        paths = [self._products.path(kind) for kind in kinds]
        paths += [self._stack_path(request) for request in self._options.stacks]
        return paths or [self._products.frame_path(0)]

    def run(self, threads: int, progress: Callable[[int], object]) -> ReprocessOutcome:
        """Write the products and stacks. `progress` is given 1 for each frame."""
        options, description = self._options, self._products.description
        outcome = ReprocessOutcome()
        stacks = []
        for request in options.stacks:
            if os.path.lexists(self._stack_path(request)):
                outcome.lines.append(f"kept {self._stack_path(request)}")
            else:
                stacks.append(self._stack_collection(request))
        with ExitStack() as cleanup:
            outputs: list[ProductOutput | StackOutput] = []
            for collection in stacks:
                stack = StackOutput(CollectionSpec(collection, description))
                outputs.append(cleanup.enter_context(closing(stack)))
            points = None
            if options.kinds or options.split:
                spec = CollectionSpec(self._collection, description)
                outputs.append(ProductOutput(spec, self._products, options.kinds, options.split))
            elif stacks:
                points = _points_of(stacks)
            else:
                return outcome
            frames = cleanup.enter_context(closing(self._clip.frames(threads)))
            tally = self._feed(frames, points, outputs, progress)
            for output in outputs:
                outcome.lines += output.finish(tally, threads)
        warnings = [*self._warnings, *self._clip.warnings, *tally.warnings(options.fps)]
        outcome.warning = "\n".join(f"{self._clip.path}: {text}" for text in warnings)
        if not tally.written:
            outcome.error = f"{self._clip.path}: none of the frames that were due can be read"
        return outcome

    @property
    def _is_thinned(self) -> bool:
        return bool(self._options.fps and self._clip.has_times)

    def _feed(
        self,
        frames: Iterable[ClipFrame],
        points: Points | None,
        outputs: list[ProductOutput | StackOutput],
        progress: Callable[[int], object],
    ) -> FrameTally:
        fps = self._options.fps
        scale = 1.0
        if not self._clip.has_times:  # the offsets are the frames' numbers
            scale = 1 / fps if fps else 0.0
        elif fps:
            frames = thinned(frames, fps)
        tally = FrameTally()
        for frame in frames:
            time_s = (self._start_s or 0.0) + frame.offset_s * scale
            stamp = replace(frame.exposure, sequence=tally.due, time_s=time_s)
            progress(1)
            try:
                pixels = frame.read(points)
            except UnreadableFrameError as error:
                tally.add(time_s, error.cause)
                continue
            for output in outputs:
                output.add(stamp, pixels)
            tally.add(time_s)
        return tally

    def _find_start_s(self) -> float | None:
        if self._options.start_s is not None:
            return self._options.start_s
        start = self._clip.start
        if start is None:
            return None
        if start.doubt:
            self._warnings.append(start.doubt)
        return start.time_s

    def _check_times(self) -> None:
        """Refuse a stack if the start or the frames' times are unknown. Products get a warning."""
        lacks = []
        if self._start_s is None:
            lacks.append(f"{_NO_START} (give --start)")
        if not (self._clip.has_times or self._options.fps or self._clip.frame_count == 1):
            lacks.append(f"{_NO_TIMES} (give their rate as --fps)")
        if lacks and self._options.stacks:
            raise NamedFileError(f"{self._clip.path}: no stack, since {' and '.join(lacks)}")
        if lacks:
            self._warnings.append(f"{' and '.join(lacks)}; the products leave that out")

    def _product_set(self) -> ProductSet:
        clip, options = self._clip, self._options
        description = replace(clip.description, order=options.order or clip.description.order)
        epoch = int(self._start_s or 0)
        if not isinstance(clip, RawClip):
            description = replace(description, device_clock=True)
        elif options.start_s is None:
            epoch = max(epoch, clip.begin_s)
        home, name = clip.path.parent, clip.path.stem
        if clip.path.is_dir():
            home, name = clip.path, clip.path.resolve().name
        return ProductSet(
            Path(options.directory or home),
            description,
            epoch,
            (clip.camera or 0) if options.camera is None else options.camera,
            clip.site,
            f"pixelyard {__version__}",
            options.png,
            options.quality,
            options.long_names,
            start_s=epoch,
            undated_name=one_line(name) if self._start_s is None else "",
            comment=POSTPROC_COMMENT,
        )

    def _stack_path(self, request: StackRequest) -> Path:
        ending = f"{request.name}.{self._options.stack_format}"
        return self._products.name(ending, self._products.epoch)

    def _stack_collection(self, request: StackRequest) -> Collection:
        path, description = self._stack_path(request), self._products.description
        collection = replace(
            self._collection,
            kind="stack",
            name=path.name,
            path=str(path),
            debayer=self._options.debayer,
        )
        if not request.pixels and self._options.camera is None and self._clip.camera is None:
            raise NamedFileError(f"{self._clip.path}: give -c, to say which of the site's cameras")
        collection, moved = clipped_to(with_pixels(collection, request, description), description)
        if moved:
            self._warnings.append(
                f"{moved} pixels of {collection.list_name} are outside its "
                f"{description.width}x{description.height} frame, and are moved to the edge"
            )
        if description.sample_bytes > 1 and self._options.stack_format == "ras":
            self._warnings.append(f"{path.name} keeps only 8 bits; --format nc keeps them all")
        return collection


def _points_of(stacks: list[Collection]) -> Points:
    u, v = np.concatenate([pixel_pairs(each) for each in stacks]).astype(np.intp).T
    return v - 1, u - 1
