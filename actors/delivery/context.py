"""Joining an instrument's deliveries to its process."""

from functools import partial

import structlog

from pixelyard.actors.delivery.delivery import DeliveryContext
from pixelyard.actors.delivery.register import JobRegister
from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.protocol.config import Config
from pixelyard.protocol.messages import CATALOGUE, MONITOR, Event


def delivery_context(config: Config, instrument: str, directory: ActorDirectory) -> DeliveryContext:
    """It belongs to no actor, so it can still report while they restart or stop."""
    log = structlog.get_logger().bind(actor=instrument)

    def announce(event: Event) -> None:
        getattr(log, event.level)(event.kind, source=event.source, text=event.text)
        directory.tell(MONITOR, event)

    to_catalogue = partial(directory.tell, CATALOGUE)
    return DeliveryContext(config, JobRegister(config, instrument, to_catalogue, announce))
