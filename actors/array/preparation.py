"""What is checked and loaded between a `go` and its first reset."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pixelyard.actors.array.state import ArrayState
from pixelyard.drivers.array import preflight
from pixelyard.drivers.array.darks_and_flats import load_dark_or_flat
from pixelyard.drivers.files.access import resolve_path
from pixelyard.imaging.array.readout import chosen_map, pixels_in
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import ScanArea
from pixelyard.protocol.array.headers import sequence_cards
from pixelyard.protocol.array.plan import Plan
from pixelyard.protocol.array.router_scripts import DARK, FLAT
from pixelyard.protocol.config import ArrayConfig, Config
from pixelyard.protocol.fits_keys import Card
from pixelyard.protocol.messages import Call


@dataclass(frozen=True)
class PreparedGo:
    """`images` are a dark and a flat, by their buffers. `warnings` are events' kinds and texts."""

    plan: Plan
    images: dict[int, NDArray[np.float64]]
    warnings: list[tuple[str, str]]


class GoPreparation:
    """It changes nothing about the array. Only `prepare` touches a disk, on any thread."""

    def __init__(self, config: Config, array: ArrayConfig, description: ArrayDescription) -> None:
        self._config = config
        self._array = array
        self._description = description

    def plan(self, state: ArrayState, call: Call) -> Plan:
        settings, description = state.settings, self._description
        read_us = description.read_period_us(pixels_in(state.area))
        cards = sequence_cards(settings, read_us, description.simulated, description.unit)
        if call.start_id:
            cards.append(Card("STARTID", call.start_id, "shared by arrays started together"))
        targets = dict(settings.destination)
        if self._config.has_viewers:
            targets["ql"] = ""
        for kind in {"dhs", "ql"} & targets.keys():
            targets[kind] = settings.sequence
        return Plan(settings, read_us, targets, cards, call.together_at)

    def resolved(self, targets: dict[str, str], trusted: bool) -> dict[str, str]:
        return {
            kind: preflight.resolve_target(self._config, self._array.number, kind, target, trusted)
            for kind, target in targets.items()
        }

    def prepare(self, plan: Plan, area: ScanArea, users_map: bytes, trusted: bool) -> PreparedGo:
        plan = replace(plan, targets=self.resolved(plan.targets, trusted))
        warnings = []
        low_space = preflight.check_space(self._config, self._array, plan, area, self._description)
        if low_space:
            warnings.append(("disk", low_space))
        indices = chosen_map(area, users_map)
        images = {}
        for buffer, name in ((DARK, plan.settings.dark), (FLAT, plan.settings.flat)):
            if name:
                path = resolve_path(self._config, name, trusted)
                images[buffer] = load_dark_or_flat(path, indices, area.detector.shape)
        return PreparedGo(plan, images, warnings)
