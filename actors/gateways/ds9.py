"""Sends each array's quick-look images to a running SAOImage DS9, in the frame of its number."""

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.drivers.viewers.ds9 import Ds9
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import DeviceError
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Down, Event, Gauges

_POLL_S = 0.2


class Ds9Gateway(Actor):
    """A linked thread follows the live streams and talks to DS9.

    A DS9 that is slow or absent costs only its own pictures, and one warning until it is back.
    """

    def __init__(self, context: Context, config: Config) -> None:
        super().__init__(context)
        self._config = config
        self._shown = 0

    def setup(self) -> None:
        assert self._config.ds9
        self._ds9 = Ds9(self._config.ds9)
        self.spawn(self._follow)

    def receive(self, message: Message) -> None:
        if not isinstance(message, Event | Down):  # every gateway is sent these
            super().receive(message)

    def gauges(self) -> Gauges:
        return {"shown": self._shown}

    def _follow(self) -> None:
        config = self._config
        readers = {array.number: LiveReader(config.name, array.name) for array in config.array}
        failing = False
        while not self.ending.wait(_POLL_S):
            for number, reader in readers.items():
                latest = reader.read()
                if latest is None:
                    continue
                image, info = latest
                try:
                    self._ds9.show(number, image, info.get("header", {}))
                except DeviceError as error:
                    if not failing:
                        self.event("ds9", str(error), "warning")
                    failing = True
                else:
                    self._shown += 1
                    failing = False
