"""The low-level command objects: CLOCK, IDAC, IMAGE and OUT."""

from collections.abc import Callable
from typing import Any

from msgspec import structs

from pixelyard.actors.array.acquire.control import ArrayControl, ArrayLinks
from pixelyard.actors.array.acquire.state import OutletState
from pixelyard.actors.array.pipeline.device import ArrayDevice
from pixelyard.actors.core.command_actor import Answer, run_handler
from pixelyard.drivers.array import preflight
from pixelyard.drivers.sinks.fits import directory_of
from pixelyard.imaging.array.patterns import area_of, pattern_for
from pixelyard.imaging.array.readout import pixels_in
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.fits_keys import Card, Value, check_card, keyword_name
from pixelyard.protocol.array.headers import merged
from pixelyard.protocol.array.messages import Done, Inputs
from pixelyard.protocol.array.settings import NOT_ON_A_CAMERA
from pixelyard.protocol.array.structure import true_values
from pixelyard.protocol.commands.grammar import described, option_name, real, unknown, whole
from pixelyard.protocol.commands.table import FAMILIES
from pixelyard.protocol.commands.words import join_words
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.messages import Call, Gauges

MAX_QUEUED_STEPS = 100_000
MAX_HEADER_ITEMS = 500
_STAGE_OF_FAMILY = {"clock": "clocker", "image": "router"}
_FITS_SUFFIXES = (".fits", ".fit", ".fts")


