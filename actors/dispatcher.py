"""The actor that every gateway's commands go through."""

from pixelyard.actors.dispatch import Dispatch
from pixelyard.actors.monitor import ErrorState
from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.protocol.codec import Message
from pixelyard.protocol.config import Config
from pixelyard.protocol.messages import Down, Reply, Request
from pixelyard.protocol.nodes import Relay


class DispatcherActor(Actor):
    """Runs a `Dispatch` on its own thread, so a command means the same from every gateway."""

    def __init__(self, context: Context, config: Config, error_state: ErrorState) -> None:
        super().__init__(context)
        self._dispatch = Dispatch(config, error_state, self.tell, context.directory.status)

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
