"""A surf zone seen from above: swell that breaks over a sandbar, cut by a rip, and at the shore."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.kernels import kernel

_PHASES = 256
_NOISE_SPARE = 65536
_SAND, _WET, _SHALLOW, _DEEP = np.array(
    [[0.62, 0.50, 0.33], [0.42, 0.34, 0.24], [0.22, 0.42, 0.40], [0.09, 0.22, 0.34]], np.float32
)


@kernel
def render(
    base: NDArray[np.float32],
    breaking: NDArray[np.float32],
    phase: NDArray[np.uint8],
    foam_by_phase: NDArray[np.float32],
    shade_by_phase: NDArray[np.float32],
    noise: NDArray[np.float32],
    gains: NDArray[np.float32],
    exposure: float,
    noise_scale: float,
    full: float,
    frame: NDArray[Any],
) -> None:
    """Fill `frame` with the scene: water and sand, foam where waves break, and noise."""
    for i in range(frame.size):
        foam = min(breaking[i] * foam_by_phase[phase[i]], 1.0)
        light = (
            (base[i] * shade_by_phase[phase[i]] * (1 - foam) + 0.92 * foam) * gains[i] * exposure
        )
        value = (light + noise[i] * noise_scale * math.sqrt(light + 0.01)) * full
        frame[i] = min(max(value + 0.5, 0.0), full)


class SurfZone:
    """The scene that a simulated camera sees.

    `colours` says which of R, G, B (0, 1, 2) or grey (3) each sample of a frame sees.
    """

    def __init__(self, x: NDArray[Any], y: NDArray[Any], colours: NDArray[Any], seed: int) -> None:
        """Make the scene's maps. `x` runs along the shore and `y` toward it, from 0 to 1."""
        random = np.random.default_rng(seed)
        shift = random.uniform(0, 2 * np.pi)
        x, y = x.astype(np.float32), y.astype(np.float32)
        offshore = 0.8 + 0.025 * np.sin(7 * x + shift) - y
        bar = 0.34 + 0.035 * np.sin(5 * x + shift)
        rip = 1 - 0.9 * np.exp(-(((x - 0.62) / 0.05) ** 2))
        breaking = 1.5 * rip * np.exp(-(((offshore - bar) / 0.06) ** 2))
        breaking += 1.3 * np.exp(-(((offshore - 0.025) / 0.028) ** 2))
        breaking *= random.uniform(0.75, 1.25, breaking.shape).astype(np.float32)
        stops = [-0.08, -0.01, 0.03, 0.7]
        base = np.zeros(colours.shape, np.float32)
        palette = np.stack([_SAND, _WET, _SHALLOW, _DEEP])
        for colour, levels in enumerate([*palette.T, palette.mean(axis=1)]):
            seen = colours == colour
            if seen.any():
                np.copyto(base, np.interp(offshore, stops, levels), "unsafe", seen)
        # Waves shorten as they shoal, and arrive a little obliquely. Dry sand has one fixed phase.
        cycles = 7.5 * np.sqrt(np.maximum(offshore, 0)) + 0.8 * x + 0.12 * np.sin(13 * x + 9 * y)
        phase = np.where(offshore > -0.02, 1 + cycles % 1 * (_PHASES - 1), 0)

        def flat(values: NDArray[Any], dtype: type) -> NDArray[Any]:
            return np.broadcast_to(values, colours.shape).astype(dtype).ravel()

        self._maps = flat(base, np.float32), flat(breaking, np.float32), flat(phase, np.uint8)
        self._colours = flat(colours, np.uint8)
        self._noise = random.standard_normal(colours.size + _NOISE_SPARE, np.float32)
        self._random = random
        self._balance: tuple[float, float] | None = None

    def draw(
        self,
        frame: NDArray[Any],
        time_s: float,
        exposure: float,
        gain: float,
        balance: tuple[float, float],
    ) -> None:
        """Draw the scene at `time_s` into `frame`.

        `exposure` 1 at unit `gain` is well exposed. `balance` multiplies red and blue.
        """
        if balance != self._balance:
            self._balance = balance
            self._gains = np.array([balance[0], 1, balance[1], 1], np.float32)[self._colours]
        behind_crest = (np.arange(_PHASES) / (_PHASES - 1) + time_s / 8 % 1) % 1
        foam = np.exp(-3.5 * behind_crest) * (0.85 + 0.25 * math.sin(time_s / 11 % (2 * math.pi)))
        shade = 1 + 0.13 * np.sin(2 * np.pi * behind_crest)
        foam[0], shade[0] = 0, 1
        noise = self._noise[self._random.integers(_NOISE_SPARE) :][: frame.size]
        render(
            *self._maps,
            foam.astype(np.float32),
            shade.astype(np.float32),
            noise,
            self._gains,
            float(exposure * gain),  # an int would be compiled apart
            0.012 * math.sqrt(gain),
            float(np.iinfo(frame.dtype).max),
            frame.reshape(-1),
        )