class LowLevelCommands:
    """Serves the low-level commands, on the Acquire thread.

    `gauges_of` reads a stage's figures, for `cget`.
    Most commands only join a stage's script, and are answered at once. None is taken during a `go`.
    """

    def __init__(
        self,
        device: ArrayDevice,
        control: ArrayControl,
        links: ArrayLinks,
        gauges_of: Callable[[str], Gauges],
    ) -> None:
        array, description = device.controller.array, device.description
        self._controller = device.controller
        self._config = device.controller.config
        self._array = array
        self._description = description
        self._control = control
        self._state = control.state
        self._links = links
        self._gauges_of = gauges_of
        self._dacs = array.dac or description.default_dacs

    def carry_out(self, call: Call) -> Answer:
        command = FAMILIES[call.family].find(call.verb)
        assert command is not None
        if self._array.is_camera:
            self._check_for_camera(call)
        is_single_reset = call.verb == "reset" and call.arguments["cadence"] <= 0
        if self._description.is_self_timed and (is_single_reset or call.verb == "scan"):
            raise CommandError("this controller keeps its own time: use Acquire configure and go")
        if command.step is None:
            return run_handler(call, self)
        return self._queue(call, command.step(**call.arguments))

    def _check_for_camera(self, call: Call) -> None:
        sets_map = call.family == "out" and call.verb == "configure"
        if sets_map or call.verb in ("dscp", "sscm", "inputs"):
            raise CommandError(f"{call.verb} does not apply to a camera")
        if call.verb == "scan":
            if call.arguments["count"] > 1 or not self._control.validator.is_reset:
                raise CommandError(f"a scan without a RESET of its own {NOT_ON_A_CAMERA}")

    # CLOCK

    def clock_dscp(self, call: Call, size: int, pattern: bytes) -> Answer:
        if size != len(pattern):
            raise CommandError(f"the pattern has {len(pattern)} bytes, not {size}")
        description = self._description
        if not description.takes_patterns:
            raise CommandError("patterns are for an Aladdin on MKIR's clocker; use -subarray")
        area = area_of(pattern, description.detector)
        self._control.require_no_sequence()
        self._control.use_area(area)
        self._links.save_state()
        return f"{pixels_in(area)} pixels"

    def clock_inputs(self, call: Call, bits: int) -> Answer:
        if not self._description.has_simulated_inputs:
            raise CommandError("only a simulated clocker's inputs can be set, not external pins")
        self._links.to_stage("clocker", Inputs(bits))
        return "inputs"

    def clock_simulate(self, call: Call, changes: dict[str, Any]) -> Answer:
        return described(self._controller.simulate(changes), "")

    def clock_cget(self, call: Call, option: str) -> Answer:
        state = self._state
        set_last = {"cadence": state.cadence_us, "duration": state.duration_ns}
        set_last |= {f"mask{n}": getattr(state.mask, f"mask{n}") for n in (1, 2, 3)}
        values = self._gauges_of("clocker") | set_last | {"pixels": pixels_in(state.area)}
        if self._description.takes_patterns:
            values["pattern"] = pattern_for(state.area).hex()
        else:
            values["pattern"] = ""
        return described(values, option)

    # IDAC

    def idac_configure(self, call: Call, settings: list[str]) -> Answer:
        if len(settings) < 2:
            return self.idac_cget(call, option_name("".join(settings)))
        if len(settings) % 2:
            raise CommandError(f"{settings[-1]} needs a voltage")
        volts = {}
        for word, value in zip(settings[::2], settings[1::2], strict=True):
            name = option_name(word)
            if name not in self._dacs:
                raise unknown("voltage", name, self._dacs)
            dac = self._dacs[name]
            if dac.engineering and not self._config.engineering:
                raise CommandError(f"{name.upper()} can be set only with engineering = true")
            try:
                volts[name] = real(dac.min, dac.max)(value)
            except CommandError as error:
                raise CommandError(f"{name.upper()}: {error} V") from None
        self._control.require_no_sequence()
        self._state.volts |= volts
        self._control.scripts.issue({"clocker": [do.SetDac(*pair) for pair in volts.items()]})
        self._update_cards()
        return "configured"

    def idac_cget(self, call: Call, option: str) -> Answer:
        control = self._control

        def text() -> str:
            volts = self._state.volts | self._controller.status.volts
            return described(
                {name.upper(): volts.get(name, "unset") for name in self._dacs}, option
            )

        known = text()  # which refuses an unknown name
        if control.sequence or not self._description.reads_voltages:
            return known
        control.scripts.issue(
            {"clocker": [do.ReadStatus()]},
            lambda done: self._answer(call, structs.replace(done, results=[text()])),
        )
        control.awaiting_steps.append(call.origin)
        return None

    # IMAGE

    def image_configure(self, call: Call, settings: list[str]) -> Answer:
        if not settings:
            return self.image_cget(call, "")
        if len(settings) > 2 or option_name(settings[0]) != "pixels":
            raise CommandError("usage: configure -pixels [N]")
        pixels = self._description.detector.pixels
        if len(settings) == 2:
            pixels = whole(1, pixels)(settings[1])
        return self._queue(call, do.SetPixels(pixels))

    def image_cget(self, call: Call, option: str) -> Answer:
        pixels = self._control.validator.pixels or pixels_in(self._state.area)
        counts = self._gauges_of("router").get("counts", "")
        return described({"pixels": pixels, "buffers": do.USER_BUFFERS, "counts": counts}, option)

    # OUT

    def out_open(self, call: Call, target: str) -> Answer:
        kind = call.destination or "ff"
        self._control.require_no_sequence()
        if not target:
            raise CommandError("the target is empty")

        def check() -> str:
            resolved = preflight.resolve_target(
                self._config, self._array, kind, target, call.origin.trusted
            )
            if kind == "ff":
                preflight.prepare_directory(self._config, directory_of(do.Open(resolved)), 0)
            return resolved

        def queue(resolved: str) -> Answer:
            prefix = kind == "ff" and not resolved.lower().endswith(_FITS_SUFFIXES)
            return self._queue(call, do.Open(resolved, prefix))

        self._links.replier.run_io_then_reply(call.origin, check, queue)
        return None

    def out_configure(self, call: Call, settings: list[str]) -> Answer:
        if not settings:
            return self.out_cget(call, "")
        if len(settings) < 2 or option_name(settings[0]) != "map":
            raise CommandError("usage: configure -map INDICES|FILE|default")
        area = self._state.area

        def use(indices: bytes) -> Answer:
            self._control.require_no_sequence()
            if area != self._state.area:
                raise CommandError("the subarrays changed while the map was being read")
            step = do.UseMap(indices)
            for kind in self._kinds(call):
                self._state.outlets[kind].map = step.indices
                self._control.scripts.issue({kind: [step]})
            self._control.scripts.issue({"router": [self._state.router_map()]})
            self._links.save_state()
            return "configured"

        if settings[1].lower() == "default":
            return use(b"")
        self._links.replier.run_io_then_reply(
            call.origin,
            lambda: preflight.load_map(
                self._config, settings[1:], area, call.origin.trusted
            ).tobytes(),
            use,
        )
        return None

    def out_cget(self, call: Call, option: str) -> Answer:
        outlet = self._state.outlets[call.destination or "ff"]
        items = [join_words([card.key, str(card.value)]) for card in outlet.items]
        values = {"open": outlet.target, "convert": outlet.convert, "items": join_words(items)}
        return described(values | {"map": "custom" if outlet.map else "default"}, option)

    def out_string(self, call: Call, item: str, value: Value, comment: str) -> Answer:
        if _is_comment(item):
            item = "COMMENT"
        outlets = [self._state.outlets[kind] for kind in self._kinds(call)]
        if self._is_true_already(keyword_name(item), value, outlets):
            return keyword_name(item)
        card = check_card(Card(item, value, comment))
        if any(len(merged(outlet.items, [card])) > MAX_HEADER_ITEMS for outlet in outlets):
            raise CommandError(f"more than the limit of {MAX_HEADER_ITEMS} header items")
        for outlet in outlets:
            outlet.items = merged(outlet.items, [card])
        self._update_cards()
        return card.key

    out_integer = out_float = out_string

    def out_unset(self, call: Call, item: str) -> Answer:
        key = keyword_name(item)
        for kind in self._kinds(call):
            outlet = self._state.outlets[kind]
            outlet.items = [card for card in outlet.items if card.key != key]
        self._update_cards()
        return key

    def _is_true_already(self, key: str, value: Value, outlets: list[OutletState]) -> bool:
        """Whether a keyword is structural, and will have this value. Another value is refused.

        Only the writer sets such a keyword, but a script may say what it will be.
        """
        state = self._state
        conversions = {state.settings.convert, *(outlet.convert for outlet in outlets)}
        scan_pixels = self._control.validator.pixels or pixels_in(state.area)
        true = true_values(key, state.area.detector.shape, scan_pixels, conversions)
        if true and value not in true:
            raise CommandError(f"{key} describes the data, where it is {true[0]}")
        return bool(true)

    # Shared

    @staticmethod
    def _kinds(call: Call) -> tuple[str, ...]:
        """Return the destination that a command names, or all of them for `OUT` alone."""
        if call.destination:
            return (call.destination,)
        return do.DESTINATIONS

    def _update_cards(self) -> None:
        state = self._state
        self._control.scripts.issue({kind: [state.use_cards(kind)] for kind in do.DESTINATIONS})
        self._links.save_state()

    def _queue(self, call: Call, step: do.Step) -> Answer:
        control = self._control
        stage = _STAGE_OF_FAMILY.get(call.family, call.destination or "ff")
        control.require_no_sequence()
        if len(control.scripts) >= MAX_QUEUED_STEPS:
            raise CommandError(f"{MAX_QUEUED_STEPS} steps are already queued: wait first")
        if _waits_for_trigger(step) and not self._description.has_trigger:
            raise CommandError("this controller has no trigger inputs or outputs")
        answers_once_run = self._has_something_to_report(stage, step)
        control.validator.enter(stage, step)
        control.before_step(stage, step)
        self._remember(stage, step)

        def when_done(done: Done) -> None:
            self._note_results(call, done)
            if answers_once_run:
                self._answer(call, done)

        control.scripts.issue({stage: [step]}, when_done)
        if answers_once_run:
            control.awaiting_steps.append(call.origin)
            return None
        return call.verb

    def _has_something_to_report(self, stage: str, step: do.Step) -> bool:
        """Whether a step is answered only once it has run, with a time or a refused connection.

        A step that could be held up for ever is answered at once.
        """
        match step:
            case do.Reset(cadence):
                return cadence >= 0
            case do.Open():
                return not self._control.validator.is_waiting(stage)
            case _:
                return isinstance(step, do.Sync | do.SetPower)

    def _note_results(self, call: Call, done: Done) -> None:
        text = " ".join(done.results)
        if text and done.stage == "clocker":
            self._links.event(call.verb, text, "debug")
        elif text:
            self._control.note_results(done)

    def _answer(self, call: Call, done: Done) -> None:
        self._control.awaiting_steps.remove(call.origin)
        if done.error:
            self._links.replier.refuse(call.origin, done.error)
        else:
            self._links.replier.reply(call.origin, " ".join(done.results) or call.verb)

    def _remember(self, stage: str, step: do.Step) -> None:
        state = self._state
        match step:
            case do.Open(target):
                state.outlets[stage].target = target
            case do.Close():
                state.outlets[stage].target = ""
            case do.Convert(conversion):
                state.outlets[stage].convert = conversion
                self._links.save_state()
            case do.SetMask():
                state.mask = step
                self._links.save_state()
            case do.Reset(cadence, duration) if cadence > 0 or duration:
                if cadence > 0:
                    state.cadence_us = cadence
                state.duration_ns = duration or state.duration_ns
                self._update_cards()


def _waits_for_trigger(step: do.Step) -> bool:
    if isinstance(step, do.SetMask):
        return step != do.SetMask(0, 0, 0)
    return isinstance(step, do.Reset) and step.cadence < 0


def _is_comment(item: str) -> bool:
    return item.upper().rstrip("0123456789") == "COMMENT"
