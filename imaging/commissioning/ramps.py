"""A recorded ramp as the measurements take it, and the sums that each of them gives."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.protocol.array.detector import Detector

Floats = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]

FEWEST_READS = 4
_READS_TO_SPARE_THE_FIRST = 8
_SAMPLE_PIXELS = 1 << 16
_SAMPLE_VALUES = 1 << 22


@dataclass(frozen=True)
class Ramp:
    """The reads after one reset, which are fetched one at a time."""

    detector: Detector
    times_s: NDArray[np.float64]  # since the reset
    raw: Callable[[int], NDArray[Any]]  # gives a read by its number
    remove_drift: Callable[[Floats], None]  # the reference correction of a flat scan, in place

    @property
    def sign(self) -> int:
        return -1 if self.detector.counts == "fall" else 1

    @property
    def settled(self) -> range:
        """The numbers of the reads to use. A real array's first read is often off the line."""
        return range(int(len(self.times_s) >= _READS_TO_SPARE_THE_FIRST), len(self.times_s))

    def counts(self, number: int, zero_adu: Floats) -> Floats:
        """Return a read as counts that rise with light from the raw level `zero_adu`."""
        counts: Floats = np.subtract(self.raw(number), zero_adu, dtype=np.float32)
        counts *= self.sign
        self.remove_drift(counts.reshape(-1))
        return counts

    def sample(self) -> NDArray[np.intp]:
        """Choose the places of some lit pixels, few enough that all their reads fit in memory."""
        places = np.flatnonzero(lit_mask(self.detector))
        count = min(_SAMPLE_PIXELS, max(_SAMPLE_VALUES // len(self.times_s), 1))
        if places.size <= count:
            return places
        return np.sort(np.random.default_rng(0).choice(places, count, replace=False))


@dataclass
class Sums:
    """What a measurement found in some ramps.

    `maps` are added up over the ramps, so that memory does not grow with their number. Each
    ramp's few other numbers are kept apart in `figures`, whose scatter gives the errors.
    """

    maps: dict[str, Floats] = field(default_factory=dict)
    figures: list[dict[str, Any]] = field(default_factory=list)

    def add(self, other: "Sums") -> None:
        for name, image in other.maps.items():
            if name in self.maps:
                self.maps[name] += image
            else:
                self.maps[name] = image
        self.figures += other.figures

    def each(self, name: str) -> list[Any]:
        """Return a figure from each ramp that has it."""
        return [figures[name] for figures in self.figures if name in figures]


def lit_mask(detector: Detector) -> Mask:
    is_lit = np.zeros(detector.shape, bool)
    is_lit[detector.lit_part] = True
    return is_lit
