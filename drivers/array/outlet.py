"""Runs one destination's script. An image that cannot be delivered is held, never dropped."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from pixelyard.drivers.array.cube import CUT_SHORT, Cube, CubeNote, interrupted_cubes
from pixelyard.drivers.array.ports import DhsPort, Document, FilePort, directory_of, make_port
from pixelyard.drivers.files.access import state_dir
from pixelyard.drivers.files.durable import part_name
from pixelyard.drivers.files.fits_write import Hdu
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.imaging.array.convert import converted
from pixelyard.imaging.array.readout import chosen_map, decoded
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.detector import Detector, ScanArea
from pixelyard.protocol.array.headers import QUALITY_CARDS, data_cards, merged, time_cards
from pixelyard.protocol.array.messages import (
    Abort,
    Done,
    Fault,
    Image,
    Images,
    Recover,
    Recovered,
    Script,
    Timing,
)
from pixelyard.protocol.codec import Message
from pixelyard.protocol.config import ArrayConfig, Config
from pixelyard.protocol.errors import CommandError, PixelyardError, explain
from pixelyard.protocol.fits_keys import Card
from pixelyard.protocol.messages import Event, Gauges

STALE_AFTER_S = 2.0


class Outlet:
    """The sink of FF, FS, DHS or QL. `report` carries its messages to the rest of the array."""

    def __init__(
        self,
        kind: str,
        config: Config,
        array: ArrayConfig,
        detector: Detector,
        standing_cards: list[Card],
        pools: Pools,
        report: Callable[[Message], None],
    ) -> None:
        self._kind = kind
        self._array = array
        self._data_dir = Path(config.data_dir)
        self._pools = pools
        self._report = report
        self._port = make_port(kind, config, array, detector.pixels)
        self._cursor = do.Cursor()
        self._epoch = 0
        self._arrived: deque[Image] = deque()
        self._unclaimed_since_s: float | None = None
        self._image: Image | None = None
        self._target = do.Open("")
        self._conversion: do.Conversion = "FP"
        self._area = ScanArea(detector)
        self._users_map = b""
        self._standing_cards = standing_cards
        self._state_cards: list[Card] = []
        self._items: list[Card] = []
        self._journal = state_dir(config, array.name)
        self._interrupted = interrupted_cubes(self._journal, kind)
        self._cube: Cube | None = None
        self._cube_cards: list[Card] = []  # empty for a cube that APPEND alone began
        self._cube_corrections: list[Card] = []
        self._held: list[Document] = []
        self._results: list[str] = []
        self._error = ""
        self._last = ""
        self._delivered = 0

    def gauges(self) -> Gauges:
        return {"delivered": self._delivered, "held": len(self._held)}

    def take(self, message: Message) -> None:
        for cube in self._interrupted:  # not before the first message, when faults can be heard
            self._deliver(Document(cube.note.target, [], cube))
            self._results = []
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
                notes, error = self._release_held()
                self._report(Recovered(self._kind, origin, notes, error))
            case _:
                raise TypeError(f"a destination cannot handle {type(message).__name__}")
        self._run()

    def tick(self) -> None:
        since_s = self._unclaimed_since_s
        if since_s is not None and time.monotonic() - since_s > STALE_AFTER_S:
            self._unclaimed_since_s = None
            name = self._kind.upper()
            self._fault(f"stale buffer in pipe: SENDTO {name} without a matching {name} NEW")

    def close(self, final: bool) -> None:
        self._cut_short()
        if error := self._release_held()[1]:
            self._event("lost", f"{len(self._held)} images could not be written: {error}", "error")
        self._port.close()

    def _run(self) -> None:
        while (step := self._cursor.peek()) is not None:
            if isinstance(step, do.New):
                self._drop_image()
                if not self._arrived:
                    break
            self._cursor.advance()
            try:
                if isinstance(step, int):
                    self._done(step)
                else:
                    self._step(step)
            except (OSError, PixelyardError) as error:
                self._fault(f"{self._kind.upper()}: {explain(error)}")
                self._cursor.clear()
                self._epoch = -1  # no more scripts until the abort that follows
        if not self._arrived:
            self._unclaimed_since_s = None
        elif self._unclaimed_since_s is None:
            self._unclaimed_since_s = time.monotonic()

    def _done(self, ticket: int) -> None:
        if self._cube:
            self._cube.file.flush()
        files = self._results if isinstance(self._port, FilePort | DhsPort) else []
        self._report(Done(self._kind, ticket, self._results, self._error, files))
        self._results, self._error = [], ""

    def _step(self, step: do.Step) -> None:
        match step:
            case do.New():
                self._image = self._arrived.popleft()
            case do.Drop():
                self._drop_image()
            case do.Decode():
                self._image = replace(self._in_hand(), decode=True)
            case do.Append(conversion):
                self._append(conversion or self._conversion)
            case do.Out(cards, conversion):
                hdus = self._hdus(cards, conversion or self._conversion)
                self._deliver(Document(self._target, hdus))
            case do.Map():
                cards = self._header([Card("BUNIT", "index")], None, cube=False)
                self._deliver(Document(self._target, [Hdu(self._map().copy(), cards)]))
            case do.Open() | do.Close():
                if not self._cube_cards:
                    self._deliver_cube(None, [])
                self._port.close()
                if isinstance(step, do.Open):
                    self._open(step)
            case do.BeginCube(cards):
                self._deliver_cube(None, [])
                self._cube_cards = cards
            case do.OutCube(beside):
                self._deliver_cube(Path(self._last) if beside and self._last else None, [])
            case do.Convert(conversion):
                self._conversion = conversion
            case do.UseArea(area):
                self._area, self._users_map = area, b""
            case do.UseMap(indices):
                self._users_map = indices
            case do.UseCards(state, items):
                self._state_cards, self._items = state, items
            case do.Report(text):
                self._event("report", text)
            case _:
                raise TypeError(f"a destination has no step {type(step).__name__}")

    def _open(self, target: do.Open) -> None:
        self._target = target
        try:
            if not self._held:
                self._port.open(target)
        except PixelyardError as error:  # an image that follows tries again, and is then held
            self._error = explain(error)

    def _map(self) -> NDArray[np.int32]:
        return chosen_map(self._area, self._users_map)

    def _in_hand(self) -> Image:
        if self._image is None:
            raise CommandError("no image in hand: give NEW first")
        return self._image

    def _plane(self, index: int, conversion: do.Conversion) -> tuple[NDArray[Any], int]:
        image = self._in_hand()
        data, clipped = converted(self._pools.pixels(image.planes[index]), conversion)
        if image.decode:
            data = decoded(data, self._map(), self._area.detector.shape)
        return data, clipped

    def _header(self, cards: list[Card], timing: Timing | None, cube: bool) -> list[Card]:
        identified = self._kind in ("dhs", "ql") and self._target.target
        opened = [Card("OBSID", self._target.target)] if identified else []
        known = merged(self._standing_cards, self._state_cards, opened, self._items, cards)
        return merged(known, time_cards(timing, time.time(), known, cube), self._items, cards)

    def _hdus(self, cards: list[Card], conversion: do.Conversion) -> list[Hdu]:
        image = self._in_hand()
        data, clipped = self._plane(0, conversion)
        cards = self._header(cards + image.cards, image.timing, cube=False)
        if self._kind in ("dhs", "ql") and data.dtype.kind == "i":
            blank = int(np.iinfo(data.dtype).min)
            np.maximum(data, blank + 1, out=data)
            cards.append(Card("BLANK", blank, "no pixel has this value"))
        hdus = [Hdu(data, cards + data_cards(image.decode, clipped))]
        if len(image.planes) == 3:
            hdus.append(Hdu(self._plane(1, "FP")[0], [], "VAR"))
            hdus.append(Hdu(self._plane(2, "NONE")[0], QUALITY_CARDS, "DQ"))
        if self._needs_map(data):
            hdus.append(Hdu(self._map().copy(), [], "MAP"))
        return hdus

    def _needs_map(self, data: NDArray[Any]) -> bool:
        """Undecoded data carries its map, so that the file can be decoded by itself."""
        return not self._in_hand().decode and data.size == self._map().size

    def _append(self, conversion: do.Conversion) -> None:
        image = self._in_hand()
        data, clipped = self._plane(0, conversion)
        timing = image.timing or Timing.of_no_scan(time.time())
        if self._cube is None:
            directory = directory_of(self._target) if self._kind == "ff" else self._data_dir
            note = CubeNote(
                str(part_name(directory)),
                self._target,
                data.shape,
                data.dtype.str,
                timing,
                self._header(self._cube_cards + image.cards, timing, cube=True),
                image.decode,
                self._map().tobytes() if self._needs_map(data) else b"",
            )
            self._cube_corrections = image.cards
            self._cube = Cube(note, self._journal, self._kind)
            with suppress(OSError):  # only a crash would need it
                self._cube.enter()
        self._cube.add(data, timing, clipped)

    def _deliver_cube(self, beside: Path | None, extra: list[Card]) -> None:
        cube, cards, self._cube, self._cube_cards = self._cube, self._cube_cards, None, []
        if cube:
            cards = cards + self._cube_corrections + extra
            cube.cards = self._header(cards, cube.note.first, cube=True)
            self._deliver(Document(cube.note.target, [], cube, beside))

    def _deliver(self, document: Document) -> None:
        self._error = self._last = ""
        if not self._held:
            try:
                self._last = self._port.deliver(document)
            except (OSError, PixelyardError) as error:
                self._fault(f"{explain(error)}; the image is held for RECOVER", fatal=False)
            else:
                self._note_delivery(document, self._last)
                self._results.append(self._last)
                return
        self._held.append(document)

    def _note_delivery(self, document: Document, where: str) -> None:
        if document.cube:
            document.cube.remove()
        self._delivered += 1
        level: Any = "debug" if self._kind == "ql" else "info"
        self._report(
            Event(self._array.name, "wrote", where, level, [where] if where[0] == "/" else [])
        )

    def _release_held(self) -> tuple[list[str], str]:
        """Deliver what is held: to its destination, or else to data_dir/rescued."""
        notes: list[str] = []
        reachable = True
        while self._held:
            document, where = self._held[0], None
            if reachable:
                with suppress(OSError, PixelyardError):
                    where = self._port.deliver(document)
                self._port.close()
            reachable = where is not None
            try:
                where = where or self._rescue(document)
            except OSError as error:
                return notes, f"{len(self._held)} images are still held: {explain(error)}"
            self._note_delivery(self._held.pop(0), where)
            notes.append(where)
        return notes, ""

    def _rescue(self, document: Document) -> str:
        directory = self._data_dir / "rescued"
        directory.mkdir(parents=True, exist_ok=True)
        target = do.Open(str(directory / f"{self._array.name}_{self._kind}_"), prefix=True)
        return FilePort().deliver(Document(target, document.hdus, document.cube))

    def _cut_short(self) -> None:
        """Forget the script, but keep the reads of a cube as a valid file."""
        self._cursor.clear()
        self._drop_image()
        while self._arrived:
            self._image = self._arrived.popleft()
            self._drop_image()
        self._deliver_cube(None, [CUT_SHORT])
        self._port.close()
        self._results, self._error = [], ""

    def _drop_image(self) -> None:
        for plane in self._image.planes if self._image else ():
            self._pools.release(plane)
        self._image = None

    def _fault(self, cause: str, fatal: bool = True) -> None:
        self._report(Fault(self._array.name, cause, fatal))

    def _event(self, kind: str, text: str, level: Any = "info") -> None:
        self._report(Event(self._array.name, kind, text, level))
