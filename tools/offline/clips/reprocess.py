"""Reprocessing one recording. The products of a whole raw file have a quick way of their own."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from pixelyard.drivers.formats.argus.product_files import ProductSet, kinds_of, write_unless_there
from pixelyard.drivers.formats.argus.raw_file import RawReader
from pixelyard.drivers.formats.clips.interface import is_video
from pixelyard.drivers.formats.clips.raw import begin_epoch, shortfall
from pixelyard.drivers.formats.text_files import NamedFileError
from pixelyard.imaging.camera.colour import unpacked
from pixelyard.imaging.camera.product_kinds import RUNDARK, SINGLE_FRAME_KINDS
from pixelyard.protocol.errors import PixelyardError, explain
from pixelyard.protocol.wire.messages import Stamp
from pixelyard.tools.offline.clips.options import ReprocessOptions, ReprocessOutcome
from pixelyard.tools.offline.clips.read_ahead import one_ahead
from pixelyard.tools.offline.clips.summing import RecordingSums

if TYPE_CHECKING:
    from pixelyard.tools.offline.clips.clip_pass import ClipPass

_SHARED_PIXELS = 1 << 18  # a smaller frame is not worth a second thread


def _clip_pass(path: Path, options: ReprocessOptions) -> "ClipPass | None":
    """Return a pass over the recording, or None if only a whole raw file's products are wanted."""
    if not (path.is_dir() or is_video(path) or options.stacks or options.fps or options.start_s):
        return None
    from pixelyard.tools.offline.clips.clip_pass import ClipPass  # the sinks are slow to load

    return ClipPass(path, options)


def frames_expected(path: Path, options: ReprocessOptions) -> int:
    """Return how many of a recording's frames will be used, or 0 if that is not known."""
    if job := _clip_pass(path, options):
        return job.frames_expected
    with RawReader(path) as reader:
        return _frames_in(reader)


def _frames_in(reader: RawReader) -> int:
    return reader.whole_frames or reader.header.number("frameCount")


def _first_frame(reader: RawReader, options: ReprocessOptions) -> tuple[ProductSet, Stamp, Any]:
    header, description = reader.header, reader.header.description
    camera = options.camera
    if camera is None:
        camera = header.number("cameraNumber")
    start_epoch = begin_epoch(reader)
    for stamp, pixels in reader.frames():
        products = ProductSet(
            Path(options.directory or reader.path.parent),
            replace(description, order=options.order or description.order),
            max(int(stamp.time_s), start_epoch),
            camera,
            header.fields.get("sitename", ""),
            header.fields.get("programVersion", ""),
            options.png,
            options.quality,
            options.long_names,
            start_epoch,
        )
        return products, stamp, unpacked(pixels, description)
    raise NamedFileError(f"{reader.path}: holds no whole frame")


def outputs_of(path: Path, options: ReprocessOptions) -> list[Path]:
    """Return the files that a recording would give."""
    if job := _clip_pass(path, options):
        return job.outputs()
    with RawReader(path) as reader:
        products = _first_frame(reader, options)[0]
        is_single = next(reader.frames(1), None) is None
    kinds = options.kinds
    if is_single or not kinds:
        kinds = SINGLE_FRAME_KINDS
    return [products.path(kind) for kind in kinds]


def process(
    name: str, options: ReprocessOptions, threads: int = 1, progress: Callable[[int], object] = int
) -> ReprocessOutcome:
    """Make one recording's files, and return what came of it.

    Files that are there already are kept, so it is safe to run twice.
    """
    try:
        if job := _clip_pass(Path(name), options):
            return job.run(threads, progress)
        with RawReader(Path(name)) as reader, ThreadPoolExecutor(threads) as pool:
            return _process(reader, options, pool, threads, progress)
    except (PixelyardError, OSError) as error:
        if _names_file(error, name):
            return ReprocessOutcome(error=explain(error))
        return ReprocessOutcome(error=f"{name}: {explain(error)}")


def _names_file(error: Exception, name: str) -> bool:
    if isinstance(error, OSError):
        return str(error.filename2 or error.filename) == name
    return isinstance(error, NamedFileError)


def _process(
    reader: RawReader,
    options: ReprocessOptions,
    pool: ThreadPoolExecutor,
    threads: int,
    progress: Callable[[int], object],
) -> ReprocessOutcome:
    def split(job: Callable[[int, int], object], size: int) -> None:
        parts = threads if size > _SHARED_PIXELS else 1
        edges = [size * part // parts for part in range(parts + 1)]
        list(pool.map(job, edges, edges[1:]))

    def write(kind: str) -> str:
        path = products.path(kind)
        if write_unless_there(path, lambda: products.write(kind, sums, first, last)):
            return f"wrote {path}"
        return f"kept {path}"

    products, first, snap = _first_frame(reader, options)
    summing = RecordingSums(snap, RUNDARK.name in options.kinds, _frames_in(reader))
    sums = summing.sums
    last = first
    if not (options.split or products.description.format.startswith("yuv")):
        with closing(one_ahead(reader.mapped_frames())) as runs:
            for last, data, starts in runs:  # noqa: B007
                summing.add_many(data, starts, split)
                progress(len(starts))
                del data  # unmaps it, before another window is mapped
    for last, pixels in reader.frames(sums.count):
        samples = unpacked(pixels, products.description)
        if options.split:
            products.write_frame(last, samples)
        summing.add(samples)
        progress(1)
    sums.state()  # brings the sums up to date before several threads read them
    outcome = ReprocessOutcome()
    if warning := shortfall(reader, sums.count):
        outcome.warning = f"{reader.path}: {warning}"
    if options.split:
        outcome.lines.append(f"wrote {sums.count} frames")
    if options.kinds:
        outcome.lines += pool.map(write, kinds_of(sums.count, options.kinds))
    return outcome
