"""Loading an array's calibration: the numbers in its configuration, and the maps that it names."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.array.map_parts import Origin, part_for
from pixelyard.drivers.formats.fits.fits_read import FitsPlanes, read_image
from pixelyard.imaging.array.corrections import DetectorCalibration, PerPixel
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import ALADDIN3, FULL_SCALE_ADU, Detector
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.config.system import MAX_LINEARITY_TERMS, ArrayConfig
from pixelyard.protocol.errors import ConfigError, FormatError


def load_calibration(
    config: ArrayConfig, description: ArrayDescription, origin: Origin = None
) -> DetectorCalibration:
    """Load an array's calibration; or with an `origin`, that of a window.

    Raise ConfigError or FormatError if a map or a correction does not suit the detector.
    """
    detector = description.detector
    maps = _Maps(detector, origin)
    if config.reference_steps and not (any(detector.borders) or origin):
        raise ConfigError(f"reference: the detector {detector.name} has no reference border")
    gain = _positive(config.gain_e_per_adu, detector.gain_e_per_adu, maps)
    noise = _positive(config.read_noise_e, detector.cds_noise_e, maps)
    saturation: PerPixel = _usual_saturation_adu(description)
    if config.saturation_adu is not None:
        saturation = maps.number_or_map(config.saturation_adu)
    bias = None
    if config.bias_adu is not None:
        bias = maps.number_or_map(config.bias_adu)
    bad_pixels = None
    if config.bad_pixels:
        bad_pixels = _bad_pixels(Path(config.bad_pixels), maps)
    return DetectorCalibration(
        detector,
        gain_e_per_adu=gain,
        cds_noise_e=noise,
        saturation_adu=saturation,
        bias_adu=bias,
        reference_steps=config.reference_steps,
        reference_smoothing_rows=config.reference_smoothing_rows,
        linearity=_linearity(config.linearity, maps),
        bad_pixels=bad_pixels,
        figure_cards=_figure_cards(config, detector, gain, noise, saturation),
        correction_cards=_correction_cards(config, detector),
        origin=origin,
    )


@dataclass(frozen=True)
class _Maps:
    """Reads maps, and cuts each to the pixels that are read."""

    detector: Detector
    origin: Origin

    def number_or_map(self, given: float | str) -> PerPixel:
        if isinstance(given, str):
            return self.read(Path(given)).astype(np.float32)
        return float(given)

    def read(self, path: Path) -> NDArray[Any]:
        return self.cut(path, read_image(path))

    def cut(self, path: Path, image: NDArray[Any]) -> NDArray[Any]:
        return np.ascontiguousarray(image[part_for(path, image.shape, self.detector, self.origin)])


def _positive(given: float | str | None, usual: float, maps: _Maps) -> PerPixel:
    """Return the given number or map, or else the usual value.

    A map needs a pixel above zero. It may have others with no valid value, which a ramp gives no
    slope.
    """
    if given is None:
        return usual
    value = maps.number_or_map(given)
    if not np.any(value > 0):
        raise FormatError(f"{given}: no pixel has a value above zero")
    return value


def _usual_saturation_adu(description: ArrayDescription) -> float:
    detector = description.detector
    level = detector.saturation_adu
    if level is None:
        level = FULL_SCALE_ADU if np.dtype(description.dtype) == np.uint16 else math.inf
    if detector.counts == "fall":
        return FULL_SCALE_ADU - level
    return level


def _bad_pixels(path: Path, maps: _Maps) -> NDArray[np.bool_]:
    is_bad: NDArray[np.bool_] = maps.read(path) != 0
    if 2 * np.count_nonzero(is_bad) > is_bad.size:
        raise FormatError(f"{path}: marks most pixels as bad; a good pixel must be 0")
    return is_bad


def _linearity(given: tuple[float, ...] | str, maps: _Maps) -> NDArray[Any] | None:
    if not given:
        return None
    if not isinstance(given, str):
        return np.array(given, np.float64)
    planes = FitsPlanes(Path(given))
    try:
        if not 2 <= len(planes) <= MAX_LINEARITY_TERMS:
            raise FormatError(
                f"{given}: linearity needs a cube of 2 to {MAX_LINEARITY_TERMS} coefficients, "
                f"the constant first, and this has {len(planes)}"
            )
        stack = np.array([maps.cut(Path(given), planes[term]) for term in range(len(planes))])
    finally:
        planes.close()
    return stack.astype(np.result_type(stack.dtype, np.float32), copy=False)


def _typical(value: PerPixel) -> float:
    if not isinstance(value, np.ndarray):
        return value
    finite = value[np.isfinite(value)]
    if not finite.size:
        return math.inf
    return float(f"{np.median(finite):.6g}")


def _figure_cards(
    config: ArrayConfig, detector: Detector, gain: PerPixel, noise: PerPixel, saturation: PerPixel
) -> list[Card]:
    """Return the header items that state the detector, gain, noise and saturation.

    The Aladdin is not named: readers take a header with no DETECTOR to mean it.
    """
    cards = [Card("GAIN", _typical(gain), "[e-/ADU] from the configuration")]
    if detector != ALADDIN3:
        cards.append(Card("DETECTOR", detector.name, "kind of array"))
        cards.append(Card("DETWIDTH", detector.width, "columns of the whole array"))
        cards.append(Card("DETHEIGH", detector.height, "rows of the whole array"))
        cards.append(Card("DETOUTS", detector.outputs, "outputs of the array"))
        cards.append(Card("DETCOUNT", detector.counts, "what raw counts do in light"))
    if detector.reference_output != "none":
        cards.append(Card("DETREF", detector.reference_output, "reference output in raw reads"))
    cards.append(Card("CDSNOISE", _typical(noise), "[e-] noise of a pair of reads"))
    if math.isfinite(_typical(saturation)):
        cards.append(Card("SATURATE", _typical(saturation), "[ADU] in a raw read"))
    for key, given, what in (
        ("GAINFILE", config.gain_e_per_adu, "GAIN"),
        ("NOISFILE", config.read_noise_e, "CDSNOISE"),
        ("SATFILE", config.saturation_adu, "SATURATE"),
    ):
        if isinstance(given, str):
            cards.append(Card(key, Path(given).name, f"{what} is this map's median"))
    return cards


def _correction_cards(config: ArrayConfig, detector: Detector) -> list[Card]:
    cards = []
    if config.bias_adu is not None:
        cards.append(Card("BIASCORR", _shown(config.bias_adu), "subtracted from each read"))
    if detector.counts == "fall":
        cards.append(Card("INVERTED", True, "falling counts were made to rise"))
    if config.linearity:
        cards.append(Card("LINCORR", _shown(config.linearity), "linearity, constant first"))
    if config.bad_pixels:
        cards.append(Card("MASKCORR", _shown(config.bad_pixels), "its bad pixels are NaN"))
    return cards


def _shown(given: str | float | tuple[float, ...]) -> str:
    if isinstance(given, str):
        return Path(given).name
    return " ".join(f"{number:.15g}" for number in np.atleast_1d(given))
