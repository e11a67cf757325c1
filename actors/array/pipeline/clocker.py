"""Runs the clocker's script, and tells the SL240 what to expect."""

from contextlib import suppress
from functools import partial

from pixelyard.actors.array.pipeline.device import ArrayDevice
from pixelyard.actors.array.pipeline.device_actor import DeviceActor
from pixelyard.actors.array.pipeline.sequencer import Sequencer
from pixelyard.actors.array.pipeline.telemetry import TelemetryLog
from pixelyard.actors.otp.actor import Context
from pixelyard.drivers.controllers.timed import Clocker, Interrupted
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.messages import Abort, Done, Expect, Inputs, Script
from pixelyard.protocol.config.system import ArrayConfig
from pixelyard.protocol.errors import DeviceError
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Gauges, Stamp

_PROBE_S = 1.0


class ClockerActor(DeviceActor):
    """Owns the clocker, and runs a `Sequencer` for it on the lane.

    An abort interrupts any wait at once. When it ends in good order, the array is left resetting.
    """

    _clocker: Clocker | None = None
    _sequencer: Sequencer | None = None
    _script_epoch = 0

    def __init__(
        self, context: Context, config: ArrayConfig, device: ArrayDevice, telemetry: TelemetryLog
    ) -> None:
        super().__init__(context, config, device)
        self._telemetry = telemetry

    def setup(self) -> None:
        super().setup()
        description, warn = self.device.description, partial(self.event, "gap", level="warning")
        clocker = self._clocker = self.device.controller.clocker(description, self.cancel, warn)
        self._sequencer = Sequencer(clocker, self.config, description, self._expect)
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
        return self._sequencer.gauges() if self._sequencer else {}

    def teardown(self, final: bool) -> None:
        super().teardown(final)
        self.cancel.clear()
        if self._sequencer and not self.error:
            with suppress(DeviceError, Interrupted):
                self._sequencer.abort()  # leave the array in background resets
        if self._clocker:
            self._clocker.close()

    def _run(self, script: Script) -> None:
        assert self._sequencer
        self._script_epoch = script.epoch
        results = []
        has_started = has_scanned = False
        for step in do.unrolled(script.steps):
            is_scan = isinstance(step, do.Scan)
            if is_scan and self._sequencer.is_in_background and not has_started:
                has_started = self._note_start()
            results = [self._sequencer.run(step)]
            if isinstance(step, do.Reset) and step.cadence <= 0 and not has_started:
                has_started = self._note_start()
            has_scanned |= is_scan
        if has_scanned:
            self._telemetry.note_end(self._sequencer.last_scan_end_s)
        self.tell(self.config.name, Done("clocker", script.ticket, list(filter(None, results))))

    def _note_start(self) -> bool:
        """Sample the telemetry at an exposure's start, and return True.

        Once a script is enough, since a `go` gives each exposure a script of its own.
        """
        assert self._sequencer
        self._telemetry.note_start(self._sequencer.next_scan)
        return True

    def _expect(self, stamps: list[Stamp], pixels: int, fill: int | None) -> None:
        self.tell(f"{self.config.name}/sl240", Expect(self._script_epoch, stamps, pixels, fill))
