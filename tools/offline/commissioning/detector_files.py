"""The maps, the configuration and the summary that `pixelyard characterise` writes."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard import __version__
from pixelyard.drivers.formats.fits.fits_write import Hdu, write_fits
from pixelyard.imaging.commissioning.bad_pixels import REASONS
from pixelyard.imaging.commissioning.characterisation import Characterisation
from pixelyard.imaging.commissioning.statistics import Figure
from pixelyard.protocol.array.detector import Detector, DetectorConfig, choose_detector
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.config.system import ArrayConfig

SUMMARY_VERSION = 1
# Each figure's name and unit, in the order that they are shown.
LABELS = {
    "gain_e_per_adu": ("Gain", "e-/ADU"),
    "read_noise_e": ("Read noise, CDS", "e-"),
    "read_noise_adu": ("Read noise, CDS", "ADU"),
    "dark_e_per_s": ("Dark current", "e-/s"),
    "bias_adu": ("Bias", "ADU"),
    "full_adu": ("Full well, above the bias", "ADU"),
    "well_e": ("Full well", "e-"),
    "nonlinearity_percent": ("Signal lost at the last usable read", "%"),
    "coupling_in_row_percent": ("Coupling to a neighbour in the row", "%"),
    "coupling_in_column_percent": ("Coupling to a neighbour in the column", "%"),
}


def figure_text(figure: Figure, unit: str) -> str:
    """Return a figure to as many places as its error deserves."""
    if math.isnan(figure.value):
        return "not measured"
    if not figure.error > 0:
        return f"{figure.value:.5g} {unit}"
    places = min(max(1 - math.floor(math.log10(figure.error)), 0), 6)
    return f"{figure.value:.{places}f} +- {figure.error:.{places}f} {unit}"


def bad_counts(found: Characterisation) -> dict[str, int]:
    counts = {name: int(np.count_nonzero(found.reasons & bit)) for bit, name in REASONS.items()}
    return counts | {"all": int(np.count_nonzero(found.reasons))}


def summary(found: Characterisation, notes: list[str]) -> dict[str, Any]:
    """Return the results for JSON. What is not known is NaN, which msgspec writes as null."""
    gain = found.figures["gain_e_per_adu"]
    fowler = {pairs: each.times(gain) for pairs, each in found.fowler_noise_adu.items()}
    return {
        "version": SUMMARY_VERSION,
        **{key: float(found.figures[key].value) for key in LABELS},
        "errors": {key: float(found.figures[key].error) for key in LABELS},
        "output_gains": [each._asdict() for each in found.output_gains],
        "fowler_noise_e": [{"pairs": pairs, **each._asdict()} for pairs, each in fowler.items()],
        "linearity": found.polynomial.tolist(),
        "bad_pixels": bad_counts(found),
        "notes": notes,
    }


def write_detector_files(found: Characterisation, array: ArrayConfig, directory: Path) -> None:
    """Write the maps, and a `detector.toml` that names them."""

    def written(name: str, image: NDArray[Any] | None, unit: str, *more: Card) -> str | None:
        if image is None:
            return None
        cards = [Card("CREATOR", f"pixelyard {__version__} characterise"), Card("BUNIT", unit)]
        if image.dtype.kind == "f":
            image = image.astype(np.float32)
        write_fits(directory / f"{name}.fits", [Hdu(image, [*cards, *more])])
        return f"{name}.fits"

    written("dark_current", found.dark_adu_per_s, "adu/s")
    written("response", found.response, "1")
    reasons = [Card("COMMENT", f"Bit {bit}: {name}") for bit, name in REASONS.items()]
    gain, terms = found.figures["gain_e_per_adu"].value, found.linearity
    keys: dict[str, object] = {
        "number": array.number,
        "driver": "sim",
        "detector": _detector_table(found.detector),
        "gain_e_per_adu": written("gain", found.gain_map, "electron/adu"),
        "read_noise_e": written("read_noise", found.noise_map_e, "electron"),
        "bias_adu": written("bias", found.bias_adu, "adu"),
        "saturation_adu": written("saturation", found.saturation_adu, "adu"),
        "bad_pixels": written("bad_pixels", found.reasons, "1", *reasons),
    }
    if found.gain_map is None and gain > 0:
        keys["gain_e_per_adu"] = float(f"{gain:.5g}")
    if terms is not None:
        keys["linearity"] = terms.tolist() if terms.ndim == 1 else written("linearity", terms, "1")
    if array.reference_steps:
        keys["reference"] = array.reference
        keys["reference_smoothing_rows"] = array.reference_smoothing_rows
    lines = [
        "# Measured by pixelyard characterise, for `pixelyard reduce --config`.",
        "# To observe with it, put your own driver and its keys in the place of sim.",
        "[[array]]",
        *(f"{key} = {_toml(value)}" for key, value in keys.items() if value is not None),
    ]
    (directory / "detector.toml").write_text("\n".join([*lines, ""]))


def _detector_table(detector: Detector) -> dict[str, object]:
    """Return the ways in which a detector differs from the one that it is like."""
    like = choose_detector(
        DetectorConfig(detector.name), detector.shape if detector.name == "plain" else None
    )
    keys = [key for key in DetectorConfig.__struct_fields__ if key != "like"]
    table = {k: getattr(detector, k) for k in keys if getattr(detector, k) != getattr(like, k)}
    return {"like": detector.name, "width": detector.width, "height": detector.height} | table


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    return json.dumps(value)
