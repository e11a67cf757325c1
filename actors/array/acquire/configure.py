"""`Acquire configure` and `cget`, with the options that the controller has declared."""

from functools import partial
from typing import Any

import msgspec
from msgspec.structs import asdict, replace

from pixelyard.actors.array.acquire.control import ArrayControl, ArrayLinks
from pixelyard.actors.array.acquire.preparation import GoPreparation
from pixelyard.actors.array.pipeline.device import ArrayDevice
from pixelyard.actors.core.command_actor import Answer
from pixelyard.drivers.storage.access import resolve_path
from pixelyard.imaging.array.readout import pixels_in
from pixelyard.protocol.array.controller_options import as_word, parsed_options, present_values
from pixelyard.protocol.array.detector import ScanArea
from pixelyard.protocol.array.fits_keys import Value
from pixelyard.protocol.array.plan import Plan
from pixelyard.protocol.array.sampling import in_reads, real_sampling, with_groups_ended
from pixelyard.protocol.array.settings import (
    ONLY_ASCII,
    OPTIONS,
    Settings,
    changed_texts,
    check_for_camera,
)
from pixelyard.protocol.commands.grammar import described
from pixelyard.protocol.errors import CommandError, PixelyardError, explain
from pixelyard.protocol.wire.messages import Call

_TIMING_OPTIONS = {
    "mode", "ndr", "integrate", "rtime", "discard", "resets", "groups", "frames", "drops",
}  # fmt: skip


class ArraySettings:
    """Changes an array's settings, on the Acquire thread: all that a command gives, or none."""

    def __init__(
        self,
        device: ArrayDevice,
        control: ArrayControl,
        preparation: GoPreparation,
        links: ArrayLinks,
    ) -> None:
        self._controller = device.controller
        self._description = device.description
        self._control = control
        self._state = control.state
        self._preparation = preparation
        self._links = links

    def send_options_again(self) -> None:
        """Give a newly opened controller the options that were set, or else drop them all."""
        settings = self._state.settings
        words = {name: as_word(value) for name, value in settings.controller.items()}
        try:
            if words:
                self._controller.set_options(parsed_options(self._description.options, words))
        except CommandError as error:
            self._state.settings = replace(settings, controller={})
            text = f"the controller's own have gone back to their defaults: {error}"
            self._links.event("settings", text, "warning")

    def acquire_cget(self, call: Call, option: str) -> Answer:
        if option == "readout":
            return msgspec.json.encode(self._description).decode()
        settings = self._state.settings
        shown = {each.name: settings.shown(each.name) for each in OPTIONS}
        own = present_values(self._description.options, settings.controller)
        return described(shown | {name: as_word(value) for name, value in own.items()}, option)

    def acquire_configure(self, call: Call, changes: dict[str, Any]) -> Answer:
        if not changes:
            return self.acquire_cget(call, "")
        changes = dict(with_groups_ended(changes))
        own = parsed_options(self._description.options, changes.pop("controller", {}))
        settings = self._checked(changes, own, call.origin.trusted)
        if call.rehearsal:
            return "configured"
        is_asked = self._description.is_self_timed and bool(changes.keys() & _TIMING_OPTIONS)
        if not (own or is_asked):
            return self._commit(changes, own, [])
        ask = partial(self._ask_controller, settings, own)
        self._links.replier.run_io_then_reply(call.origin, ask, partial(self._commit, changes, own))
        return None

    def _changed(self, changes: dict[str, Any], own: dict[str, Value]) -> Settings:
        settings = self._state.settings
        controller = {"controller": settings.controller | own}
        return msgspec.convert(asdict(settings) | changes | controller, Settings)

    def _checked(self, changes: dict[str, Any], own: dict[str, Value], trusted: bool) -> Settings:
        settings, array = self._changed(changes, own), self._controller.array
        if array.is_camera:
            check_for_camera(settings, array.source_name)
            changes.pop("subarray", None)
        area = self._state.area
        if "subarray" in changes:
            area.detector.check_subarrays(settings.subarray)
            area = ScanArea(area.detector, tuple(settings.subarray))
        if "integrate" in changes and not self._description.is_self_timed:
            read_us = self._description.read_period_us(pixels_in(area))
            Plan(in_reads(settings, read_us), read_us, {}).check_integrate()
        if "subarray" in changes or own:
            self._control.require_no_sequence()
        for name in {"dark", "flat"} & changes.keys():
            resolve_path(self._controller.config, changes[name], trusted)
        self._preparation.resolved(changes.get("destination", {}), trusted)
        return settings

    def _ask_controller(self, settings: Settings, own: dict[str, Value]) -> list[str]:
        """Set the controller's options, and return how its times will differ from the settings'."""
        if own:
            self._controller.set_options(own)
        if not self._description.is_self_timed:
            return []
        try:
            read_us = self._description.full_read_us
            return real_sampling(settings, read_us, self._controller.real_pattern).notes
        except PixelyardError as error:  # later changes may put it right
            return [f"go would be refused: {explain(error)}"]

    def _commit(self, changes: dict[str, Any], own: dict[str, Value], notes: list[str]) -> str:
        settings = self._changed(changes, own)
        if "subarray" in changes:
            self._control.require_no_sequence()
        self._state.settings = settings
        if "subarray" in changes:
            self._control.use_area(ScanArea(self._state.area.detector, tuple(settings.subarray)))
        self._links.save_state()
        for name, written in changed_texts(settings).items():
            if name in changes:
                text = f"will have {written} for -{name}: {ONLY_ASCII}"
                self._links.event("header", text, "warning")
        return "; ".join(["configured", *notes])
