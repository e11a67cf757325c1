"""What a simulated array sees."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pixelyard.protocol.array.detector import Detector

_SKY_E_PER_S = {"dark": 0.0, "stars": 300.0, "flat": 20_000.0}
_SEEING_SIGMA = 1.8
_STAR_RADIUS = 12
_STARS_PER_PIXEL = 500 / 2**20  # in the field, and as many again in the cluster
_CLUSTER_CENTRE = 15 / 32  # of the array's size
_CLUSTER_SIGMA = 45 / 512


@dataclass(frozen=True)
class View:
    """A scene, with the telescope's pointing and focus in pixels."""

    scene: str
    x: float = 0.0
    y: float = 0.0
    focus: float = 0.0


def light_e_per_s(detector: Detector, seed: int, view: View) -> NDArray[np.float64]:
    """Return the light that falls on each pixel."""
    light = np.full(detector.shape, _SKY_E_PER_S[view.scene])
    if view.scene == "stars":
        light += _stars(detector, seed, view)
    return light


def _stars(detector: Detector, seed: int, view: View) -> NDArray[np.float64]:
    """Return electrons per second from a cluster, which is the same for arrays of one size."""
    sky = np.zeros(detector.shape)
    margin = _STAR_RADIUS + 1
    if min(detector.shape) <= 2 * margin:
        return sky
    random = np.random.default_rng(seed)
    size = np.array(detector.shape)
    count = math.ceil(_STARS_PER_PIXEL * detector.pixels)
    in_field = random.uniform(0, size, (count, 2))
    in_cluster = random.normal(_CLUSTER_CENTRE * size, _CLUSTER_SIGMA * size, (count, 2))
    places = np.clip(np.concatenate([in_field, in_cluster]), margin, size - margin - 1)
    fluxes = 1500 * (1 + random.pareto(0.8, len(places)))
    sigma = math.hypot(_SEEING_SIGMA, view.focus)
    radius = math.ceil(_STAR_RADIUS * (sigma / _SEEING_SIGMA))
    offsets = np.arange(-radius, radius + 1)
    for (y, x), flux in zip(np.add(places, (view.y, view.x)), fluxes, strict=True):
        rows, columns = math.floor(y) + offsets, math.floor(x) + offsets
        squared = (rows[:, None] - y) ** 2 + (columns - x) ** 2
        profile = (1 + squared / (4 * sigma**2)) ** -3
        star = min(flux, 2e7) * profile / profile.sum()
        in_rows, in_columns = (rows >= 0) & (rows < size[0]), (columns >= 0) & (columns < size[1])
        sky[np.ix_(rows[in_rows], columns[in_columns])] += star[np.ix_(in_rows, in_columns)]
    return sky
