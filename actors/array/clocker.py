"""Runs the clocker's script, and tells the SL240 what to expect."""

from contextlib import suppress
from functools import partial

from pixelyard.actors.array.device_actor import DeviceActor
from pixelyard.actors.array.sequencer import Sequencer
from pixelyard.drivers.controllers.timed import Clocker, Interrupted
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.messages import Abort, Done, Expect, Inputs, Script
from pixelyard.protocol.codec import Message
from pixelyard.protocol.errors import DeviceError
from pixelyard.protocol.messages import Gauges, Stamp

_PROBE_S = 1.0


class ClockerActor(DeviceActor):
    """Owns the clocker, and runs a `Sequencer` for it on the worker thread.

    An abort interrupts any wait at once. When it ends in good order, the array is left resetting.
    """

    _clocker: Clocker | None = None
    _sequencer: Sequencer | None = None
    _script_epoch = 0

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
        for step in do.unrolled(script.steps):
            results = [self._sequencer.run(step)]
        self.tell(self.config.name, Done("clocker", script.ticket, list(filter(None, results))))

    def _expect(self, stamps: list[Stamp], pixels: int, fill: int | None) -> None:
        self.tell(f"{self.config.name}/sl240", Expect(self._script_epoch, stamps, pixels, fill))
