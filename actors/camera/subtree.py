"""The actors of one camera."""

from functools import partial

from pixelyard.actors.camera.capture import CaptureActor
from pixelyard.actors.camera.demon import CameraDemonActor
from pixelyard.actors.destination import DestinationActor
from pixelyard.actors.otp.actor import Context
from pixelyard.actors.otp.policy import Policy, Strategy
from pixelyard.actors.otp.supervisor import ChildSpec, Supervisor
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.drivers.recording.live_sink import LiveSink
from pixelyard.drivers.recording.sink import CollectionSink
from pixelyard.protocol.camera.messages import COLLECTION_KINDS
from pixelyard.protocol.config import CameraConfig, Config
from pixelyard.protocol.errors import DeviceError


def camera_supervisor(context: Context, config: Config, camera: CameraConfig) -> Supervisor:
    """A camera that fails is reopened, for ever, while the demon keeps its schedule. A crash on
    the recording side restarts everything, which then resumes from the journal."""
    name = camera.name
    pools = Pools(config.name, name, config.group)
    sinks = {
        kind: partial(CollectionSink, kind, config, camera, pools) for kind in COLLECTION_KINDS
    }
    recorders = [
        *(ChildSpec(f"{name}/{k}", partial(DestinationActor, make=s)) for k, s in sinks.items()),
        ChildSpec(
            f"{name}/live", partial(DestinationActor, make=partial(LiveSink, config, camera, pools))
        ),
        ChildSpec(name, lambda c: CameraDemonActor(c, config, camera, pools)),
    ]
    children = [
        ChildSpec(
            f"{name}/recorder",
            partial(Supervisor, policy=Policy(intensity=0), children=recorders),
            shutdown_s=100,
        ),
        ChildSpec(
            f"{name}/capture",
            lambda c: CaptureActor(c, camera, pools, config.name),
            start_s=60,
            shutdown_s=1.5,
            retry_start=(DeviceError,),
        ),
    ]
    policy = Policy(Strategy.REST_FOR_ONE, intensity=None)
    return Supervisor(context, policy, children, pools.clear)
