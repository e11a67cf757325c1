"""Loading an array's calibration: the numbers in its configuration, and the maps that it names."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.fits.fits_read import FitsPlanes, read_image
from pixelyard.imaging.array.corrections import DetectorCalibration, PerPixel
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import ALADDIN3, FULL_SCALE_ADU, Detector
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.config.system import MAX_LINEARITY_TERMS, ArrayConfig
from pixelyard.protocol.errors import ConfigError, FormatError


def load_calibration(config: ArrayConfig, description: ArrayDescription) -> DetectorCalibration:
    """Load an array's calibration.

    Raise ConfigError or FormatError if a map or a correction does not suit the detector.
    """
    detector = description.detector
    if config.reference_steps and not detector.reference_border:
        raise ConfigError(f"reference: the detector {detector.name} has no reference border")
    gain = _positive(config.gain_e_per_adu, detector.gain_e_per_adu, detector)
    noise = _positive(config.read_noise_e, detector.cds_noise_e, detector)
    saturation: PerPixel = _usual_saturation_adu(description)
    if config.saturation_adu is not None:
        saturation = _number_or_map(config.saturation_adu, detector)
    bias = None
    if config.bias_adu is not None:
        bias = _number_or_map(config.bias_adu, detector)
    bad_pixels = None
    if config.bad_pixels:
        bad_pixels = _bad_pixels(Path(config.bad_pixels), detector)
    return DetectorCalibration(
        detector,
        gain_e_per_adu=gain,
        cds_noise_e=noise,
        saturation_adu=saturation,
        bias_adu=bias,
        reference_steps=config.reference_steps,
        reference_smoothing_rows=config.reference_smoothing_rows,
        linearity=_linearity(config.linearity, detector),
        bad_pixels=bad_pixels,
        figure_cards=_figure_cards(config, detector, gain, noise, saturation),
        correction_cards=_correction_cards(config, detector),
    )


def _number_or_map(given: float | str, detector: Detector) -> PerPixel:
    if isinstance(given, str):
        return read_image(Path(given), detector.shape).astype(np.float32)
    return float(given)


def _positive(given: float | str | None, usual: float, detector: Detector) -> PerPixel:
    """Return the given number or map, or else the usual value.

    A map needs a pixel above zero. It may have others with no valid value, which a ramp gives no
    slope.
    """
    if given is None:
        return usual
    value = _number_or_map(given, detector)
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


def _bad_pixels(path: Path, detector: Detector) -> NDArray[np.bool_]:
    is_bad: NDArray[np.bool_] = read_image(path, detector.shape) != 0
    if 2 * np.count_nonzero(is_bad) > is_bad.size:
        raise FormatError(f"{path}: marks most pixels as bad; a good pixel must be 0")
    return is_bad


def _linearity(given: tuple[float, ...] | str, detector: Detector) -> NDArray[Any] | None:
    if not given:
        return None
    if not isinstance(given, str):
        return np.array(given, np.float64)
    planes = FitsPlanes(Path(given), detector.shape)
    try:
        if not 2 <= len(planes) <= MAX_LINEARITY_TERMS:
            raise FormatError(
                f"{given}: linearity needs a cube of 2 to {MAX_LINEARITY_TERMS} coefficients, "
                f"the constant first, and this has {len(planes)}"
            )
        stack = np.array([planes[term] for term in range(len(planes))])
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
        cards.append(Card("DETCOUNT", detector.counts, "what raw counts do in light"))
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
