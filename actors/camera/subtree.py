"""The actors of one camera."""

from functools import partial

from pixelyard.actors.camera.capture.actor import CaptureActor
from pixelyard.actors.camera.capture.demand import FrameDemand
from pixelyard.actors.camera.demon.actor import CameraDemonActor
from pixelyard.actors.camera.recording.collection import RecordingLinks
from pixelyard.actors.camera.recording.recorder import Recorder
from pixelyard.actors.core.destination import DestinationActor, DestinationLinks
from pixelyard.actors.delivery.context import delivery_context
from pixelyard.actors.otp.actor import Context
from pixelyard.actors.otp.policy import Policy, Strategy
from pixelyard.actors.otp.supervisor import ChildSpec, Supervisor
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.drivers.sinks.live_sink import LiveSink
from pixelyard.protocol.camera.messages import COLLECTION_KINDS, CollectionKind
from pixelyard.protocol.config.system import CameraConfig, Config
from pixelyard.protocol.errors import DeviceError


def camera_supervisor(context: Context, config: Config, camera: CameraConfig) -> Supervisor:
    """Return the supervisor of one camera's actors.

    A camera that fails is reopened, for ever, while the demon keeps its schedule. A crash on the
    recording side restarts everything, which then resumes from the journal.
    """
    name = camera.name
    pools = Pools(config.name, name, config.group)
    demand = FrameDemand()
    deliveries = delivery_context(config, name, context.directory)
    journal = deliveries.register.journal

    def recorder(kind: CollectionKind, links: DestinationLinks) -> Recorder:
        return Recorder(
            kind, RecordingLinks(deliveries, pools, camera.checkpoint_s, links.report, links.crash)
        )

    def live(links: DestinationLinks) -> LiveSink:
        sink = LiveSink(config, camera, pools, links.report)
        demand.is_live_due = sink.is_due
        return sink

    def start_afresh() -> None:
        pools.clear()
        journal.unclaim_all()

    recorders = [
        *(
            ChildSpec(
                f"{name}/{kind}",
                partial(DestinationActor, make=partial(recorder, kind), blocks=False),
                shutdown_s=30 + 2 * config.write_timeout_s,
            )
            for kind in COLLECTION_KINDS
        ),
        ChildSpec(f"{name}/live", partial(DestinationActor, make=live)),
        ChildSpec(name, lambda c: CameraDemonActor(c, camera, pools, demand, deliveries)),
    ]
    children = [
        ChildSpec(
            f"{name}/recorder",
            partial(Supervisor, policy=Policy(intensity=0), children=recorders),
            shutdown_s=100,
        ),
        ChildSpec(
            f"{name}/capture",
            lambda c: CaptureActor(c, camera, pools, demand, config.name),
            start_s=60,
            shutdown_s=1.5,
            retry_start=(DeviceError,),
        ),
    ]
    policy = Policy(Strategy.REST_FOR_ONE, intensity=None)
    return Supervisor(context, policy, children, start_afresh, journal.sync)
