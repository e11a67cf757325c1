"""The actors of one array. They share a pool and a pipeline, so they restart together."""

from functools import partial

from pixelyard.actors.array.acquire import AcquireActor
from pixelyard.actors.array.clocker import ClockerActor
from pixelyard.actors.array.router import ImageRouterActor
from pixelyard.actors.array.sl240 import SL240Actor
from pixelyard.actors.destination import DestinationActor
from pixelyard.actors.otp.actor import Context
from pixelyard.actors.otp.policy import Policy, Strategy
from pixelyard.actors.otp.supervisor import ChildSpec, Supervisor
from pixelyard.drivers.array.hardware import Hardware
from pixelyard.drivers.array.outlet import Outlet
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.imaging.array.readout import pixels_in
from pixelyard.protocol.array.steps import DESTINATIONS, PIXELS
from pixelyard.protocol.config import ArrayConfig, Config

_RESULT_SLOTS = 6
_RESULT_BYTES_PER_PIXEL = 9  # one float64 image, or a ramp's two float32 planes and quality


def array_supervisor(context: Context, config: Config, array: ArrayConfig) -> Supervisor:
    name = array.name
    pools = Pools(config.name, name, config.group)
    hardware = Hardware(array, config.name)

    def make_pools() -> None:
        pools.clear()
        hardware.survey()
        pixels = max(pixels_in(hardware.full_frame), PIXELS)
        pools.create("reads", array.pool_slots, 2 * pixels)
        pools.create("results", _RESULT_SLOTS, _RESULT_BYTES_PER_PIXEL * pixels)

    children = [
        *(
            ChildSpec(
                f"{name}/{kind}",
                partial(DestinationActor, make=partial(Outlet, kind, config, array, pools)),
            )
            for kind in DESTINATIONS
        ),
        ChildSpec(f"{name}/router", lambda c: ImageRouterActor(c, config, array, pools)),
        ChildSpec(f"{name}/sl240", lambda c: SL240Actor(c, array, hardware, pools)),
        ChildSpec(f"{name}/clocker", lambda c: ClockerActor(c, array, hardware)),
        ChildSpec(name, lambda c: AcquireActor(c, config, array, hardware, pools)),
    ]
    return Supervisor(context, Policy(Strategy.ONE_FOR_ALL), children, make_pools)
