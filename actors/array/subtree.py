"""The actors of one array. They share a pool and a pipeline, so they restart together."""

from functools import partial

import numpy as np

from pixelyard.actors.array.acquire import AcquireActor
from pixelyard.actors.array.clocker import ClockerActor
from pixelyard.actors.array.device import ArrayDevice
from pixelyard.actors.array.image_format import ImageFormat
from pixelyard.actors.array.jobs import ArrayJobs
from pixelyard.actors.array.outlet import Outlet
from pixelyard.actors.array.router import FINISH_S, ImageRouterActor
from pixelyard.actors.array.shipping import Shipper
from pixelyard.actors.array.sl240 import SL240Actor
from pixelyard.actors.delivery.context import delivery_context
from pixelyard.actors.destination import DestinationActor, DestinationLinks
from pixelyard.actors.otp.actor import Context
from pixelyard.actors.otp.policy import Policy, Strategy
from pixelyard.actors.otp.supervisor import ChildSpec, Supervisor
from pixelyard.drivers.array.senders import make_sender
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.protocol.array.headers import standing_cards
from pixelyard.protocol.array.steps import DESTINATIONS
from pixelyard.protocol.config import ArrayConfig, Config

_POOL_BYTES = 256 << 20
_RESULT_BYTES_PER_PIXEL = 9  # one float64 image, or a ramp's two float32 planes and quality
_MIN_SLOT_BYTES = 1 << 20  # a small detector's scans share slots, and so come in batches


def array_supervisor(context: Context, config: Config, array: ArrayConfig) -> Supervisor:
    name = array.name
    pools = Pools(config.name, name, config.group)
    device = ArrayDevice(array, config)
    deliveries = delivery_context(config, name, context.directory)
    jobs = ArrayJobs(deliveries)

    def open_device_and_pools() -> None:
        jobs.hand_over()
        pools.clear()
        device.reopen()
        pixels = device.description.detector.pixels
        scan_bytes = max(pixels * np.dtype(device.description.dtype).itemsize, _MIN_SLOT_BYTES)
        result_bytes = pixels * _RESULT_BYTES_PER_PIXEL
        pools.create("reads", array.pool_slots or _slots(scan_bytes, 8, 32), scan_bytes)
        pools.create("results", _slots(result_bytes, 3, 6), result_bytes)

    def outlet(kind: str, links: DestinationLinks) -> Outlet:
        detector = device.description.detector
        cards = standing_cards(array, device.description, device.calibration.figure_cards)
        sender = make_sender(kind, config, array, detector.pixels)
        shipper = Shipper(kind, deliveries, sender, links.report)
        image_format = ImageFormat(kind, detector, cards, pools)
        return Outlet(kind, array, image_format, shipper, pools, links.report)

    def close() -> None:
        jobs.hand_over()
        device.close()

    children = [
        *(
            ChildSpec(
                f"{name}/{kind}",
                partial(DestinationActor, make=partial(outlet, kind)),
                shutdown_s=30 + 3 * config.write_timeout_s,
            )
            for kind in DESTINATIONS
        ),
        ChildSpec(
            f"{name}/router",
            lambda c: ImageRouterActor(c, config, array, device, pools),
            shutdown_s=FINISH_S + 5,
        ),
        ChildSpec(f"{name}/sl240", lambda c: SL240Actor(c, array, device, pools)),
        ChildSpec(f"{name}/clocker", lambda c: ClockerActor(c, array, device)),
        ChildSpec(name, lambda c: AcquireActor(c, array, device.description, pools, jobs)),
    ]
    policy = Policy(Strategy.ONE_FOR_ALL)
    return Supervisor(context, policy, children, open_device_and_pools, close)


def _slots(slot_bytes: int, least: int, most: int) -> int:
    return min(max(_POOL_BYTES // slot_bytes, least), most)
