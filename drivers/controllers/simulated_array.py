"""A physical model of an infrared array, for any detector."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.controllers.simulated_sky import View, light_e_per_s
from pixelyard.imaging.array.corrections import DetectorCalibration, PerPixel, in_scan_order
from pixelyard.imaging.array.readout import output_numbers
from pixelyard.imaging.kernels import kernel
from pixelyard.protocol.array.detector import FULL_SCALE_ADU
from pixelyard.protocol.config.system import ArrayConfig

DARK_E_PER_S = 0.25
RESET_NOISE_E = 100.0
BIAS_ADU = 1500.0


@kernel
def expose(
    charge_e: NDArray[np.float32],
    rate_e: NDArray[np.float32],
    seconds: float,
    well_e: float,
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
        charge_e[i] = min(charge_e[i] + arrived, well_e)


class SimulatedArray:
    """A model of an array, which makes the pixels of simulated scans.

    Charge grows from each reset, and is not disturbed by reading. Reference pixels get none.

    The same seed gives the same reads. The defects draw on a generator of their own, so turning
    one on changes nothing else. Any thread may set `view`, which holds from the next reset.
    """

    def __init__(self, config: ArrayConfig, calibration: DetectorCalibration) -> None:
        self._detector = calibration.detector
        self._defects = config.defects
        gain = config.defects.gain_e_per_adu or calibration.gain_e_per_adu
        self._all_gains = self._in_read(_valid(gain))
        noise_e = self._in_read(_valid(config.defects.read_noise_e or calibration.cds_noise_e))
        self._all_noise_adu = noise_e / math.sqrt(2) / self._all_gains
        self._random = np.random.default_rng([config.seed, config.number])
        self._drift_random = np.random.default_rng([config.seed, config.number, 1])
        self.view, self._seed = View(config.scene), config.seed
        self._responses = self._response()
        self._darks = self._dark()
        self._look()
        self._all_bias_adu = self._padded(self._bias_adu_map(), BIAS_ADU).astype(np.float32).ravel()
        self._indices: NDArray[np.int32] | None = None
        self._reset: int | None = None
        self._age_s = 0.0
        one = np.ones(1, np.float32)
        expose(one.copy(), one, 1.0, 1.0, one, one)

    def read(
        self, indices: NDArray[np.int32], reset: int, since_reset_s: float, into: NDArray[Any]
    ) -> None:
        if reset != self._reset and self.view != self._seen:
            self._look()
            self._indices = None
        if indices is not self._indices:
            self._select(indices)
        is_first = reset != self._reset
        if is_first:
            self._reset, self._age_s = reset, 0.0
            self._charge_e = self._normal() * np.float32(RESET_NOISE_E)
        uniform = self._random.random(indices.size, np.float32)
        seconds, self._age_s = since_reset_s - self._age_s, since_reset_s
        well_e = self._detector.well_e
        expose(self._charge_e, self._rate_e, seconds, well_e, uniform, self._normal())
        adu = self._normal()
        adu *= self._noise_adu
        adu += self._bias_adu
        adu += self._compressed(self._charge_e / self._gain)
        if self._defects.drift_adu:
            adu += self._drift_adu()
        if is_first:
            adu += self._defects.first_read_adu * self._sees_light
        if self._detector.counts == "fall":
            np.subtract(FULL_SCALE_ADU, adu, out=adu)
        into[:] = np.clip(np.rint(adu, out=adu), 0, FULL_SCALE_ADU, out=adu)

    def _select(self, indices: NDArray[np.int32]) -> None:
        self._indices, self._reset = indices, None
        self._rate_e = self._all_rates_e[indices]
        self._bias_adu = self._all_bias_adu[indices]
        self._gain = in_scan_order(self._all_gains, indices)
        self._noise_adu = in_scan_order(self._all_noise_adu, indices)
        self._sees_light = self._rate_e > 0
        if self._defects.drift_adu:
            lines, along = np.indices(self._detector.shape)
            if self._detector.has_outputs_along_rows:
                lines, along = along, lines
            groups = 2 * output_numbers(self._detector) + along % 2
            self._rows = self._padded(lines, 0).ravel()[indices]
            self._column_groups = self._padded(groups, 0).ravel()[indices]

    def _padded(self, image: NDArray[Any], value: float) -> NDArray[Any]:
        """Return an image as a whole read, with `value` for any reference output."""
        read = np.full(self._detector.read_shape, value, image.dtype)
        read[self._detector.part_of_read] = image
        return read

    def _in_read(self, figure: PerPixel) -> PerPixel:
        if isinstance(figure, np.ndarray):
            return self._padded(figure, float(np.median(figure)))
        return figure

    def _normal(self) -> NDArray[np.float32]:
        return self._random.standard_normal(self._rate_e.size, np.float32)

    def _compressed(self, true_adu: NDArray[Any]) -> NDArray[Any]:
        """Return the counts c that are measured, where true = c + nonlinearity * c**2."""
        nonlinearity = self._defects.nonlinearity_per_adu
        if not nonlinearity:
            return true_adu
        return np.asarray(2 * true_adu / (1 + np.sqrt(1 + 4 * nonlinearity * true_adu)))

    def _drift_adu(self) -> NDArray[np.float64]:
        """Return a new level for each output, for its odd and even columns, and for each row."""
        random, detector = self._drift_random, self._detector
        by_output = random.normal(0, 1, detector.outputs).repeat(2)
        by_parity = random.normal(0, 0.5, 2 * detector.outputs)
        lines = detector.width if detector.has_outputs_along_rows else detector.height
        by_row = random.normal(0, 0.5, lines)
        levels = (by_output + by_parity)[self._column_groups] + by_row[self._rows]
        return np.asarray(self._defects.drift_adu * levels)

    def _look(self) -> None:
        """Work out each pixel's electrons per second, for the present view."""
        self._seen = view = self.view
        rates = light_e_per_s(self._detector, self._seed, view) * self._responses + self._darks
        left, right, bottom, top = self._detector.borders
        rates = np.pad(rates[self._detector.lit_part], ((bottom, top), (left, right)))
        self._all_rates_e = self._padded(rates, 0).astype(np.float32).ravel()

    def _response(self) -> NDArray[np.float64]:
        height, width = self._detector.shape
        y = np.linspace(-1, 1, height)[:, None]
        x = np.linspace(-1, 1, width)
        smooth = 1 - 0.08 * (x * x + y * y) + 0.02 * np.sin(3 * x + 2 * y)
        return np.asarray(smooth * self._random.normal(1, 0.02, (height, width)))

    def _dark(self) -> NDArray[np.float64]:
        pixels = self._detector.pixels
        dark = np.full(pixels, DARK_E_PER_S)
        hot = self._random.choice(pixels, pixels // 2000, replace=False)
        dark[hot] = 10 ** self._random.uniform(1.5, 3.5, hot.size)
        return dark.reshape(self._detector.shape)

    def _bias_adu_map(self) -> NDArray[np.float64]:
        """Return each pixel's bias. Each output has its own level, which stripes the columns."""
        detector = self._detector
        outputs = output_numbers(detector)
        if detector.order == "quadrants":  # the levels run left to right in every quadrant
            each = detector.outputs // 4
            outputs = outputs - outputs % each + np.arange(detector.width) % each
        levels = self._random.normal(0, 40, detector.outputs)
        return np.asarray(BIAS_ADU + levels[outputs] + self._random.normal(0, 15, detector.shape))


def _valid(figure: PerPixel) -> PerPixel:
    """Return a figure with a map's invalid pixels replaced by typical ones."""
    if not isinstance(figure, np.ndarray):
        return figure
    is_valid = figure > 0
    return np.where(is_valid, figure, np.median(figure[is_valid]))
