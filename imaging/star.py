"""A star's centre, width, flux and peak."""

import math
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from pixelyard.imaging.commissioning.statistics import level_and_spread
from pixelyard.protocol.errors import CommandError

SEARCH_PX = 6
MAX_FWHM_PX = 40
_REACH_PX = 6 * MAX_FWHM_PX
_FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
# In units of the FWHM:
_FIT_RADIUS, _APERTURE_RADIUS, _SKY_RADII = 1.5, 3.0, (4.0, 6.0)
_LEAST_FWHM_PX = 1.0
_MOST_GROWTH = 1.25
_LEAST_SIGMAS = 5
_FLAT_TOP_PIXELS = 4
_NEIGHBOUR_SHARE = 0.03  # of the peak
_LOPSIDED_SHARE = 0.08  # of the peak; real optics are a little lopsided too
_RING_PARTS = 6
_UNEVEN_RING = 4  # times the variance among its parts that noise explains

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Star:
    """A measured star, in pixels and the image's unit. The first pixel's centre is at 0, 0."""

    x: float
    y: float
    fwhm: float  # of the Gaussian that fits its core
    flux: float  # within `aperture`, above the background; negative for a subtracted star
    flux_error: float
    peak: float  # its highest pixel, above the background
    background: float
    aperture: float  # a radius
    saturated: bool
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        place = f"x {self.x:.2f}, y {self.y:.2f}, FWHM {self.fwhm:.2f} px"
        light = f"flux {self.flux:.6g} +- {self.flux_error:.3g}, peak {self.peak:.6g}"
        return "; ".join([f"{place}, {light}", *self.warnings])


def measure_star(
    image: NDArray[Any],
    x: float,
    y: float,
    is_saturated: NDArray[np.bool_] | None = None,
    variance: NDArray[Any] | None = None,
    electrons_per_unit: float | None = None,
) -> Star:
    """Measure the star that is strongest near x, y. Raise CommandError if there is none.

    Its own photon noise is known from a `variance` image, or else from `electrons_per_unit`.
    """
    if image.ndim != 2:
        raise CommandError("a star is measured in one image, of rows and columns")
    if not (-1 < x < image.shape[1] and -1 < y < image.shape[0]):
        raise CommandError(f"{x:g}, {y:g} is outside the {image.shape[1]}x{image.shape[0]} image")
    left, bottom = max(round(x) - _REACH_PX, 0), max(round(y) - _REACH_PX, 0)
    part = slice(bottom, round(y) + _REACH_PX), slice(left, round(x) + _REACH_PX)
    stamp = _Stamp(image[part].astype(np.float64), left, bottom)
    try:
        fit = stamp.fit_near(x, y)
    except CommandError as error:
        raise CommandError(f"no star near {x:g}, {y:g}: {error}") from None
    flags = None if is_saturated is None else is_saturated[part]
    return stamp.star(fit, flags, None if variance is None else variance[part], electrons_per_unit)


@dataclass(frozen=True)
class _Gaussian:
    """A round profile, above the background."""

    x: float
    y: float
    fwhm: float
    height: float

    def at(self, x: Floats, y: Floats) -> Floats:
        squared = (x - self.x) ** 2 + (y - self.y) ** 2
        return np.asarray(self.height * np.exp(-squared * (_FWHM_PER_SIGMA / self.fwhm) ** 2 / 2))


