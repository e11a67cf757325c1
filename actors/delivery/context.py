"""Joining an instrument's deliveries to its process."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import structlog

from pixelyard.actors.delivery.claims import Claims
from pixelyard.actors.delivery.register import JobRegister
from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.wire.messages import CATALOGUE, MONITOR, Event


@dataclass(frozen=True)
class DeliveryContext:
    """What all of an instrument's deliveries share."""

    config: Config
    register: JobRegister
    claims: Claims = field(default_factory=Claims)

    @property
    def rescue_directory(self) -> Path:
        return Path(self.config.data_dir, "rescued")


def delivery_context(config: Config, instrument: str, directory: ActorDirectory) -> DeliveryContext:
    """Make the context of an instrument's deliveries.

    It belongs to no actor, so it can still report while the actors restart or stop.
    """
    log = structlog.get_logger().bind(actor=instrument)

    def announce(event: Event) -> None:
        getattr(log, event.level)(event.kind, source=event.source, text=event.text)
        directory.tell(MONITOR, event)

    to_catalogue = partial(directory.tell, CATALOGUE)
    return DeliveryContext(config, JobRegister(config, instrument, to_catalogue, announce))
