"""The HDUs of an array's image: its pixels, and the extensions that say how good they are."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.fits.fits_write import Hdu
from pixelyard.imaging.array.flags import Flags, blank_cards, count_cards
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.headers import MAP_UNIT, NO_UNIT, merged, squared_unit
from pixelyard.protocol.array.quality import INVALID, INVALID_IN_RAMP, QUALITY_CARDS

_NO_UNIT = Card("BUNIT", NO_UNIT)


def image_hdus(
    data: NDArray[Any],
    cards: list[Card],
    flags: Flags | None,
    variance: NDArray[np.float32] | None = None,
    carried_map: NDArray[np.int32] | None = None,
) -> list[Hdu]:
    """Return an image's HDUs: its pixels, and then its quality extensions.

    Only a ramp has a `variance`, which becomes NaN wherever the pixel is invalid.

    MASK and UNCERT are the names that astropy's CCDData looks for. The order is fixed, since
    readers may go by position.
    """
    if flags is None:
        flags = np.zeros(data.shape, np.uint8)
    invalid_bits = INVALID if variance is None else INVALID_IN_RAMP
    is_invalid = (flags & np.uint8(invalid_bits)).astype(bool)
    cards = merged(cards, count_cards(flags, invalid_bits), blank_cards(data.dtype, flags))
    primary = Hdu(data, cards)
    quality = Hdu(flags, [_NO_UNIT, *QUALITY_CARDS], "DQ")
    mask_cards = [_NO_UNIT, Card("COMMENT", "1 where DQ says that the pixel is not to be used.")]
    mask = Hdu(is_invalid.view(np.uint8), mask_cards, "MASK")
    maps = [] if carried_map is None else [map_hdu(carried_map)]
    if variance is None:
        return [primary, *maps, quality, mask]
    variance[is_invalid] = np.nan
    unit = str(next((card.value for card in cards if card.key == "BUNIT"), NO_UNIT))
    variance_cards = [Card("BUNIT", squared_unit(unit)), Card("UTYPE", "VarianceUncertainty")]
    deviation_cards = [Card("BUNIT", unit), Card("UTYPE", "StdDevUncertainty")]
    deviation = Hdu(np.sqrt(variance), deviation_cards, "UNCERT")
    return [primary, Hdu(variance, variance_cards, "VAR"), quality, *maps, mask, deviation]


def map_hdu(indices: NDArray[np.int32]) -> Hdu:
    return Hdu(indices, [Card("BUNIT", MAP_UNIT)], "MAP")


def cube_quality(dtype: np.dtype[Any], flags: Flags) -> tuple[list[Card], Hdu]:
    """Return a cube's header items and its DQ, from the `flags` of all its planes together."""
    about = Card("COMMENT", "A pixel has each flag that it has in any plane of the cube.")
    cards = count_cards(flags, INVALID) + blank_cards(dtype, flags)
    return cards, Hdu(flags, [_NO_UNIT, *QUALITY_CARDS, about], "DQ")
