"""The actors of one array. They share a pool and a pipeline, so they restart together."""

import math
from functools import partial

import numpy as np

from pixelyard.actors.array.acquire.actor import AcquireActor
from pixelyard.actors.array.acquire.jobs import ArrayJobs
from pixelyard.actors.array.output.image_format import ImageFormat
from pixelyard.actors.array.output.outlet import Outlet
from pixelyard.actors.array.output.shipping import Shipper
from pixelyard.actors.array.pipeline.clocker import ClockerActor
from pixelyard.actors.array.pipeline.device import ArrayDevice
from pixelyard.actors.array.pipeline.router import FINISH_S, ImageRouterActor
from pixelyard.actors.array.pipeline.sl240 import SL240Actor
from pixelyard.actors.array.pipeline.telemetry import TelemetryCards, TelemetryLog
from pixelyard.actors.core.destination import DestinationActor, DestinationLinks
from pixelyard.actors.delivery.context import delivery_context
from pixelyard.actors.otp.actor import Context
from pixelyard.actors.otp.policy import Policy, Strategy
from pixelyard.actors.otp.supervisor import ChildSpec, Supervisor
from pixelyard.drivers.array.senders import make_sender
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.headers import standing_cards
from pixelyard.protocol.array.messages import Timing
from pixelyard.protocol.array.steps import DESTINATIONS
from pixelyard.protocol.config.budget import array_pools
from pixelyard.protocol.config.system import ArrayConfig, Config
from pixelyard.protocol.wire.messages import Event


def array_supervisor(context: Context, config: Config, array: ArrayConfig) -> Supervisor:
    """Return the supervisor of one array's actors, which opens its controller and pools."""
    name = array.name
    pools = Pools(config.name, name, config.group)
    device = ArrayDevice(array, config)
    deliveries = delivery_context(config, name, context.directory)
    jobs = ArrayJobs(deliveries)
    telemetry = TelemetryLog.of(array)

    def open_device_and_pools() -> None:
        jobs.hand_over()
        pools.clear()
        device.reopen()
        telemetry.open()
        pixels = math.prod(device.description.detector.read_shape)
        sample_bytes = np.dtype(device.description.dtype).itemsize
        for pool, (slots, slot_bytes) in array_pools(array, pixels, sample_bytes).items():
            pools.create(pool, slots, slot_bytes)

    def outlet(kind: str, links: DestinationLinks) -> Outlet:
        detector = device.description.detector
        cards = standing_cards(array, device.description, device.calibration.figure_cards)
        sender = make_sender(kind, config, array, detector.pixels)
        shipper = Shipper(kind, deliveries, sender, links.report)

        def warn(text: str) -> None:
            links.report(Event(name, "telemetry", text, "warning"))

        telemetry_cards = TelemetryCards(telemetry, kind != "ql", warn)

        def changing_cards(timing: Timing | None, cube: bool) -> list[Card]:
            return device.controller.status.cards + telemetry_cards(timing, cube)

        image_format = ImageFormat(kind, detector, cards, pools, changing_cards)
        return Outlet(kind, array, image_format, shipper, pools, links.report)

    def close() -> None:
        jobs.hand_over()
        telemetry.close()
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
        ChildSpec(f"{name}/clocker", lambda c: ClockerActor(c, array, device, telemetry)),
        ChildSpec(name, lambda c: AcquireActor(c, array, device, pools, jobs)),
    ]
    policy = Policy(Strategy.ONE_FOR_ALL)
    return Supervisor(context, policy, children, open_device_and_pools, close)
