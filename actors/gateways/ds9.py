"""Sends each array's quick-look images to a running SAOImage DS9, in the frame of its number."""

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.drivers.viewers.ds9 import Ds9
from pixelyard.protocol.codec import Message
from pixelyard.protocol.config import Config
from pixelyard.protocol.errors import DeviceError
from pixelyard.protocol.messages import Gauges

_POLL_S = 0.2


class Ds9Gateway(Actor):
    """It follows the live streams, so a DS9 that is slow or absent costs only its own pictures."""

    def __init__(self, context: Context, config: Config) -> None:
        super().__init__(context)
        self._config = config
        self._shown = 0

    def setup(self) -> None:
        assert self._config.ds9
        self._ds9 = Ds9(self._config.ds9)
        self.spawn(self._follow)

    def receive(self, message: Message) -> None:
        pass

    def gauges(self) -> Gauges:
        return {"shown": self._shown}

    def _follow(self) -> None:
        readers = {a.number: LiveReader(self._config.name, a.name) for a in self._config.array}
        failing = False
        while not self.ending.wait(_POLL_S):
            for number, reader in readers.items():
                if got := reader.read():
                    try:
                        self._ds9.show(number, got[0], got[1].get("header", {}))
                        self._shown, failing = self._shown + 1, False
                    except DeviceError as error:
                        if not failing:
                            self.event("ds9", str(error), "warning")
                        failing = True
