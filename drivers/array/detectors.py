"""Where a simulated clocker's pixels come from: a physical model, or a recorded cube."""

import math
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.files.fits_read import FitsPlanes
from pixelyard.imaging.kernels import kernel
from pixelyard.protocol.array.steps import PIXELS, SIDE
from pixelyard.protocol.config import ArrayConfig
from pixelyard.protocol.errors import FormatError

DARK_E_PER_S = 0.25
WELL_E = 200_000.0
RESET_NOISE_E = 100.0
BIAS_ADU = 1500.0
_SKY_E_PER_S = {"dark": 0.0, "stars": 300.0, "flat": 20_000.0}
_SEEING_SIGMA = 1.8
_CACHED_PLANES = 32


class Detector(Protocol):
    def read(
        self, indices: NDArray[np.int32], reset: int, since_reset_s: float, into: NDArray[np.uint16]
    ) -> None:
        """Read the pixels at `indices`. `reset` numbers the reset that came before."""


def open_detector(config: ArrayConfig) -> Detector:
    return Replay(Path(config.source)) if config.driver == "replay" else Aladdin(config)


class Replay:
    """One plane of a FITS cube for each scan, looping."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._planes = FitsPlanes(path, (SIDE, SIDE))
        self._next = 0
        self._indices: NDArray[np.int32] | None = None
        self._scans: dict[int, NDArray[np.uint16]] = {}
        self._plane(0)

    def read(
        self, indices: NDArray[np.int32], reset: int, since_reset_s: float, into: NDArray[np.uint16]
    ) -> None:
        if indices is not self._indices:
            self._indices, self._scans = indices, {}
        scan = self._scans.get(self._next)
        if scan is None:
            scan = self._plane(self._next)[indices]
            if (len(self._scans) + 1) * scan.size <= _CACHED_PLANES * PIXELS:
                self._scans[self._next] = scan
        into[:] = scan
        self._next = (self._next + 1) % len(self._planes)

    def _plane(self, index: int) -> NDArray[np.uint16]:
        plane = self._planes[index].ravel()
        if plane.dtype != np.uint16:
            plane = np.rint(plane, dtype=np.float64)
            if not ((plane >= 0) & (plane <= 65535)).all():
                raise FormatError(f"{self._path}: plane {index + 1} has values outside 0 to 65535")
        return plane.astype(np.uint16, copy=False)


@kernel
def expose(
    charge_e: NDArray[np.float32],
    rate_e: NDArray[np.float32],
    seconds: float,
    uniform: NDArray[np.float32],
    normal: NDArray[np.float32],
) -> None:
    """Add Poisson arrivals: exactly for small means, as a rounded Gaussian above 20."""
    for i in range(charge_e.size):
        mean = rate_e[i] * seconds
        if mean > 20:
            arrived = max(math.floor(mean + math.sqrt(mean) * normal[i] + 0.5), 0)
        else:
            arrived = 0
            term = below = math.exp(-mean)
            while uniform[i] > below and arrived < 60:
                arrived += 1
                term *= mean / arrived
                below += term
        charge_e[i] = min(charge_e[i] + arrived, WELL_E)


class Aladdin:
    """An array whose charge grows from each reset and is not disturbed by reading."""

    def __init__(self, config: ArrayConfig) -> None:
        self._gain = config.gain_e_per_adu
        self._read_noise_adu = config.read_noise_e / math.sqrt(2) / self._gain
        self._random = np.random.default_rng([config.seed, config.number])
        response = self._response()
        light = _SKY_E_PER_S[config.scene] + (_stars(config.seed) if config.scene == "stars" else 0)
        self._all_rates_e = (light * response + self._dark()).astype(np.float32).ravel()
        self._all_bias_adu = self._bias().astype(np.float32).ravel()
        self._indices: NDArray[np.int32] | None = None
        self._reset: int | None = None
        self._age_s = 0.0
        one = np.ones(1, np.float32)
        expose(one.copy(), one, 1.0, one, one)

    def read(
        self, indices: NDArray[np.int32], reset: int, since_reset_s: float, into: NDArray[np.uint16]
    ) -> None:
        def normal() -> NDArray[np.float32]:
            return self._random.standard_normal(indices.size, np.float32)

        if indices is not self._indices:
            self._indices, self._reset = indices, None
            self._rate_e, self._bias_adu = self._all_rates_e[indices], self._all_bias_adu[indices]
        if reset != self._reset:
            self._reset, self._age_s = reset, 0.0
            self._charge_e = normal() * np.float32(RESET_NOISE_E)
        uniform = self._random.random(indices.size, np.float32)
        expose(self._charge_e, self._rate_e, since_reset_s - self._age_s, uniform, normal())
        self._age_s = since_reset_s
        adu = normal()
        adu *= self._read_noise_adu
        adu += self._bias_adu
        adu += self._charge_e / self._gain
        into[:] = np.clip(np.rint(adu, out=adu), 0, 65535, out=adu)

    def _response(self) -> NDArray[np.float64]:
        y, x = np.ogrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
        smooth = 1 - 0.08 * (x * x + y * y) + 0.02 * np.sin(3 * x + 2 * y)
        return np.asarray(smooth * self._random.normal(1, 0.02, (SIDE, SIDE)))

    def _dark(self) -> NDArray[np.float64]:
        dark = np.full(PIXELS, DARK_E_PER_S)
        hot = self._random.choice(PIXELS, PIXELS // 2000, replace=False)
        dark[hot] = 10 ** self._random.uniform(1.5, 3.5, hot.size)
        return dark.reshape(SIDE, SIDE)

    def _bias(self) -> NDArray[np.float64]:
        """Each of the 32 outputs has its own level, which stripes the columns."""
        levels = self._random.normal(0, 40, (2, 2, 8))
        half = SIDE // 2
        stripes = np.block([[np.tile(q, (half, half // 8)) for q in pair] for pair in levels])
        return np.asarray(BIAS_ADU + stripes + self._random.normal(0, 15, (SIDE, SIDE)))


def _stars(seed: int) -> NDArray[np.float64]:
    """Electrons per second from a cluster, which is the same for both arrays."""
    random = np.random.default_rng(seed)
    places = np.concatenate([random.uniform(0, SIDE, (500, 2)), random.normal(480, 90, (500, 2))])
    fluxes = 1500 * (1 + random.pareto(0.8, len(places)))
    sky = np.zeros((SIDE, SIDE))
    offsets = np.arange(-12, 13)
    for (y, x), flux in zip(np.clip(places, 13, SIDE - 14), fluxes, strict=True):
        rows, columns = int(y) + offsets, int(x) + offsets
        squared = (rows[:, None] - y) ** 2 + (columns - x) ** 2
        profile = (1 + squared / (4 * _SEEING_SIGMA**2)) ** -3
        sky[np.ix_(rows, columns)] += min(flux, 2e7) * profile / profile.sum()
    return sky