class _Stamp:
    """The part of an image around a star, with each pixel's coordinates."""

    def __init__(self, values: Floats, left: int, bottom: int) -> None:
        self._values = values
        self._is_valid = np.isfinite(values)
        self._y, self._x = np.indices(values.shape, float) + np.reshape([bottom, left], (2, 1, 1))

    def fit_near(self, x: float, y: float) -> _Gaussian:
        fit = self._first_guess(x, y)
        widest = _MOST_GROWTH * fit.fwhm  # or in a crowd it grows until it takes in a neighbour
        for _ in range(3):  # the pixels that are used depend on the width
            fit = self._refit(replace(fit, fwhm=min(fit.fwhm, widest)))
        if not _LEAST_FWHM_PX < fit.fwhm < MAX_FWHM_PX:
            raise CommandError(f"what is there is {fit.fwhm:.2g} pixels wide")
        if math.hypot(fit.x - x, fit.y - y) > SEARCH_PX + fit.fwhm:
            raise CommandError(f"the nearest is at {fit.x:.0f}, {fit.y:.0f}")
        light_sigma = self._sky(fit)[1] / (fit.fwhm / _FWHM_PER_SIGMA * math.sqrt(math.pi))
        if not abs(fit.height) > _LEAST_SIGMAS * light_sigma:
            raise CommandError("nothing stands out from the noise")
        return fit

    def _radii(self, x: float, y: float) -> Floats:
        return np.asarray(np.hypot(self._x - x, self._y - y))

    def _first_guess(self, x: float, y: float) -> _Gaussian:
        """Take the strongest pixel of a smoothed image, so that a hot pixel is passed over."""
        radii = self._radii(x, y)
        level = level_and_spread(self._values[radii < 8 * SEARCH_PX])[0]
        smooth = cv2.medianBlur(np.where(self._is_valid, self._values - level, 0).astype("f4"), 3)
        smooth = cv2.GaussianBlur(smooth, (0, 0), 1)
        is_peak = abs(smooth) == cv2.dilate(abs(smooth), np.ones((3, 3)))  # not a neighbour's slope
        best = np.where(radii <= SEARCH_PX, abs(smooth) * np.where(is_peak, 1, 1e-6), -1).argmax()
        height = float(smooth.flat[best])
        if not abs(height) > 0:
            raise CommandError("the image is blank there")
        from_best = self._radii(self._x.flat[best], self._y.flat[best])
        fwhm = 2 * from_best[smooth / height <= 0.5].min(initial=MAX_FWHM_PX)
        return _Gaussian(self._x.flat[best], self._y.flat[best], min(fwhm, MAX_FWHM_PX), height)

    def _refit(self, fit: _Gaussian) -> _Gaussian:
        radius = min(max(_FIT_RADIUS * fit.fwhm, 3), 2 * MAX_FWHM_PX)
        used = self._is_valid & (self._radii(fit.x, fit.y) <= radius)
        x, y, light = self._x[used], self._y[used], self._values[used] - self._sky(fit)[0]
        if light.size < 6 or not np.isfinite(light).all():
            raise CommandError("too few pixels there have a value")
        start = fit.x, fit.y, fit.fwhm, fit.height
        found = least_squares(lambda p: _Gaussian(*p).at(x, y) - light, start, x_scale="jac").x
        return _Gaussian(float(found[0]), float(found[1]), abs(float(found[2])), float(found[3]))

    def _ring(self, fit: _Gaussian) -> NDArray[np.bool_]:
        """Return the background's pixels: a ring, or if that is too few, all outside the core."""
        widths = self._radii(fit.x, fit.y) / max(fit.fwhm, 2)
        ring = self._is_valid & (widths > _SKY_RADII[0]) & (widths < _SKY_RADII[1])
        return np.asarray(ring if ring.sum() >= 20 else self._is_valid & (widths > _FIT_RADIUS))

    def _sky(self, fit: _Gaussian) -> tuple[float, float, int]:
        """Return the background, its scatter and the number of its pixels."""
        ring = self._values[self._ring(fit)]
        return (*level_and_spread(ring), ring.size)

    def _unevenness(self, fit: _Gaussian, scatter: float) -> float:
        """Return the variance among parts of the ring, if noise does not explain it, or else 0.

        Each part is two opposite sectors, so that a slope, which does no harm, cancels.
        """
        ring = self._ring(fit)
        half_turns = np.arctan2(self._y[ring] - fit.y, self._x[ring] - fit.x) / math.pi
        numbers = np.floor(half_turns * _RING_PARTS) % _RING_PARTS
        parts = [self._values[ring][numbers == number] for number in np.unique(numbers)]
        if len(parts) < 2:
            return 0.0
        variance = float(np.var([level_and_spread(part)[0] for part in parts], ddof=1))
        from_noise = scatter**2 * np.mean([1 / part.size for part in parts])
        return variance if variance > _UNEVEN_RING * from_noise else 0.0

    def _has_neighbour(self, fit: _Gaussian, rest: Floats, top: float, scatter: float) -> bool:
        """Whether what the fit leaves shows other light: far out, or on one side of the core."""
        rest = rest.astype(np.float32)
        widths = self._radii(fit.x, fit.y) / fit.fwhm
        wings = cv2.medianBlur(abs(rest), 3)[(widths > 2) & (widths < _APERTURE_RADIUS)]
        if (wings > _NEIGHBOUR_SHARE * top + 3 * scatter).any():
            return True
        centre = fit.x - self._x[0, 0], fit.y - self._y[0, 0]
        turned = cv2.warpAffine(rest, cv2.getRotationMatrix2D(centre, 180, 1), rest.shape[::-1])
        lopsided = rest - turned
        smooth = cv2.medianBlur(lopsided, 3)
        core_noise = level_and_spread((lopsided - smooth)[widths < 1.5])[1]
        return bool((abs(smooth[widths <= 2]) > _LOPSIDED_SHARE * top + 2 * core_noise).any())

    def star(
        self,
        fit: _Gaussian,
        is_saturated: NDArray[np.bool_] | None,
        variance: NDArray[Any] | None,
        electrons_per_unit: float | None,
    ) -> Star:
        background, scatter, sky_pixels = self._sky(fit)
        radii, aperture = self._radii(fit.x, fit.y), _APERTURE_RADIUS * fit.fwhm
        weights = (aperture + 0.5 - radii).clip(0, 1)  # a pixel on the rim counts in part
        model = fit.at(self._x, self._y)
        light = np.where(self._is_valid, self._values - background, model)
        flux, area = float((weights * light).sum()), float(weights.sum())
        flux_variance = scatter**2 * area * (1 + area / sky_pixels)
        flux_variance += self._unevenness(fit, scatter) * area**2 / 2
        if variance is not None:
            is_sky = (radii > aperture) & (radii < _SKY_RADII[1] * fit.fwhm)
            own = np.nan_to_num(variance - level_and_spread(variance[is_sky])[0])
            flux_variance += max(float((weights * own).sum()), 0)
        elif electrons_per_unit:
            flux_variance += abs(flux) / electrons_per_unit
        is_core = radii <= max(fit.fwhm, 1.5)
        rising = math.copysign(1, fit.height) * light
        top = rising[is_core].max()
        saturated = np.count_nonzero(rising[is_core] == top) > _FLAT_TOP_PIXELS
        if is_saturated is not None:
            saturated |= bool(is_saturated[radii <= _FIT_RADIUS * fit.fwhm].any())
        doubts = {
            "it is saturated": saturated,
            "pixels with no value were filled in": (~self._is_valid & (radii < 2 * fit.fwhm)).any(),
            "the aperture leaves the image": area < 0.97 * math.pi * aperture**2,
            "other light is in the aperture": self._has_neighbour(fit, light - model, top, scatter),
        }
        warnings = tuple(text for text, is_so in doubts.items() if is_so)
        shape = fit.x, fit.y, fit.fwhm
        peak = math.copysign(float(top), fit.height)
        error = math.sqrt(flux_variance)
        return Star(*shape, flux, error, peak, background, aperture, bool(saturated), warnings)
