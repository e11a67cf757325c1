"""Reducing one recording, from its files to its result."""

import errno
import math
import os
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pixelyard.actors.array.pipeline.reducer import ReducedImage, Reducer
from pixelyard.drivers.formats.reads.recorded import open_reads
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.messages import Timing
from pixelyard.protocol.errors import CommandError, ConfigError, PixelyardError, explain
from pixelyard.tools.offline.reads.calibrations import recording_dark_and_flat
from pixelyard.tools.offline.reads.output import ReducedFiles, output_names
from pixelyard.tools.offline.reads.recording import DescribedReads, ReduceOptions

Progress = Callable[[float], object]  # called with each share of the job as it is done
_MOST_FIT_THREADS = 4


@dataclass(frozen=True)
class Reduction:
    """One recording to reduce."""

    sources: tuple[Path, ...]  # the files that hold its reads
    output: Path  # the file to write; with several beams, each adds its letter

    def __str__(self) -> str:
        if len(self.sources) == 1:
            return str(self.sources[0])
        return f"{self.sources[0]} and {len(self.sources) - 1} more"


@dataclass(frozen=True)
class ReduceOutcome:
    """What came of one reduction."""

    files: list[Path] = field(default_factory=list)  # those that were written
    warnings: list[str] = field(default_factory=list)  # each names the recording
    error: str = ""  # why it failed, or empty


def reduce_recording(
    job: Reduction, options: ReduceOptions, progress: Progress = float
) -> ReduceOutcome:
    """Reduce a recording. Bad input is returned as an `error`.

    It writes every file of the job or none, and never over another.
    """
    try:
        with open_reads(job.sources) as reads:
            return _reduce(DescribedReads(reads, options), options, job, progress)
    except (CommandError, ConfigError) as error:
        return ReduceOutcome(error=f"{job}: {explain(error)}")
    except (PixelyardError, OSError) as error:  # these name their file
        return ReduceOutcome(error=explain(error))


def _reduce(
    recording: DescribedReads, options: ReduceOptions, job: Reduction, progress: Progress
) -> ReduceOutcome:
    settings, reads = recording.plan.settings, recording.reads
    for name in output_names(job.output, settings.buffers):
        if os.path.lexists(name):
            raise FileExistsError(errno.EEXIST, "exists, and is never overwritten", str(name))
    indices = np.arange(math.prod(reads.shape), dtype=np.int32)
    if reads.scanned is not None:
        indices = indices[reads.scanned.ravel()]
    job.output.parent.mkdir(parents=True, exist_ok=True)
    threads = min(len(os.sched_getaffinity(0)), _MOST_FIT_THREADS)
    reducer = Reducer(recording.calibration, indices, job.output.parent, threads)
    loaded = recording_dark_and_flat(recording, options, indices, reducer.corrections.cards)
    for buffer, values in loaded.images.items():
        reducer.supply(buffer, values)
    if skipped := reducer.corrections.skipped:
        recording.assumptions.append(f"no reference pixels to correct {' and '.join(skipped)}")
    with closing(_images(recording, reducer, indices, progress)) as images:
        noted = (replace(image, cards=[*image.cards, *loaded.cards]) for image in images)
        files = ReducedFiles(recording, list(job.sources), indices).write(noted, job.output)
    warnings = [*recording.assumptions, *loaded.warnings]
    return ReduceOutcome(files, [f"{job}: {line}" for line in warnings])


def _images(
    recording: DescribedReads, reducer: Reducer, indices: NDArray[np.int32], progress: Progress
) -> Generator[ReducedImage, None, None]:
    """Run the router's script, with the recording in the place of the array."""
    plan = recording.plan
    numbers = iter(plan.used)
    is_whole = indices.size == math.prod(recording.reads.shape)
    try:
        for step in do.unrolled(plan.script):
            match step:
                case do.New(None):
                    number = next(numbers)
                    read = recording.reads[number]
                    scan = read.ravel() if is_whole else np.take(read, indices)
                    reducer.take_scan(scan, _timing(recording, number))
                    progress(1 / len(plan.used))
                case do.SendTo():
                    yield reducer.image()
                case do.SendRamp():
                    yield reducer.finish_ramp(step)()
                case _:
                    reducer.run(step)
    finally:
        reducer.abandon()


def _timing(recording: DescribedReads, number: int) -> Timing:
    """Return the timing of one recorded read.

    Times that the recording does not give are zero. Only the first ramp's start is known.
    """
    since_reset_s = 0.0 if recording.times_s is None else float(recording.times_s[number])
    start_s = recording.reads.facts.start_epoch_s
    read_at_s = 0.0
    if start_s is not None and number < recording.reads.ramp_lengths[0]:
        read_at_s = start_s + since_reset_s
    return Timing(start_s or 0.0, read_at_s, read_at_s, since_reset_s, number + 1, 0)
