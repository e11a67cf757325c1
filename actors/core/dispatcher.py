"""The actor that every gateway's commands go through."""

from pixelyard.actors.core.dispatch import Dispatch
from pixelyard.actors.core.monitor import ErrorState
from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Down, Reply, Request
from pixelyard.protocol.wire.nodes import Relay

_POLL_S = 0.02


class DispatcherActor(Actor):
    """Runs a `Dispatch` on its own thread, so a command means the same from every gateway."""

    def __init__(self, context: Context, config: Config, error_state: ErrorState) -> None:
        super().__init__(context)
        self._dispatch = Dispatch(config, error_state, self.tell, context.directory.status)
        self._will_look_again = False

    def receive(self, message: Message) -> None:
        match message:
            case Request(origin, text):
                self._dispatch.request(origin, text)
            case Relay(target, call):
                self._dispatch.relay(target, call)
            case Reply():
                self._dispatch.reply(message)
            case Down():
                self._dispatch.down(message)
            case _:
                super().receive(message)
        self._look_again_soon()

    def _look_again_soon(self) -> None:
        if self._dispatch.has_waiting and not self._will_look_again:
            self._will_look_again = True
            self.after(_POLL_S, self._look_again)

    def _look_again(self) -> None:
        self._will_look_again = False
        self._dispatch.send_waiting()
        self._look_again_soon()
