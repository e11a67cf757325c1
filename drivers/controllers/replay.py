"""The `replay` controller: a simulated clocker whose scans are recorded reads."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from pixelyard.drivers.controllers.simulated import SimulatedClockerController
from pixelyard.drivers.controllers.simulated_clocker import PixelSource
from pixelyard.drivers.formats.reads.recorded import Facts, RecordedReads, open_reads
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import ALADDIN3, Detector, choose_detector

_CACHED_BYTES = 64 << 20
_UNEVEN = 0.02  # of the mean interval


class ReplayController(SimulatedClockerController):
    """Replays a recording, whose size and pixel type become the detector's."""

    _reads: RecordedReads | None = None

    def open(self) -> ArrayDescription:
        reads = self._reads = open_reads([Path(name) for name in self.array.sources])
        detector = choose_detector(self.array.detector, reads.shape)
        if detector != ALADDIN3 or reads.facts.unit != "ADU":
            detector = with_facts(detector, reads.facts)
        return replace(
            self.described(detector),
            dtype=reads.dtype.str,
            unit=reads.facts.unit,
            warnings=_timing_warnings(reads),
        )

    def pixel_source(self, description: ArrayDescription) -> PixelSource:
        assert self._reads is not None
        return ReplayedArray(self._reads)

    def close(self) -> None:
        reads, self._reads = self._reads, None
        if reads is not None:
            reads.close()


def with_facts(detector: Detector, facts: Facts) -> Detector:
    """Return the detector, with what a recording's headers say for its typical figures."""
    if facts.unit != "ADU":
        detector = structs.replace(detector, saturation_adu=None)
    return structs.replace(
        detector,
        gain_e_per_adu=facts.gain_e_per_adu or detector.gain_e_per_adu,
        cds_noise_e=facts.cds_noise_e or detector.cds_noise_e,
    )


def _timing_warnings(reads: RecordedReads) -> tuple[str, ...]:
    if reads.times_s is None or reads.ramp_lengths[0] < 3:
        return ()
    intervals_s = np.diff(reads.times_s[: reads.ramp_lengths[0]])
    if np.ptp(intervals_s) <= _UNEVEN * intervals_s.mean():
        return ()
    return (
        "the recorded reads are unevenly spaced, and a replay gives them the clocker's times; "
        "pixelyard reduce keeps their own",
    )


class ReplayedArray:
    """One recorded read for each scan, looping. The first few are kept, ready in scan order."""

    def __init__(self, reads: RecordedReads) -> None:
        self._reads = reads
        self._next = 0
        self._indices: NDArray[np.int32] | None = None
        self._scans: dict[int, NDArray[Any]] = {}

    def read(
        self, indices: NDArray[np.int32], reset: int, since_reset_s: float, into: NDArray[Any]
    ) -> None:
        if indices is not self._indices:
            self._indices, self._scans = indices, {}
        scan = self._scans.get(self._next)
        if scan is None:
            scan = np.take(self._reads[self._next], indices)
            if (len(self._scans) + 1) * scan.nbytes <= _CACHED_BYTES:
                self._scans[self._next] = scan
        into[:] = scan
        self._next = (self._next + 1) % len(self._reads)
