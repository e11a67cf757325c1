"""How one destination turns an image into FITS: its pixel type, map and header."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.files.fits_write import Hdu
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.imaging.array.convert import converted
from pixelyard.imaging.array.readout import chosen_map, decoded
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.detector import Detector, ScanArea
from pixelyard.protocol.array.headers import QUALITY_CARDS, data_cards, merged, time_cards
from pixelyard.protocol.array.messages import Image, Timing
from pixelyard.protocol.fits_keys import Card

_RAMP_PLANES = 3


class ImageFormat:
    """Holds what scripts have set, on the destination's thread. What it gives is copied."""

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

    def header(self, cards: list[Card], timing: Timing | None, cube: bool) -> list[Card]:
        """The user's own items, and then `cards`, prevail over all others."""
        known = merged(
            self._standing_cards,
            self._state_cards,
            self._target_cards,
            self._telemetry(timing, cube),
            self._items,
            cards,
        )
        return merged(known, time_cards(timing, time.time(), known, cube), self._items, cards)

    def plane(
        self, image: Image, index: int, conversion: do.Conversion | None
    ) -> tuple[NDArray[Any], int]:
        """With how many of its pixels the conversion clipped."""
        pixels = self._pools.pixels(image.planes[index])
        data, clipped = converted(pixels, conversion or self._conversion)
        if image.decode:
            data = decoded(data, self._map(), self._area.detector.shape)
        return data, clipped

    def hdus(self, image: Image, cards: list[Card], conversion: do.Conversion | None) -> list[Hdu]:
        data, clipped = self.plane(image, 0, conversion)
        cards = self.header(cards + image.cards, image.timing, cube=False)
        if self._is_for_dhs and data.dtype.kind == "i":
            blank = int(np.iinfo(data.dtype).min)
            np.maximum(data, blank + 1, out=data)
            cards.append(Card("BLANK", blank, "no pixel has this value"))
        hdus = [Hdu(data, cards + data_cards(image.decode, clipped))]
        if len(image.planes) == _RAMP_PLANES:
            hdus.append(Hdu(self.plane(image, 1, "FP")[0], [], "VAR"))
            hdus.append(Hdu(self.plane(image, 2, "NONE")[0], QUALITY_CARDS, "DQ"))
        carried_map = self.map_to_carry(image, data)
        if carried_map is not None:
            hdus.append(Hdu(carried_map, [], "MAP"))
        return hdus

    def map_hdus(self) -> list[Hdu]:
        return [Hdu(self._map().copy(), self.header([Card("BUNIT", "index")], None, cube=False))]

    def map_to_carry(self, image: Image, data: NDArray[Any]) -> NDArray[np.int32] | None:
        """Undecoded data carries its map, so that the file can be decoded by itself."""
        if image.decode or data.size != self._map().size:
            return None
        return self._map().copy()

    def _map(self) -> NDArray[np.int32]:
        return chosen_map(self._area, self._users_map)
