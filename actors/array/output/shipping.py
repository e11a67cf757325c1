"""Getting an array's images to one destination, and holding those that it will not take."""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from pixelyard.actors.delivery.context import DeliveryContext
from pixelyard.actors.delivery.delivery import Delivery
from pixelyard.actors.delivery.journal import MakeLane
from pixelyard.actors.delivery.runner import DeliveryRunner, DirectoryLanes, MayCommit, Published
from pixelyard.drivers.archive.retired_numbers import highest_retired
from pixelyard.drivers.array.dhs import identified, new_image_id
from pixelyard.drivers.array.senders import ImageSender, SocketSender
from pixelyard.drivers.sinks.fits import FitsImageSink, directory_of, fits_names, rescue_names
from pixelyard.drivers.storage.durable import cause_of
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.array.messages import ArrayFault
from pixelyard.protocol.array.steps import Open
from pixelyard.protocol.errors import PixelyardError, explain
from pixelyard.protocol.jobs.causes import CauseKind
from pixelyard.protocol.jobs.outputs import CubeSpec, ImageSpec
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Event, Level, Problem


@dataclass(frozen=True)
class Shipment:
    """An image or cube, and where it is to go. `image_id` is the same at every attempt."""

    runner: DeliveryRunner
    target: Open
    image_id: str = field(default_factory=new_image_id)

    @property
    def delivery(self) -> Delivery:
        return self.runner.delivery


@dataclass(frozen=True)
class Shipped:
    """Where an image went, and its file if that is on this machine."""

    where: str
    file: Path | None = None

    @classmethod
    def of(cls, published: Published) -> "Shipped":
        return cls(str(published.files[0]), published.files[0])


class Shipper:
    """Delivers one destination's images, and holds those that it cannot.

    It runs on the destination's thread, and waits for a disk only as long as that makes progress.
    FF has no `sender`, since delivery itself names its files. Once one image is held, all later
    ones are too, until `release_held`; so they always arrive in order.
    """

    def __init__(
        self,
        kind: str,
        context: DeliveryContext,
        sender: SocketSender | ImageSender | None,
        report: Callable[[Message], object],
        make_lane: MakeLane = Lane,
    ) -> None:
        self.held: list[Shipment] = []
        self.delivered = 0
        self._kind = kind
        self._context = context
        self._name = context.register.instrument
        self._data_dir = Path(context.config.data_dir)
        self._sender = sender
        self._report = report
        self._lanes = DirectoryLanes(context, make_lane)
        self._serial = itertools.count()
        self._next_attempt = Open(""), 0  # so that a prefix's numbers are not tried again from 1

    def new(
        self, job_id: str, spec: ImageSpec | CubeSpec, checkpoint_s: float = math.inf
    ) -> Shipment:
        output_id = f"{job_id}-{self._kind}{next(self._serial)}"
        directory = self._data_dir
        if self._kind == "ff":
            directory = directory_of(spec.target)
        delivery = Delivery.new(self._context, job_id, output_id, spec, directory, self._kind)
        runner = DeliveryRunner(self._context, delivery, self._lanes, checkpoint_s)
        return Shipment(runner, spec.target)

    def problems(self) -> list[Problem]:
        return [
            Problem(self._name, "disk", f"a write in {directory} has hung")
            for directory in self._lanes.hung_directories()
        ]

    def connect(self, target: Open) -> None:
        """Find out early whether a receiver is there."""
        if isinstance(self._sender, SocketSender) and not self.held:
            self._sender.open(target)

    def disconnect(self) -> None:
        if isinstance(self._sender, SocketSender):
            self._sender.close()

    def ship(self, shipment: Shipment) -> Shipped | None:
        """Deliver an image or cube, or else hold it and return None.

        The first to be held is reported as a fault.
        """
        if not self.held:
            try:
                return self._note(shipment, self._send(shipment))
            except (OSError, PixelyardError) as error:
                text = f"{explain(error)}; the image is held for RECOVER"
                self._report(ArrayFault(self._name, text, fatal=False, kind=fault_kind(error)))
        self.held.append(shipment)
        return None

    def release_held(self) -> tuple[list[str], str]:
        """Deliver what is held, or else put it in data_dir/rescued. Gives where, and any error."""
        places: list[str] = []
        is_reachable = True
        while self.held:
            shipment, shipped = self.held[0], None
            if is_reachable:
                with suppress(OSError, PixelyardError):
                    shipped = self._send(shipment)
                self.disconnect()
            is_reachable = shipped is not None
            try:
                shipped = shipped or self._rescue(shipment)
            except OSError as error:
                return places, f"{len(self.held)} images are still held: {explain(error)}"
            places.append(self._note(self.held.pop(0), shipped).where)
        return places, ""

    def _send(self, shipment: Shipment) -> Shipped:
        sender, runner, delivery = self._sender, shipment.runner, shipment.delivery
        if runner.published:  # a write that had been given up for hung has finished after all
            return Shipped.of(runner.published)
        if sender is None:
            return self._publish(shipment)
        if isinstance(sender, SocketSender):
            with runner.call(partial(delivery.as_file, self._data_dir)) as file:
                sender.send(shipment.target, file)
            return Shipped(shipment.target.target)
        assert isinstance(delivery.sink, FitsImageSink)
        hdus = delivery.sink.hdus
        if self._kind == "dhs":
            hdus = identified(hdus, shipment.image_id)
        send = partial(sender.send, shipment.target, hdus)
        if sender.directory is None:
            return Shipped(*send(lambda: True))
        check_mounted(self._context.config, sender.directory)
        return Shipped(*self._lanes.commit(sender.directory, send))

    def _publish(self, shipment: Shipment) -> Shipped:
        delivery, target = shipment.delivery, shipment.target
        last_target, next_attempt = self._next_attempt
        directory = directory_of(target)

        def publish(may_commit: MayCommit) -> list[Path]:
            delivery.attempt = 0
            if target.prefix and target == last_target:
                delivery.attempt = next_attempt
            elif target.prefix:
                delivery.attempt = highest_retired(directory, target.target.rpartition("/")[2])
            files = delivery.publish(directory, partial(fits_names, target), may_commit)
            if target.prefix:
                self._next_attempt = target, delivery.attempt + 1
            return files

        return Shipped.of(shipment.runner.publish(publish))

    def _rescue(self, shipment: Shipment) -> Shipped:
        return Shipped.of(shipment.runner.rescue(partial(rescue_names, self._name, self._kind)))

    def _note(self, shipment: Shipment, shipped: Shipped) -> Shipped:
        delivery = shipment.delivery
        files = [shipped.file] if shipped.file else []
        level: Level = "debug"
        if self._kind != "ql":
            level = "info"
            delivery.note_delivered(files)
        if delivery.is_open:
            shipment.runner.discard()
        self.delivered += 1
        self._report(Event(self._name, "wrote", shipped.where, level, list(map(str, files))))
        return shipped


def fault_kind(error: Exception) -> CauseKind:
    if isinstance(error, OSError):
        return cause_of(error).kind
    return CauseKind.ARRAY_FAULT
