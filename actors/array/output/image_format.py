"""How one destination turns an image into FITS: its pixel type, map and header."""

import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.fits.fits_quality import image_hdus
from pixelyard.drivers.formats.fits.fits_write import Hdu
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.imaging.array.convert import Converted, blank_value, converted
from pixelyard.imaging.array.flags import Flags, decoded_flags, joined
from pixelyard.imaging.array.readout import chosen_map, decoded, scan_map, scan_size
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.detector import Detector, ScanArea
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.headers import (
    MAP_UNIT,
    data_cards,
    merged,
    noise_cards,
    time_cards,
    unit_to_power,
)
from pixelyard.protocol.array.messages import Image, Timing

_RAMP_PLANES = 3


@lru_cache(2)
def _unpacked(bits: bytes, pixels: int) -> Flags:
    """Unpack a bit for each pixel into flags. Do not write to the result.

    A stream's reads are often saturated alike, and then share one array.
    """
    return np.unpackbits(np.frombuffer(bits, np.uint8), count=pixels)


@lru_cache(1)
def _whole_map(area: ScanArea, users_map: bytes) -> NDArray[np.int32]:
    return scan_map(area, chosen_map(area, users_map))


class ImageFormat:
    """Turns images into FITS as scripts have asked, on the destination's thread.

    What it returns is copied out of the pool.
    """

    def __init__(
        self,
        kind: str,
        detector: Detector,
        standing_cards: list[Card],
        pools: Pools,
        telemetry: Callable[[Timing | None, bool], list[Card]] = lambda timing, cube: [],
    ) -> None:
        self._is_for_dhs = kind in ("dhs", "ql")
        self._pools = pools
        self._telemetry = telemetry
        self._conversion: do.Conversion = "FP"
        self._area = ScanArea(detector)
        self._users_map = b""
        self._standing_cards = standing_cards
        self._state_cards: list[Card] = []
        self._target_cards: list[Card] = []
        self._items: list[Card] = []

    def run_step(self, step: do.Step) -> None:
        match step:
            case do.Convert(conversion):
                self._conversion = conversion
            case do.UseArea(area):
                self._area, self._users_map = area, b""
            case do.UseMap(indices):
                self._users_map = indices
            case do.UseCards(state, items):
                self._state_cards, self._items = state, items
            case _:
                raise TypeError(f"a destination has no step {type(step).__name__}")

    def use_target(self, target: do.Open) -> None:
        self._target_cards = []
        if self._is_for_dhs and target.target:
            self._target_cards = [Card("OBSID", target.target)]

    def header(
        self,
        cards: list[Card],
        timing: Timing | None,
        cube: bool,
        read_variances: float = 1.0,
        unit_power: int = 1,
    ) -> list[Card]:
        """Return an image's header.

        The user's own items, and then `cards`, prevail over the rest.
        """
        known = merged(
            self._standing_cards,
            self._unit_cards(unit_power),
            self._state_cards,
            self._target_cards,
            self._telemetry(timing, cube),
            self._items,
            cards,
        )
        if not any(card.key == "RDNOISE" for card in known):
            known += noise_cards(known, read_variances)
        return merged(known, time_cards(timing, time.time(), known, cube), self._items, cards)

    def plane(self, image: Image, conversion: do.Conversion | None) -> Converted:
        """Return an image's values and flags, converted and laid out for delivery."""
        pixels = self._pools.pixels(image.planes[0])
        data, clipped, flags = converted(pixels, conversion or self._conversion, self._is_for_dhs)
        flags = joined(flags, self._router_flags(image))
        indices, detector = self._map(), self._area.detector
        has_reference_output = indices.size < data.size == scan_size(self._area)
        if image.decode:
            shape = detector.shape
            if has_reference_output:
                indices, shape = _whole_map(self._area, self._users_map), detector.read_shape
            data = decoded(data, indices, shape)
            flags = decoded_flags(flags, indices, shape)
        elif has_reference_output:  # a MAP has no place for it
            data = data[: indices.size]
            flags = None if flags is None else flags[: indices.size]
        return Converted(data, clipped, flags)

    def hdus(self, image: Image, cards: list[Card], conversion: do.Conversion | None) -> list[Hdu]:
        data, clipped, flags = self.plane(image, conversion)
        cards = self.header(
            cards + image.cards, image.timing, False, image.read_variances, image.unit_power
        )
        if self._is_for_dhs and data.dtype.kind == "i":
            cards.append(Card("BLANK", blank_value(data.dtype), "stands for no value"))
        cards += data_cards(image.decode, clipped)
        return image_hdus(data, cards, flags, self._variance(image), self.map_to_carry(image, data))

    def map_hdus(self) -> list[Hdu]:
        return [Hdu(self._map().copy(), self.header([Card("BUNIT", MAP_UNIT)], None, cube=False))]

    def map_to_carry(self, image: Image, data: NDArray[Any]) -> NDArray[np.int32] | None:
        """Return the map that lets a file of undecoded data be decoded by itself, or else None."""
        if image.decode or data.size != self._map().size:
            return None
        return self._map().copy()

    def _unit_cards(self, power: int) -> list[Card]:
        return [
            Card("BUNIT", unit_to_power(str(card.value), power))
            for card in self._standing_cards
            if card.key == "BUNIT"
        ]

    def _router_flags(self, image: Image) -> Flags | None:
        if len(image.planes) > 1:
            return self._pools.pixels(image.planes[-1]).copy()
        if image.saturated:
            return _unpacked(image.saturated, image.planes[0].count)
        return None

    def _variance(self, image: Image) -> NDArray[np.float32] | None:
        if len(image.planes) != _RAMP_PLANES:
            return None
        variance = self._pools.pixels(image.planes[1])
        if image.decode:
            return decoded(variance, self._map(), self._area.detector.shape)
        return variance.copy()

    def _map(self) -> NDArray[np.int32]:
        return chosen_map(self._area, self._users_map)
