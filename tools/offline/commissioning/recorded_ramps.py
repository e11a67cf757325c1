"""Running the measurements of a detector over its recordings, here or on a cluster."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import structs
from numpy.typing import NDArray
from tqdm import tqdm

from pixelyard.drivers.formats.reads.recorded import open_reads
from pixelyard.drivers.nodes.dask_pool import run_on_cluster
from pixelyard.drivers.storage.durable import staged
from pixelyard.imaging.array.reference import ReferenceCorrection
from pixelyard.imaging.commissioning.darks import measure_dark
from pixelyard.imaging.commissioning.photon_transfer import Known, measure_transfer
from pixelyard.imaging.commissioning.ramps import FEWEST_READS, Floats, Ramp, Sums
from pixelyard.imaging.commissioning.wells import measure_well
from pixelyard.protocol.errors import CommandError, ConfigError, FormatError, explain
from pixelyard.tools.offline.reads.recording import DescribedReads, ReduceOptions

Recording = tuple[Path, ...]  # its files
_MOST_THREADS = 4


@dataclass(frozen=True)
class _Measurement:
    """One pass over some recordings. Its maps are in a file, which a cluster's workers share."""

    measure: Callable[..., Sums]
    maps: Path
    options: ReduceOptions


class RecordedRamps:
    """The darks and the flats of one detector. Making it checks every header.

    `notes` say what was assumed. `scratch` is a directory for working files.
    """

    def __init__(
        self,
        darks: list[Recording],
        flats: list[Recording],
        options: ReduceOptions,
        scratch: Path,
        scheduler: str | None,
        is_quiet: bool,
    ) -> None:
        self._darks, self._flats = darks, flats
        self._scratch, self._scheduler, self._is_quiet = scratch, scheduler, is_quiet
        # With a gain and a noise, nothing is assumed of them. Neither is used.
        blank = structs.replace(
            options.array, gain_e_per_adu=1.0, read_noise_e=1.0, bias_adu=None, linearity=""
        )
        self._options = replace(options, array=blank)
        self.notes: list[str] = []
        with _described(darks[0], self._options) as first:
            self.calibration = first.calibration
            self.stated_outputs = first.our_count("DETOUTS")
        for recording in (*darks, *flats):
            self._check(recording)

    def _check(self, recording: Recording) -> None:
        with _described(recording, self._options) as described:
            detector = described.calibration.detector
            if detector != self.calibration.detector:
                first = f"{self._darks[0][0]} has {self.calibration.detector.size_text}"
                raise CommandError(f"is of another detector, of {detector.size_text}; {first}")
            if described.reads.scanned is not None:
                raise CommandError("is of subarrays, and whole frames are needed")
            if described.are_values_changed and described.is_ours:
                raise CommandError("has had corrections: give the raw reads, from -keepraw on")
            if described.calibration.averaging.frames > 1:
                raise CommandError("holds means of frames, and single reads are needed")
            if described.plan.settings.ndr < FEWEST_READS:
                raise CommandError(f"has fewer than {FEWEST_READS} reads after each reset")
            self.notes += described.assumptions

    def darks(self) -> Sums:
        return self._run("darks", self._darks, measure_dark)

    def wells(self, bias_adu: Floats, cds_variance: Floats) -> Sums:
        return self._run("wells", self._flats, measure_well, bias_adu, cds_variance)

    def transfer(self, known: Known) -> Sums:
        return self._run("gain", self._flats, _transfer_with, *known)

    def _run(
        self, label: str, recordings: list[Recording], measure: Callable[..., Sums], *maps: Any
    ) -> Sums:
        total = Sums()
        with staged(self._scratch) as path:
            with path.open("wb") as file:
                np.savez(file, *maps)
            results = self._results(recordings, _Measurement(measure, path, self._options))
            hidden = self._is_quiet or None  # tqdm then looks for a terminal
            for sums in tqdm(results, label, len(recordings), leave=False, disable=hidden):
                total.add(sums)
        return total

    def _results(self, recordings: list[Recording], measurement: _Measurement) -> Iterator[Sums]:
        if self._scheduler:
            for _, sums in run_on_cluster(self._scheduler, _measure, recordings, measurement):
                if isinstance(sums, str):
                    raise FormatError(sums)
                yield sums
            return
        threads = min(len(os.sched_getaffinity(0)), _MOST_THREADS)
        with ThreadPoolExecutor(threads) as pool:
            for first in range(0, len(recordings), threads):  # so that results cannot pile up
                batch = recordings[first : first + threads]
                yield from pool.map(partial(_measure, measurement=measurement), batch)


def _transfer_with(ramp: Ramp, *known: Any) -> Sums:
    return measure_transfer(ramp, Known(*known))


@contextmanager
def _described(recording: Recording, options: ReduceOptions) -> Iterator[DescribedReads]:
    try:
        with open_reads(recording) as reads:
            yield DescribedReads(reads, options)
    except (CommandError, ConfigError) as error:
        raise FormatError(f"{recording[0]}: {explain(error)}") from None


def _measure(recording: Recording, measurement: _Measurement) -> Sums:
    with np.load(measurement.maps) as stored:
        maps = list(stored.values())
    total = Sums()
    with _described(recording, measurement.options) as described, np.errstate(all="ignore"):
        for ramp in _ramps_of(described):
            total.add(measurement.measure(ramp, *maps))
    return total


def _ramps_of(described: DescribedReads) -> Iterator[Ramp]:
    """Yield each ramp, without its discarded reads. One that was cut very short is left out."""
    calibration, plan, reads = described.calibration, described.plan, described.reads
    detector = calibration.detector
    reference = ReferenceCorrection(
        detector,
        np.arange(detector.pixels, dtype=np.int32),
        np.zeros(detector.pixels, bool),
        calibration.reference_steps,
        calibration.reference_smoothing_rows,
    )
    assert described.times_s is not None

    def read(numbers: range, number: int) -> NDArray[Any]:
        return reads[numbers[number]]

    for start, end in zip(plan.ramp_starts, [*plan.ramp_starts[1:], len(reads)], strict=True):
        numbers = range(start, end)[plan.settings.discard : plan.first_ramp_end]
        if len(numbers) >= FEWEST_READS:
            yield Ramp(
                detector, described.times_s[numbers], partial(read, numbers), reference.apply
            )
