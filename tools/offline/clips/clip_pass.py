"""Products and stacks from a recording, in one pass and in constant memory."""

import os
import secrets
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace

from pixelyard.drivers.formats.argus.product_files import ProductSet, kinds_of
from pixelyard.drivers.formats.argus.ras_file import pixel_pairs
from pixelyard.drivers.formats.clips.folders import header_or_none
from pixelyard.drivers.formats.clips.interface import ClipFrame, UnreadableFrameError
from pixelyard.drivers.formats.clips.opening import open_clip
from pixelyard.drivers.formats.clips.raw import RawClip
from pixelyard.drivers.formats.pictures import OUR_COMMENT
from pixelyard.drivers.formats.text_files import NamedFileError
from pixelyard.imaging.camera.colour import Points
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.errors import one_line
from pixelyard.protocol.geometry.planview import HELD_STILL
from pixelyard.protocol.wire.messages import Stamp
from pixelyard.tools.offline.clips.options import ReprocessOptions, ReprocessOutcome, StackRequest
from pixelyard.tools.offline.clips.product_output import ProductOutput
from pixelyard.tools.offline.clips.read_ahead import one_ahead
from pixelyard.tools.offline.clips.sources import Recording
from pixelyard.tools.offline.clips.timeline import FrameTally
from pixelyard.tools.offline.clips.times import ClipTimes

if TYPE_CHECKING:
    from pixelyard.tools.offline.clips.stack_output import StackOutput

Progress = Callable[[int], object]  # is given each count of frames as they are done
_SOURCE_LINE = f"{OUR_COMMENT} postproc of "  # begins a product's comment, and a digest follows


