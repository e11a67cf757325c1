"""Gives the turns that name a pixel instrument their pixels and coordinates."""

import time
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.camera.demon.distributor import FrameDistributor
from pixelyard.actors.camera.demon.requests import RequestLinks
from pixelyard.actors.camera.placement.turn_placer import TurnPlacer, noted
from pixelyard.actors.camera.schedule.slots import CollectionSlot
from pixelyard.protocol.camera.messages import Collection, Placement
from pixelyard.protocol.errors import explain

_LAST_LOOK_S = 20.0  # before a turn's start; longer than a hung disk is waited for


class TurnPlacements:
    """Keeps the pixel instruments of planned turns placed.

    It runs on the demon's thread, and reads and projects on others.
    A turn is placed when it is planned, and again just before it starts, with the newest levels.
    Only that last look warns, or refuses a turn for which no earlier placement can serve.
    """

    def __init__(
        self,
        site_file: Path,
        frames: FrameDistributor,
        links: RequestLinks,
        save: Callable[[Collection], object],
        refuse: Callable[[Collection, Exception], object],
    ) -> None:
        self._placer = TurnPlacer(site_file)
        self._frames = frames
        self._links = links
        self._save = save
        self._refuse = refuse
        self._latest: dict[str, tuple[bytes, Placement]] = {}  # for each series
        self._before_last_look: list[CollectionSlot] = []

    def remember(self, collection: Collection) -> None:
        """Keep the placement of an earlier process's turn, in case the site file cannot be read."""
        if collection.placement:
            placement = replace(collection.placement, note="")
            self._latest.setdefault(collection.series, (collection.pixels, placement))

    def add(self, slot: CollectionSlot) -> None:
        """Start placing a turn, whose collection's `list_name` names the pixel instrument."""
        if slot.collection.series in self._latest:
            self._use(slot, *self._fallback(slot, "the site file was not read in time"))
        slot.waiting = not slot.collection.pixels
        if _is_near(slot):
            self._look(slot, is_last=True)
        else:
            self._before_last_look.append(slot)
            self._look(slot, is_last=False)

    def tick(self) -> None:
        """Take the last look for each turn that is about to start."""
        slots = list(filter(self._is_unbegun, self._before_last_look))
        self._before_last_look = []
        for slot in slots:
            if _is_near(slot):
                self._look(slot, is_last=True)
            else:
                self._before_last_look.append(slot)

    def _look(self, slot: CollectionSlot, is_last: bool) -> None:
        turn, description = slot.collection, self._frames.description

        def read() -> tuple[bytes, Placement]:
            return self._placer.place(turn.list_name, turn.camera, turn.start_s, description)

        def use(placed: tuple[bytes, Placement]) -> None:
            self._latest[turn.series] = placed[0], replace(placed[1], note="")
            self._use(slot, *placed)
            if is_last:
                self._warn(slot)

        def failed(error: Exception) -> None:
            if not is_last:
                return
            if self._has_fallback(slot):
                self._use(slot, *self._fallback(slot, explain(error)))
                self._warn(slot)
            elif self._is_unbegun(slot):
                self._frames.schedule.remove(slot)
                self._refuse(slot.collection, error)

        self._links.replier.run_io_then(read, use, failed)

    def _has_fallback(self, slot: CollectionSlot) -> bool:
        if slot.collection.series not in self._latest:
            return False
        description = self._frames.description
        _, placement = self._latest[slot.collection.series]
        return description is None or description.full_size == placement.sensor

    def _fallback(self, slot: CollectionSlot, why: str) -> tuple[bytes, Placement]:
        pixels, placement = self._latest[slot.collection.series]
        return pixels, noted(placement, f"the last good pixels and level are used: {why}")

    def _use(self, slot: CollectionSlot, pixels: bytes, placement: Placement) -> None:
        placed = replace(slot.collection, pixels=pixels, placement=placement)
        if self._is_unbegun(slot) and placed != slot.collection:
            slot.collection = placed
            self._save(placed)
        slot.waiting = False

    def _warn(self, slot: CollectionSlot) -> None:
        placement = slot.collection.placement
        if placement and placement.note:
            text = f"{placement.instrument} at {slot.collection.start_s:.0f}: {placement.note}"
            self._links.reporter.note("pixels", text, "warning")

    def _is_unbegun(self, slot: CollectionSlot) -> bool:
        return slot in self._frames.schedule and not slot.begun


def _is_near(slot: CollectionSlot) -> bool:
    return slot.collection.start_s - time.time() <= _LAST_LOOK_S
