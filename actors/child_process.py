"""The main program of the process of an instrument, a module, plan views, review or upload."""

import msgspec

from pixelyard.actors.core.logs import configure_logging, flush_logs
from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.actors.otp.hosted import host
from pixelyard.actors.otp.supervisor import Supervisor, launch
from pixelyard.drivers.host.tuning import loading_libraries
from pixelyard.drivers.ipc.renewal import renew_streams
from pixelyard.protocol.archive.config import UPLOAD
from pixelyard.protocol.array.messages import Recover, Recovered
from pixelyard.protocol.config.system import ArrayConfig, Config
from pixelyard.protocol.geometry.planview import PLANVIEW
from pixelyard.protocol.geometry.selfcheck import REVIEW
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import DISPATCHER, MONITOR, Call, Reply
from pixelyard.protocol.wire.queue_wire import REFUSED


def start(arguments: bytes, directory: ActorDirectory) -> Actor:
    """Launch the supervisor of the instrument or module that the boot arguments name."""
    config, name = msgspec.msgpack.decode(arguments, type=tuple[Config, str])
    configure_logging(config.log_level, config, name)
    with loading_libraries():
        top = _supervisor(Context(f"{name}/supervisor", directory), config, name)
    return launch(top, "running")


def _supervisor(context: Context, config: Config, name: str) -> Supervisor:
    """Make the top supervisor of the process called `name`.

    Each kind imports only its own libraries, which shortens a restart.
    """
    entry = config.instruments().get(name)
    if name == PLANVIEW:
        from pixelyard.actors.planview.actor import planview_supervisor

        top = planview_supervisor(context, config)
    elif name == REVIEW:
        from pixelyard.actors.review.actor import review_supervisor

        top = review_supervisor(context, config)
    elif name == UPLOAD:
        from pixelyard.actors.archive.actors import archive_supervisor

        top = archive_supervisor(context, config)
    elif entry is None:
        from pixelyard.actors.camera.module import module_supervisor

        top = module_supervisor(context, config, name)
    elif isinstance(entry, ArrayConfig):
        from pixelyard.actors.array.subtree import array_supervisor

        top = array_supervisor(context, config, entry)
    else:
        from pixelyard.actors.camera.subtree import camera_supervisor

        top = camera_supervisor(context, config, entry)
    return top


def answer_for_absent(directory: ActorDirectory, address: str, message: Message) -> None:
    """Answer for an actor that is between two lives."""
    match message:
        case Call():
            text = f"{address} is restarting; try again"
            directory.tell(DISPATCHER, Reply(message.origin, REFUSED, text, address))
        case Recover(origin):  # it will start afresh
            directory.tell(MONITOR, Recovered(address, origin))
        case _:
            pass  # nobody waits for an answer to any other message


if __name__ == "__main__":
    host(start, answer_for_absent, each_heartbeat=renew_streams, before_exit=flush_logs)
