"""Runs the clocker's script, and tells the SL240 what to expect."""

from contextlib import suppress
from functools import partial

from pixelyard.actors.array.pipeline.device import ArrayDevice
from pixelyard.actors.array.pipeline.device_actor import DeviceActor
from pixelyard.actors.array.pipeline.sequencer import PatternSequencer, Sequencer
from pixelyard.actors.array.pipeline.telemetry import TelemetryLog
from pixelyard.actors.otp.actor import Context
from pixelyard.drivers.controllers.timed import Clocker, Interrupted, ScanError
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.messages import Abort, ArrayFault, Done, Expect, Inputs, Script
from pixelyard.protocol.config.system import ArrayConfig
from pixelyard.protocol.errors import CommandError, DeviceError, explain
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Gauges, Problem, Stamp

_PROBE_S = 1.0


class ClockerActor(DeviceActor):
    """Owns the clocker, and runs a `Sequencer` for it on the lane.

    An abort interrupts any wait at once. When it ends in good order, the array is left resetting.
    """

    _clocker: Clocker | None = None
    _sequencer: Sequencer | None = None
    _script_epoch = 0
    _failed_epoch: int | None = None

    def __init__(
        self, context: Context, config: ArrayConfig, device: ArrayDevice, telemetry: TelemetryLog
    ) -> None:
        super().__init__(context, config, device)
        self._telemetry = telemetry

    def setup(self) -> None:
        super().setup()
        description = self.device.description
        warn = partial(self.event, "gap" if self.config.is_camera else "timing", level="warning")
        clocker = self._clocker = self.device.controller.clocker(description, self.cancel, warn)
        kind = PatternSequencer if description.is_self_timed else Sequencer
        self._sequencer = kind(clocker, self.config, description, self._expect)
        # An idle link that has dropped should be found now, not by the next exposure.
        self.when_idle(_PROBE_S, clocker.probe)

    def receive(self, message: Message) -> None:
        assert self._clocker and self._sequencer
        match message:
            case Script(epoch):
                self.submit(epoch, partial(self._run, message))
            case Abort(epoch):
                self.begin_epoch(epoch, self._sequencer.abort)
            case Inputs(bits):
                self._clocker.set_inputs(bits)
            case _:
                super().receive(message)

    def gauges(self) -> Gauges:
        if self._sequencer is None:
            return {}
        cards = self.device.controller.status.cards
        own = {card.key.lower(): card.value for card in cards if isinstance(card.value, float)}
        return own | self._sequencer.gauges()

    def problems(self) -> list[Problem]:
        name, status = self.config.name, self.device.controller.status
        problems = [Problem(name, "controller", text) for text in status.warnings]
        if status.failure:
            problems.append(Problem(name, "controller", status.failure, is_failure=True))
        return problems

    def teardown(self, final: bool) -> None:
        super().teardown(final)
        self.cancel.clear()
        if self._sequencer and not self.error:
            with suppress(DeviceError, Interrupted):
                self._sequencer.abort()  # leave the array in background resets
        if self._clocker:
            self._clocker.close()

    def _run(self, script: Script) -> None:
        """Run a script. After a read is lost or a pattern refused, none runs until the abort."""
        if script.epoch == self._failed_epoch:
            return
        self._script_epoch = script.epoch
        try:
            done = self._run_steps(script)
        except (ScanError, CommandError) as error:
            self._failed_epoch = script.epoch
            fault = ArrayFault(self.config.name, explain(error), epoch=script.epoch)
            self.tell(self.config.name, fault)
        else:
            self.tell(self.config.name, done)

    def _run_steps(self, script: Script) -> Done:
        assert self._sequencer
        result = ""
        has_started = has_scanned = False
        for step in do.unrolled(script.steps):
            if isinstance(step, do.SetPower):
                return self._set_power(step.on, script.ticket)
            if isinstance(step, do.ReadStatus):
                self.device.controller.refresh_status()
                continue
            is_scan = isinstance(step, do.Scan)
            is_reset = isinstance(step, do.Reset) and step.cadence <= 0
            starts_pattern = is_reset and self.device.description.is_self_timed
            if not has_started and (
                starts_pattern or (is_scan and self._sequencer.is_in_background)
            ):
                has_started = self._note_start()
            result = self._sequencer.run(step)
            if is_reset and not has_started:
                has_started = self._note_start()
            has_scanned |= is_scan
        if has_scanned:
            self._telemetry.note_end(self._sequencer.last_scan_end_s)
        return Done("clocker", script.ticket, [result] if result else [])

    def _set_power(self, on: bool, ticket: int) -> Done:
        try:
            self.device.controller.set_power(on)
        except CommandError as error:
            return Done("clocker", ticket, error=explain(error))
        return Done("clocker", ticket)

    def _note_start(self) -> bool:
        """Sample the telemetry at an exposure's start, and return True.

        Once a script is enough, since a `go` gives each exposure a script of its own.
        """
        assert self._sequencer
        self._telemetry.note_start(self._sequencer.next_scan)
        return True

    def _expect(self, stamps: list[Stamp], pixels: int, fill: int | None) -> None:
        self.tell(f"{self.config.name}/sl240", Expect(self._script_epoch, stamps, pixels, fill))
