"""What is checked and loaded between a `go` and its first reset."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.actors.array.acquire.state import ArrayState
from pixelyard.actors.array.pipeline.device import ArrayDevice
from pixelyard.drivers.array import preflight
from pixelyard.drivers.array.darks_and_flats import CalibratedScan, load_dark_and_flat
from pixelyard.drivers.array.image_facts import corrections_in
from pixelyard.drivers.storage.access import resolve_path
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.imaging.array.corrections import ReadCorrections
from pixelyard.imaging.array.readout import chosen_map, pixels_in
from pixelyard.protocol.array.calibration_checks import ImageFacts
from pixelyard.protocol.array.detector import ScanArea
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.headers import sequence_cards
from pixelyard.protocol.array.plan import Plan
from pixelyard.protocol.array.sampling import estimated_sampling, in_reads, real_sampling
from pixelyard.protocol.array.settings import Settings
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.messages import Call


@dataclass(frozen=True)
class PreparedGo:
    """A `go` that has passed its checks.

    `images` are a dark and a flat, by their buffers. `warnings` are events' kinds and texts.
    """

    plan: Plan
    images: dict[int, NDArray[Any]]
    warnings: list[tuple[str, str]]
    notes: list[str]  # for the reply: how the real times differ from those asked for


class GoPreparation:
    """Plans and checks a `go`, changing nothing about the array.

    Only `prepare` touches a disk or the controller, and it may run on any thread.
    """

    def __init__(self, device: ArrayDevice) -> None:
        self._controller = device.controller
        self._config = device.controller.config
        self._array = device.controller.array
        self._description = device.description
        self._calibration = device.calibration

    def plan(self, state: ArrayState, call: Call) -> Plan:
        """Return a checked plan. A controller that keeps its own time has not been asked yet."""
        read_us = self._description.read_period_us(pixels_in(state.area))
        settings = in_reads(state.settings, read_us)
        if self._description.is_self_timed:
            settings = estimated_sampling(state.settings, read_us).settings
        cards = []
        if call.start_id:
            cards.append(Card("STARTID", call.start_id, "shared by arrays started together"))
        targets = dict(settings.destination)
        if self._config.has_viewers:
            targets["ql"] = ""
        for kind in {"dhs", "ql"} & targets.keys():
            targets[kind] = settings.sequence
        plan = Plan(settings, read_us, targets, cards, call.together_at)
        plan.check()
        return plan

    def resolved(self, targets: dict[str, str], trusted: bool) -> dict[str, str]:
        return {
            kind: preflight.resolve_target(self._config, self._array, kind, target, trusted)
            for kind, target in targets.items()
        }

    def prepare(
        self, plan: Plan, asked: Settings, area: ScanArea, users_map: bytes, trusted: bool
    ) -> PreparedGo:
        """Ask the controller, resolve the targets, check for space, and load the dark and flat."""
        plan, notes = self._as_controller_takes_it(plan, asked)
        plan = replace(plan, targets=self.resolved(plan.targets, trusted))
        warnings = []
        low_space = preflight.check_space(self._config, self._array, plan, area, self._description)
        if low_space:
            warnings.append(("disk", low_space))
        if not (plan.settings.dark or plan.settings.flat):
            return PreparedGo(plan, {}, warnings, notes)
        loaded = load_dark_and_flat(
            self._scan(plan, chosen_map(area, users_map)),
            self._path(plan.settings.dark, trusted),
            self._path(plan.settings.flat, trusted),
        )
        warnings += [("calibration", text) for text in loaded.warnings]
        plan = replace(plan, cards=[*plan.cards, *loaded.cards])
        return PreparedGo(plan, loaded.images, warnings, notes)

    def _as_controller_takes_it(self, plan: Plan, asked: Settings) -> tuple[Plan, list[str]]:
        """Return the plan with its real times and its header items, and notes of any rounding."""
        description, notes = self._description, []
        self._controller.refresh_status()
        if self._controller.status.failure:
            raise CommandError(self._controller.status.failure)
        if description.is_self_timed:
            real = real_sampling(asked, plan.read_us, self._controller.real_pattern)
            plan = replace(plan, settings=real.settings, read_us=real.read_us, pattern=real.pattern)
            notes = real.notes
        cards = sequence_cards(plan.settings, plan.read_us, description.simulated, description.unit)
        return replace(plan, cards=cards + plan.cards), notes

    def _path(self, name: str, trusted: bool) -> Path | None:
        if not name:
            return None
        path = resolve_path(self._config, name, trusted)
        check_mounted(self._config, path)
        return path

    def _scan(self, plan: Plan, indices: NDArray[np.int32]) -> CalibratedScan:
        settings, array = plan.settings, self._array
        fewest_coadds = None
        if settings.buffers > 1:
            fewest_coadds = settings.coadds // settings.buffers
        applied = corrections_in(ReadCorrections(self._calibration, indices).cards)
        image = replace(self._planned_image(plan), corrections=applied)
        return CalibratedScan(image, self._calibration, indices, array.number, fewest_coadds)

    def _planned_image(self, plan: Plan) -> ImageFacts:
        """Describe the image that the first buffer will give, or one plane of a stream."""
        settings, description = plan.settings, self._description
        detector = description.detector
        coadds = len(range(0, settings.coadds, settings.buffers))
        if settings.mode == "stream":
            coadds = 1
        coadd_s = settings.integrate / 1e3
        if settings.mode in ("arc_s", "stream"):  # the mean of reads is as old as the middle one
            coadd_s += (settings.ndr - 1) / 2 * plan.read_us / 1e6
        image = ImageFacts(
            unit=description.unit,
            is_rate=settings.mode == "ramp",
            mode=settings.mode,
            exposure_s=coadds * coadd_s,
            coadds=coadds,
            ndr=settings.ndr,
            boxes=frozenset(settings.subarray or [(0, 0, detector.width, detector.height)]),
            detector=detector.name,
            source=f"Array{self._array.number}",
            is_simulated=description.simulated,
        )
        if self._array.is_camera:  # its shutter sets the exposure
            image = replace(image, exposure_s=None, source=self._array.source_name)
        return replace(image, source=str(self._configured_items.get("DETECT", image.source)))

    @property
    def _configured_items(self) -> dict[str, object]:
        return {key.upper(): value for key, value in self._array.header.items()}
