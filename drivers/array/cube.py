"""A cube on its way to a destination. A note in the journal lets the next process finish it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.files.durable import replace_state
from pixelyard.drivers.files.fits_cube import CubeFile
from pixelyard.drivers.files.fits_write import Hdu
from pixelyard.protocol.array.headers import data_cards, end_cards, merged
from pixelyard.protocol.array.messages import Timing
from pixelyard.protocol.array.steps import Open
from pixelyard.protocol.fits_keys import Card
from pixelyard.protocol.text import ascii_text

CUT_SHORT = Card("CUTSHORT", True, "ended before its last read")
_SPARE_CARDS = 72


class CubeNote(msgspec.Struct):
    """`first` is the timing of the first plane. `map` is empty unless the file is to carry it."""

    part: str
    target: Open
    shape: tuple[int, ...]
    dtype: str
    first: Timing
    cards: list[Card]
    decoded: bool
    map: bytes
    version: Literal[1] = 1


def header_room(cards: list[Card]) -> int:
    """The cards to keep free for a header. A released journal's cubes depend on this sum."""
    return sum(1 + len(ascii_text(str(card.value))) // 30 for card in cards) + _SPARE_CARDS


class Cube:
    def __init__(self, note: CubeNote, journal: Path, kind: str) -> None:
        self.note = note
        self.cards = note.cards
        self.file = CubeFile(Path(note.part), note.shape, note.dtype, header_room(note.cards))
        self._entry = journal / f"{kind}{self.file.path.name}.cube"
        self._finished = False

    def enter(self) -> None:
        self._entry.parent.mkdir(parents=True, exist_ok=True)
        replace_state(self._entry, msgspec.msgpack.encode(self.note))

    def add(self, plane: NDArray[Any], t: Timing, clipped: int) -> None:
        self.file.add(plane, (t.sequence, t.scan_s, t.clock_us, t.exposure_s, clipped))

    def finished(self) -> Path:
        """Where to read the complete file."""
        if not self._finished:
            note, times = self.note, self.file.times()
            end_s = float(times["UTC"][-1]) + note.first.end_s - note.first.scan_s
            about = data_cards(note.decoded, int(times["NCLIPPED"].sum()))
            order = [Hdu(np.frombuffer(note.map, "<i4").copy(), [], "MAP")] if note.map else []
            self.file.finish(merged(self.cards, end_cards(note.first.reset_s, end_s), about), order)
            self._finished = True
        return self.file.content

    def remove(self) -> None:
        with suppress(OSError):  # its directory may no longer be writable
            self.file.remove()
        self._entry.unlink(missing_ok=True)


def interrupted_cubes(journal: Path, kind: str) -> Iterator[Cube]:
    for entry in sorted(journal.glob(f"{kind}.*.cube")):
        try:
            cube = Cube(msgspec.msgpack.decode(entry.read_bytes(), type=CubeNote), journal, kind)
        except (msgspec.MsgspecError, OSError):
            continue  # a later version's, or on a disk that is away: left for another start
        cube.cards = [*cube.cards, CUT_SHORT]
        if len(cube.file):
            yield cube
        else:
            cube.remove()
