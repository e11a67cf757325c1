"""The water's level: one number, or a time series."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pixelyard.imaging.geometry.lens import Floats
from pixelyard.protocol.errors import FormatError


@dataclass(frozen=True)
class WaterLevel:
    """With no `times_s`, it is always its one level."""

    levels_m: Floats
    times_s: Floats | None = None
    source: str = ""

    @property
    def is_constant(self) -> bool:
        return self.times_s is None

    def at(self, time_s: float) -> float:
        """Raises FormatError for a time that the series does not cover."""
        if self.times_s is None:
            return float(self.levels_m[0])
        if not self.times_s[0] <= time_s <= self.times_s[-1]:
            raise FormatError(f"{self.source} has no water level for the epoch {time_s:.0f}")
        return float(np.interp(time_s, self.times_s, self.levels_m))


def constant_level(level_m: float) -> WaterLevel:
    return WaterLevel(np.array([level_m]))


def read_water_levels(path: Path) -> WaterLevel:
    times_s, levels_m = np.loadtxt(path, delimiter=",", ndmin=2, unpack=True)
    return WaterLevel(levels_m, times_s, str(path))
