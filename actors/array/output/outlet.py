"""Runs one destination's script. An image that cannot be delivered is held, never dropped."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.array.output.cube_writer import CubeWriter
from pixelyard.actors.array.output.image_format import ImageFormat
from pixelyard.actors.array.output.shipping import Shipment, Shipped, Shipper, fault_kind
from pixelyard.drivers.formats.fits.fits_write import Hdu
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.drivers.sinks.fits import CUT_SHORT, FitsCubeSink
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.messages import (
    Abort,
    ArrayFault,
    Done,
    Image,
    Images,
    Recover,
    Recovered,
    Script,
    Timing,
)
from pixelyard.protocol.config.system import ArrayConfig
from pixelyard.protocol.errors import CommandError, PixelyardError, explain
from pixelyard.protocol.jobs.outputs import CubeSpec, ImageSpec
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Event, Gauges, Problem

STALE_AFTER_S = 2.0
_NO_EPOCH = -1


class Outlet:
    """FF, FS, DHS or QL, on its destination's thread. `report` carries its messages to the array.

    It owns the images that have arrived, and releases each once. Whatever ends its script early,
    the planes of a cube are kept as a valid file.
    """

    def __init__(
        self,
        kind: str,
        array: ArrayConfig,
        image_format: ImageFormat,
        shipper: Shipper,
        pools: Pools,
        report: Callable[[Message], None],
    ) -> None:
        self._kind = kind
        self._array = array
        self._format = image_format
        self._shipper = shipper
        self._pools = pools
        self._report = report
        self._cursor = do.Cursor()
        self._epoch = 0
        self._job_id = ""
        self._target = do.Open("")
        self._arrived: deque[Image] = deque()
        self._unclaimed_since_s: float | None = None
        self._image: Image | None = None
        self._cube: CubeWriter | None = None
        self._cube_cards: list[Card] = []  # empty for a cube that APPEND alone began
        self._cube_first = Image([], None)  # what its header is made from; it holds no slot
        self._shipped: list[Shipped] = []  # since the last `Done`
        self._last_file: Path | None = None
        self._error = ""

    def gauges(self) -> Gauges:
        return {"delivered": self._shipper.delivered, "held": len(self._shipper.held)}

    def problems(self) -> list[Problem]:
        return self._shipper.problems()

    def take(self, message: Message) -> None:
        match message:
            case Script(epoch, ticket, steps):
                if epoch == self._epoch:
                    self._cursor.add(ticket, steps)
            case Images(images):
                self._arrived.extend(images)
            case Abort(epoch):
                self._epoch = epoch
                self._cut_short()
            case Recover(origin):
                self._report(Recovered(self._kind, origin, *self._shipper.release_held()))
            case _:
                raise TypeError(f"a destination cannot handle {type(message).__name__}")
        self._run()

    def tick(self) -> None:
        if self._cube:
            self._fail_on_error(self._cube.flush)
        since_s = self._unclaimed_since_s
        if since_s is not None and time.monotonic() - since_s > STALE_AFTER_S:
            self._unclaimed_since_s = None
            name = self._kind.upper()
            cause = f"stale buffer in pipe: SENDTO {name} without a matching {name} NEW"
            self._report(ArrayFault(self._array.name, cause))

    def close(self, final: bool) -> None:
        self._cut_short()
        _, error = self._shipper.release_held()
        if error:
            text = f"{len(self._shipper.held)} images could not be written: {error}"
            self._report(Event(self._array.name, "lost", text, "error"))
        for shipment in self._shipper.held:
            shipment.delivery.sink.close()
        self._shipper.disconnect()

    def _run(self) -> None:
        while (step := self._cursor.peek()) is not None:
            if isinstance(step, do.New):
                self._drop_image()
                if not self._arrived:
                    break
            self._cursor.advance()
            self._fail_on_error(lambda: self._run_step(step))
        if not self._arrived:
            self._unclaimed_since_s = None
        elif self._unclaimed_since_s is None:
            self._unclaimed_since_s = time.monotonic()

    def _fail_on_error(self, work: Callable[[], object]) -> None:
        try:
            work()
        except (OSError, PixelyardError) as error:
            cause = f"{self._kind.upper()}: {explain(error)}"
            self._report(ArrayFault(self._array.name, cause, kind=fault_kind(error)))
            self._cursor.clear()
            self._epoch = _NO_EPOCH  # no more scripts until the abort that follows

    def _run_step(self, step: do.Step | int) -> None:
        match step:
            case int(ticket):
                self._done(ticket)
            case do.New():
                self._image = self._arrived.popleft()
            case do.Drop():
                self._drop_image()
            case do.Decode():
                self._image = replace(self._in_hand(), decode=True)
            case do.Out(cards, conversion):
                self._ship_image(self._format.hdus(self._in_hand(), cards, conversion))
            case do.Map():
                self._ship_image(self._format.map_hdus())
            case do.Open() | do.Close():
                self._change_target(step)
            case do.Append() | do.BeginCube() | do.OutCube():
                self._run_cube_step(step)
            case do.UseJob(job_id):
                self._job_id = job_id
            case do.Report(text):
                self._report(Event(self._array.name, "report", text))
            case _:
                self._format.run_step(step)

    def _run_cube_step(self, step: do.Append | do.BeginCube | do.OutCube) -> None:
        match step:
            case do.Append(conversion):
                self._append(conversion)
            case do.BeginCube(cards):
                self._ship_cube()
                self._cube_cards = cards
            case do.OutCube(beside):
                self._ship_cube(beside=self._last_file if beside else None)

    def _done(self, ticket: int) -> None:
        if self._cube:
            self._cube.flush()
        places = [shipped.where for shipped in self._shipped]
        files = [str(shipped.file) for shipped in self._shipped if shipped.file]
        self._report(Done(self._kind, ticket, places, self._error, files))
        self._shipped, self._error = [], ""

    def _change_target(self, step: do.Open | do.Close) -> None:
        if not self._cube_cards:
            self._ship_cube()
        self._shipper.disconnect()
        if isinstance(step, do.Close):
            return
        self._target = step
        self._format.use_target(step)
        try:
            self._shipper.connect(step)
        except PixelyardError as error:  # an image that follows tries again, and is then held
            self._error = explain(error)

    def _in_hand(self) -> Image:
        if self._image is None:
            raise CommandError("no image in hand: give NEW first")
        return self._image

    def _append(self, conversion: do.Conversion | None) -> None:
        image = self._in_hand()
        pixels, clipped, flags = self._format.plane(image, conversion)
        timing = image.timing or Timing.of_no_scan(time.time())
        if self._cube is None:
            self._cube_first = replace(image, planes=[], timing=timing)
            cards = self._cube_header(self._cube_cards)
            carried_map = self._format.map_to_carry(image, pixels)
            map_bytes = b"" if carried_map is None else carried_map.tobytes()
            shape, dtype = pixels.shape, pixels.dtype.str
            spec = CubeSpec(self._target, shape, dtype, timing, cards, image.decode, map_bytes)
            period_s = self._array.checkpoint_s / 2  # the rest is for the disk to take
            self._cube = CubeWriter(self._shipper.new(self._job_id, spec, period_s))
        self._cube.add((pixels, timing, clipped), flags)

    def _cube_header(self, cards: list[Card]) -> list[Card]:
        first = self._cube_first
        return self._format.header(
            cards + first.cards, first.timing, True, first.read_variances, first.unit_power
        )

    def _ship_image(self, hdus: list[Hdu]) -> None:
        shipment = self._shipper.new(self._job_id, ImageSpec(self._target))
        shipment.delivery.write(hdus)
        self._ship(shipment)

    def _ship_cube(self, beside: Path | None = None, is_cut_short: bool = False) -> None:
        if self._cube:
            self._cube.flush()
        cube, self._cube = self._cube, None
        cards, self._cube_cards = list(self._cube_cards), []
        if cube is None:
            return
        shipment = cube.shipment
        if not shipment.delivery.sink.count:
            shipment.runner.discard()  # its first write failed, or hung and may yet make a file
            return
        sink = shipment.delivery.sink
        assert isinstance(sink, FitsCubeSink)
        if is_cut_short:
            cards.append(CUT_SHORT)
        sink.cards = self._cube_header(cards)
        if beside:
            target = do.Open(str(beside.with_stem(f"{beside.stem}_raw")))
            shipment = Shipment(shipment.runner, target)
        self._ship(shipment)

    def _ship(self, shipment: Shipment) -> None:
        self._error = ""
        self._last_file = None
        shipped = self._shipper.ship(shipment)
        if shipped:
            self._shipped.append(shipped)
            self._last_file = shipped.file

    def _cut_short(self) -> None:
        """Forget the script, but keep the reads of a cube."""
        self._cursor.clear()
        self._drop_image()
        while self._arrived:
            self._image = self._arrived.popleft()
            self._drop_image()
        if self._cube:
            with suppress(OSError, PixelyardError):  # the planes before this batch still count
                self._cube.flush()
        self._ship_cube(is_cut_short=True)
        self._shipper.disconnect()
        self._shipped, self._error = [], ""

    def _drop_image(self) -> None:
        if self._image:
            for plane in self._image.planes:
                self._pools.release(plane)
        self._image = None
