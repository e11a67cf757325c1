"""The low-level command objects: CLOCK, IDAC, IMAGE and OUT."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from pixelyard.actors.command_actor import Answer
from pixelyard.drivers.array import preflight
from pixelyard.imaging.array.patterns import area_of, pattern_for
from pixelyard.imaging.array.readout import pixels_in
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.headers import merged
from pixelyard.protocol.array.messages import Done, Inputs
from pixelyard.protocol.array.settings import NOT_ON_A_CAMERA
from pixelyard.protocol.commands import FAMILIES
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.fits_keys import Card, Value, check_card, keyword_name
from pixelyard.protocol.grammar import described, option_name, real, unknown, whole
from pixelyard.protocol.messages import Call
from pixelyard.protocol.words import join_words

if TYPE_CHECKING:
    from pixelyard.actors.array.acquire import AcquireActor

MAX_QUEUED_STEPS = 100_000
MAX_HEADER_ITEMS = 500
_FITS_SUFFIXES = (".fits", ".fit", ".fts")


class LowLevelCommands:
    """Most commands only join a stage's script, and are answered at once."""

    def __init__(self, actor: "AcquireActor") -> None:
        self._actor = actor
        self._dacs = actor.array.dac or actor.description.default_dacs

    def carry_out(self, call: Call) -> Answer:
        command = FAMILIES[call.family].find(call.verb)
        assert command is not None
        if self._actor.array.is_camera:
            self._check_for_camera(call)
        if command.step is None:
            answer: Answer = getattr(self, f"{call.family}_{call.verb}")(call, **call.arguments)
            return answer
        return self._queue(call, command.step(**call.arguments))

    def _check_for_camera(self, call: Call) -> None:
        if call.verb in ("dscp", "sscm", "inputs") or (call.family, call.verb) == (
            "out",
            "configure",
        ):
            raise CommandError(f"{call.verb} does not apply to a camera")
        if call.verb == "scan" and (
            call.arguments["count"] > 1 or not self._actor.validator.is_reset
        ):
            raise CommandError(f"a scan without a RESET of its own {NOT_ON_A_CAMERA}")

    # CLOCK

    def clock_dscp(self, call: Call, size: int, pattern: bytes) -> Answer:
        if size != len(pattern):
            raise CommandError(f"the pattern has {len(pattern)} bytes, not {size}")
        description = self._actor.description
        if not description.takes_patterns:
            raise CommandError("patterns are for an Aladdin on MKIR's clocker; use -subarray")
        area = area_of(pattern, description.detector)
        self._actor.require_no_run()
        self._actor.use_area(area)
        self._actor.keep()
        return f"{pixels_in(area)} pixels"

    def clock_inputs(self, call: Call, bits: int) -> Answer:
        if not self._actor.description.has_simulated_inputs:
            raise CommandError("only a simulated clocker's inputs can be set, not external pins")
        self._actor.tell(f"{self._actor.name}/clocker", Inputs(bits))
        return "inputs"

    def clock_cget(self, call: Call, option: str) -> Answer:
        state = self._actor.state
        set_last = {"cadence": state.cadence_us, "duration": state.duration_ns}
        set_last |= {f"mask{n}": getattr(state.mask, f"mask{n}") for n in (1, 2, 3)}
        values = self._gauges("clocker") | set_last | {"pixels": pixels_in(state.area)}
        if self._actor.description.takes_patterns:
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
            if dac.engineering and not self._actor.config.engineering:
                raise CommandError(f"{name.upper()} can be set only with engineering = true")
            try:
                volts[name] = real(dac.min, dac.max)(value)
            except CommandError as error:
                raise CommandError(f"{name.upper()}: {error} V") from None
        self._actor.require_no_run()
        self._actor.state.volts |= volts
        self._actor.scripts_issued.issue({"clocker": [do.SetDac(*pair) for pair in volts.items()]})
        self._update_cards()
        return "configured"

    def idac_cget(self, call: Call, option: str) -> Answer:
        volts = self._actor.state.volts
        return described({name.upper(): volts.get(name, "unset") for name in self._dacs}, option)

    # IMAGE

    def image_configure(self, call: Call, settings: list[str]) -> Answer:
        if not settings:
            return self.image_cget(call, "")
        if len(settings) != 2 or option_name(settings[0]) != "pixels":
            raise CommandError("usage: configure -pixels N")
        most = self._actor.description.detector.pixels
        return self._queue(call, do.SetPixels(whole(1, most)(settings[1])))

    def image_cget(self, call: Call, option: str) -> Answer:
        pixels = self._actor.validator.pixels or pixels_in(self._actor.state.area)
        counts = self._gauges("router").get("counts", "")
        return described({"pixels": pixels, "buffers": do.USER_BUFFERS, "counts": counts}, option)

    # OUT

    def out_open(self, call: Call, target: str) -> Answer:
        actor, kind = self._actor, call.destination or "ff"
        actor.require_no_run()
        if not target:
            raise CommandError("the target is empty")

        def check() -> str:
            resolved = preflight.resolve_target(
                actor.config, actor.array.number, kind, target, call.origin.trusted
            )
            if kind == "ff":
                preflight.prepare_directory(resolved, 0)
            return resolved

        def queue(resolved: str) -> Answer:
            prefix = kind == "ff" and not resolved.lower().endswith(_FITS_SUFFIXES)
            return self._queue(call, do.Open(resolved, prefix))

        actor.run_io_then_reply(call.origin, check, queue)
        return None

    def out_configure(self, call: Call, settings: list[str]) -> Answer:
        actor = self._actor
        if not settings:
            return self.out_cget(call, "")
        if len(settings) < 2 or option_name(settings[0]) != "map":
            raise CommandError("usage: configure -map INDICES|FILE|default")
        area = actor.state.area

        def use(indices: NDArray[np.int32] | None) -> Answer:
            actor.require_no_run()
            if area != actor.state.area:
                raise CommandError("the subarrays changed while the map was being read")
            step = do.UseMap(b"" if indices is None else indices.tobytes())
            for kind in self._kinds(call):
                actor.state.outlets[kind].map = step.indices
                actor.scripts_issued.issue({kind: [step]})
            actor.scripts_issued.issue({"router": [actor.state.router_map()]})
            actor.keep()
            return "configured"

        if settings[1].lower() == "default":
            return use(None)
        actor.run_io_then_reply(
            call.origin,
            lambda: preflight.load_map(actor.config, settings[1:], area, call.origin.trusted),
            use,
        )
        return None

    def out_cget(self, call: Call, option: str) -> Answer:
        outlet = self._actor.state.outlets[call.destination or "ff"]
        items = [join_words([card.key, str(card.value)]) for card in outlet.items]
        values = {"open": outlet.target, "convert": outlet.convert, "items": join_words(items)}
        return described(values | {"map": "custom" if outlet.map else "default"}, option)

    def out_string(self, call: Call, item: str, value: Value, comment: str) -> Answer:
        card = check_card(Card("COMMENT" if _is_comment(item) else item, value, comment))
        outlets = [self._actor.state.outlets[kind] for kind in self._kinds(call)]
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
            outlet = self._actor.state.outlets[kind]
            outlet.items = [card for card in outlet.items if card.key != key]
        self._update_cards()
        return key

    # Shared

    @staticmethod
    def _kinds(call: Call) -> tuple[str, ...]:
        return (call.destination,) if call.destination else do.DESTINATIONS

    def _gauges(self, stage: str) -> dict[str, object]:
        local_actor = self._actor.context.directory.local_actors.get(f"{self._actor.name}/{stage}")
        return dict(local_actor.gauges()) if local_actor else {}

    def _update_cards(self) -> None:
        state = self._actor.state
        self._actor.scripts_issued.issue(
            {kind: [state.use_cards(kind)] for kind in do.DESTINATIONS}
        )
        self._actor.keep()

    def _queue(self, call: Call, step: do.Step) -> Answer:
        actor = self._actor
        stage = {"clock": "clocker", "image": "router"}.get(call.family, call.destination or "ff")
        actor.require_no_run()
        if len(actor.scripts_issued) >= MAX_QUEUED_STEPS:
            raise CommandError(f"{MAX_QUEUED_STEPS} steps are already queued: wait first")
        if _waits_for_trigger(step) and not actor.description.has_trigger:
            raise CommandError("this controller has no trigger inputs or outputs")
        # These have something to report, so their reply waits until they have run.
        reports = isinstance(step, do.Sync) or (isinstance(step, do.Reset) and step.cadence >= 0)
        reports |= isinstance(step, do.Open) and not actor.validator.is_waiting(stage)
        actor.validator.enter(stage, step)
        self._remember(stage, step)

        def done(done: Done) -> None:
            text = " ".join(done.results)
            if stage == "clocker" and text:
                actor.event(call.verb, text, "debug")
            elif text:
                actor.note_result(text)
            if reports:
                actor.waiting.remove(call.origin)
                if done.error:
                    actor.refuse(call.origin, done.error)
                else:
                    actor.reply(call.origin, text or call.verb)

        actor.scripts_issued.issue({stage: [step]}, done)
        if reports:
            actor.waiting.append(call.origin)
            return None
        return call.verb

    def _remember(self, stage: str, step: do.Step) -> None:
        state = self._actor.state
        match step:
            case do.Open(target):
                state.outlets[stage].target = target
            case do.Close():
                state.outlets[stage].target = ""
            case do.Convert(conversion):
                state.outlets[stage].convert = conversion
                self._actor.keep()
            case do.SetMask():
                state.mask = step
                self._actor.keep()
            case do.Reset(cadence, duration) if cadence > 0 or duration:
                state.cadence_us = cadence if cadence > 0 else state.cadence_us
                state.duration_ns = duration or state.duration_ns
                self._update_cards()


def _waits_for_trigger(step: do.Step) -> bool:
    if isinstance(step, do.SetMask):
        return step != do.SetMask(0, 0, 0)
    return isinstance(step, do.Reset) and step.cadence < 0


def _is_comment(item: str) -> bool:
    return item.upper().rstrip("0123456789") == "COMMENT"
