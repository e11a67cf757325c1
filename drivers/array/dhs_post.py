"""Carrying images from other nodes to the controller's DHS store.

An image waits as a plain FITS file in its node's outbox until the controller has stored it.
"""

import re
import time
from pathlib import Path

from pixelyard.drivers.array.dhs import read_hdus, store_channel
from pixelyard.drivers.files.access import scratch_dir, state_dir
from pixelyard.drivers.files.durable import publish, replace_state, staged
from pixelyard.drivers.files.fits_write import Hdu, write_fits
from pixelyard.drivers.host.lanes import note_progress
from pixelyard.protocol.array.settings import sequence_id
from pixelyard.protocol.config import Config
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.nodes import UNREACHABLE_S, DhsPiece, DhsReceipt

MAX_IMAGE_BYTES = 512 << 20
_PIECE_BYTES = 512 << 10
_NAME = re.compile(r"(\d+)_array([12])_(.+)\.fits")


class DhsOutbox:
    """A node's images that the controller has yet to store. Each is removed only once it has."""

    def __init__(self, config: Config) -> None:
        self._directory = Path(config.data_dir, "dhs-outbox", config.here)  # nodes may share a disk

    def waiting(self) -> list[Path]:
        return sorted(p for p in self._directory.glob("*.fits") if _NAME.fullmatch(p.name))

    def post(self, number: int, sequence: str, hdus: list[Hdu]) -> None:
        """Wait a while for it to be stored, unless earlier ones show that the link is down."""
        self._directory.mkdir(parents=True, exist_ok=True)
        earlier = [int(path.name.partition("_")[0]) for path in self.waiting()]
        serial = max([time.time_ns(), *earlier]) + 1  # in order, whatever the clock does
        with staged(self._directory) as part:
            write_fits(part, hdus)
            path = publish(part, [self._directory / f"{serial}_array{number}_{sequence}.fits"])
        deadline_s = time.monotonic() + UNREACHABLE_S
        while not earlier and path.exists() and time.monotonic() < deadline_s:
            time.sleep(0.01)
            note_progress()

    def next_parcel(self, receipt: DhsReceipt | None) -> DhsPiece | None:
        for path in self.waiting():
            size = path.stat().st_size
            offset = 0
            if receipt and receipt.name == path.name:
                offset = receipt.received
            if offset < size:
                with open(path, "rb") as file:
                    file.seek(offset)
                    return DhsPiece(path.name, size, offset, file.read(_PIECE_BYTES))
            path.unlink()
        return None


class DhsReceiver:
    """One node's parcels. It remembers the last one stored, in case its receipt is lost."""

    def __init__(self, config: Config, node: str) -> None:
        self._store = Path(config.data_dir, "dhs")
        self._last = state_dir(config, f"node-{node}") / "stored.v1"
        self._notes = {self._last, scratch_dir(config, f"node-{node}") / self._last.name}
        self._name, self._data = "", bytearray()
        self._next: dict[int, tuple[str, int]] = {}

    def take(self, parcel: DhsPiece) -> tuple[DhsReceipt, Path | None]:
        """Return the answer, and the dataset if this piece completed an image."""
        found = _NAME.fullmatch(parcel.name)
        if found is None or parcel.size > MAX_IMAGE_BYTES:
            raise FormatError(f"{parcel.name[:80]} is misnamed, or past {MAX_IMAGE_BYTES} bytes")
        if parcel.name.encode() in [path.read_bytes() for path in self._notes if path.exists()]:
            return DhsReceipt(parcel.name, parcel.size), None
        if parcel.name != self._name:
            self._name, self._data = parcel.name, bytearray()
        if parcel.offset == len(self._data):
            self._data += parcel.data
        if len(self._data) < parcel.size:
            return DhsReceipt(parcel.name, len(self._data)), None
        number, sequence = int(found[2]), sequence_id(found[3])
        before, first = self._next.get(number, ("", 1))
        self._last.parent.mkdir(parents=True, exist_ok=True)
        with staged(self._last.parent) as part:
            part.write_bytes(self._data)
            hdus = read_hdus(part)
        if before != sequence:
            first = 1
        path, after = store_channel(self._store, sequence, first, number, hdus)
        self._next[number], self._name, self._data = (sequence, after), "", bytearray()
        replace_state(self._last, parcel.name.encode())
        return DhsReceipt(parcel.name, parcel.size), path
