"""What a maker's cameras do that their features do not say."""

import math
from collections.abc import Callable
from typing import NamedTuple


class Units(NamedTuple):
    """Conversions between a number of the camera's, such as a GainRaw code, and ours."""

    to_ours: Callable[[float], float]
    to_theirs: Callable[[float], float]


class Habits(NamedTuple):
    """How a maker's cameras depart from the standard. The defaults follow it."""

    stamps_end_of_exposure: bool = False
    flip_moves_bayer: bool = False  # even where the format keeps its name
    low_bits_in_16: int = 0  # the depth of a "16-bit" format whose samples are in the low bits
    gain_law: Units | None = None


def _linear(db_per_code: float) -> Units:
    return Units(lambda code: code * db_per_code, lambda db: db / db_per_code)


def _ratio(unity_code: int) -> Units:
    return Units(
        lambda code: 20 * math.log10(max(code, 1) / unity_code),
        lambda db: unity_code * 10 ** (db / 20),
    )


# From Basler's manuals for the ace GigE (AW000893) and the pilot. The law differs by sensor.
_BASLER_GAIN_LAWS = {("acA2000-50g", "acA2040-25g"): _ratio(32), ("piA",): _linear(0.0359)}


def habits_of(vendor: str, model: str) -> Habits:
    """Return what is known of a vendor's model, or the standard's behaviour."""
    vendor = vendor.lower()
    if "flir" in vendor or "point grey" in vendor:
        return Habits(stamps_end_of_exposure=True, flip_moves_bayer=True)
    if "basler" in vendor:
        laws = (law for models, law in _BASLER_GAIN_LAWS.items() if model.startswith(models))
        return Habits(low_bits_in_16=12, gain_law=next(laws, None))
    return Habits()