class ClipPass:
    """One recording's way to its files. Making one reads the recording, and writes nothing.

    A recording with no start gives products that are named after it, and no stack.
    """

    def __init__(self, recording: Recording, options: ReprocessOptions) -> None:
        self._options = options
        self._clip = clip = open_clip(recording, options.camera)
        self._times = ClipTimes(clip, options.times)
        self._warnings = list(self._times.notes)
        if lacks := self._times.lacks:
            if options.stacks:
                raise NamedFileError(f"{clip.path}: no stack, since {lacks}")
            self._warnings.append(f"{lacks}; the products leave that out")
        self.digest = clip.digest()
        self._notes = [*self._warnings, *clip.warnings, *options.left_out]
        self._steadying = None
        if options.site or options.calibration:
            from pixelyard.tools.offline.clips.steadying import steadying_of  # slow to load

            self._steadying = steadying_of(clip, self._times, options)
        if self._steadying:
            self._notes += self._steadying.notes
        self._products = self._product_set()
        self._collection = Collection(
            secrets.token_hex(8),
            "products",
            clip.path.name,
            str(self._products.directory),
            self.frames_expected,
            1,
            max(self._times.start_s or 0.0, self._products.epoch),
            self._products.camera,
            clip.site,
            clip.version,
            notes=one_line("; ".join(self._notes)),
        )

    @property
    def frames_expected(self) -> int:
        """The number of frames that it will use, or 0 if that is not known."""
        if self._times.thinned_fps:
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

    def has_made(self, output: Path) -> bool | None:
        """Whether an existing output is of this recording. None if it does not show."""
        if output.suffix != self._products.suffix:
            return self._has_made_stack(output)
        header = header_or_none(output)
        if header is None or not header.comment.startswith(_SOURCE_LINE):
            return None
        if (HELD_STILL in header.comment) != bool(self._steadying):
            how = "held still" if HELD_STILL in header.comment else "not held still"
            raise NamedFileError(f"{output}: is there, and was {how}; use another directory")
        return header.comment.startswith(_SOURCE_LINE + self.digest)

    def run(self, threads: int, progress: Progress) -> ReprocessOutcome:
        """Write the products and stacks."""
        options, outcome, tally = self._options, ReprocessOutcome(), FrameTally()
        with ExitStack() as cleanup:
            pool = cleanup.enter_context(ThreadPoolExecutor(threads))
            stacks, points = self._open_stacks(cleanup, outcome)
            outputs: list[ProductOutput | StackOutput] = [*stacks]
            if options.kinds or options.split:
                products = ProductOutput(
                    self._collection, self._products, options.kinds, options.split
                )
                outputs.append(products)
                points = None
                if self._times.are_its_own and not (stacks or options.split or self._steadying):
                    self._feed_runs(products, tally, pool, threads, progress)
            if not outputs:
                return outcome
            with closing(self._frames(threads, tally.due)) as frames:
                self._feed(frames, points, outputs, tally, progress)
            for output in outputs:
                outcome.lines += output.finish(tally, pool)
        warnings = [*self._warnings, *self._clip.warnings, *tally.warnings(options.times.fps)]
        if self._steadying:
            warnings += self._steadying.warnings
        outcome.warning = "\n".join(f"{self._clip.path}: {text}" for text in warnings)
        if not tally.written:
            outcome.error = f"{self._clip.path}: none of the frames that were due can be read"
        return outcome

    def _frames(self, threads: int, first: int = 0) -> Generator[ClipFrame, None, None]:
        if self._steadying:
            return self._steadying.frames(threads)
        return self._times.frames(threads, first)

    def _stamp(self, offset_s: float, exposure: Stamp, number: int) -> Stamp:
        return replace(exposure, sequence=number, time_s=(self._times.start_s or 0.0) + offset_s)

    def _feed_runs(
        self,
        products: ProductOutput,
        tally: FrameTally,
        pool: Executor,
        threads: int,
        progress: Progress,
    ) -> None:
        with closing(self._clip.runs()) as mapped, closing(one_ahead(mapped)) as runs:
            for run in runs:
                stamps = [self._stamp(*frame, n) for n, frame in enumerate(run.frames, tally.due)]
                products.add_run(stamps, run, pool, threads)
                for stamp in stamps:
                    tally.add(stamp.time_s)
                progress(len(stamps))
                del run  # unmaps it, before another window is mapped

    def _feed(
        self,
        frames: Iterable[ClipFrame],
        points: Points | None,
        outputs: "list[ProductOutput | StackOutput]",
        tally: FrameTally,
        progress: Progress,
    ) -> None:
        for frame in frames:
            stamp = self._stamp(frame.offset_s, frame.exposure, tally.due)
            progress(1)
            try:
                pixels = frame.read(points)
            except UnreadableFrameError as error:
                tally.add(stamp.time_s, error.cause)
                continue
            for output in outputs:
                output.add(stamp, pixels)
            tally.add(stamp.time_s)

    def _product_set(self) -> ProductSet:
        clip, options = self._clip, self._options
        description = replace(clip.description, order=options.order or clip.description.order)
        if self._steadying:
            description = self._steadying.description
        epoch = int(self._times.start_s or 0)
        home, name = clip.path.parent, clip.path.stem
        if clip.path.is_dir():
            home, name = clip.path, clip.path.resolve().name
        if not isinstance(clip, RawClip):
            description = replace(description, device_clock=True)
        elif options.times.start_s is None:
            epoch, name = max(epoch, clip.begin_s), ""
        return ProductSet(
            Path(options.directory or home),
            description,
            epoch,
            (clip.camera or 0) if options.camera is None else options.camera,
            clip.site,
            clip.version,
            options.png,
            options.quality,
            options.long_names,
            start_s=epoch,
            undated_name=one_line(name) if self._times.start_s is None else "",
            comment="\n".join([_SOURCE_LINE + self.digest, *self._notes]),
        )

    def _stack_path(self, request: StackRequest) -> Path:
        ending = f"{request.name}.{self._options.stack_format}"
        return self._products.name(ending, self._products.epoch)

    def _has_made_stack(self, path: Path) -> bool | None:
        from pixelyard.tools.offline.clips.stack_output import begins_with

        with closing(self._frames(1)) as frames:
            for frame in frames:
                with suppress(UnreadableFrameError):
                    return begins_with(path, frame.read(None), self._products.description)
        return None

    def _open_stacks(
        self, cleanup: ExitStack, outcome: ReprocessOutcome
    ) -> "tuple[list[StackOutput], Points | None]":
        """Begin the stacks that are not there yet. Also return the pixels that they need."""
        paths = {request: self._stack_path(request) for request in self._options.stacks}
        outcome.lines += [f"kept {path}" for path in paths.values() if os.path.lexists(path)]
        wanted = [
            self._stack_collection(each) for each in paths if not os.path.lexists(paths[each])
        ]
        if not wanted:
            return [], None
        from pixelyard.tools.offline.clips.stack_output import StackOutput

        description = self._products.description
        stacks = [cleanup.enter_context(closing(StackOutput(each, description))) for each in wanted]
        u, v = np.concatenate([pixel_pairs(each) for each in wanted]).astype(np.intp).T
        return stacks, (v - 1, u - 1)

    def _stack_collection(self, request: StackRequest) -> Collection:
        from pixelyard.drivers.sinks.preflight import clipped_to  # the sinks are slow to load
        from pixelyard.tools.offline.clips.stack_requests import with_pixels

        path, description = self._stack_path(request), self._products.description
        collection = replace(
            self._collection,
            kind="stack",
            name=path.name,
            path=str(path),
            debayer=self._options.debayer,
            colour=self._options.colour,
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
