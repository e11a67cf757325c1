"""Carrying images from other nodes to the controller's DHS store.

An image waits as a plain FITS file in its node's outbox until the controller has stored it.
"""

import hashlib
import os
import re
import time
from collections.abc import Callable
from pathlib import Path

from pixelyard.drivers.array.dhs import DhsStore, check_wanted, identified, read_hdus
from pixelyard.drivers.formats.fits.fits_write import Hdu, write_fits
from pixelyard.drivers.storage.access import scratch_dir, state_dir
from pixelyard.drivers.storage.durable import (
    PART,
    give_name,
    make_directory,
    remove_if_possible,
    sync,
)
from pixelyard.drivers.storage.lanes import note_progress
from pixelyard.protocol.array.dhs_pairing import IMAGE_ID
from pixelyard.protocol.array.settings import sequence_id
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.wire.nodes import UNREACHABLE_S, DhsPiece, DhsReceipt

MAX_IMAGE_BYTES = 512 << 20
_PIECE_BYTES = 512 << 10
_NAME = re.compile(r"(\d+)_array([12])_(.+)\.fits")


class DhsOutbox:
    """A node's images that the controller has yet to store. Each is removed only once it has."""

    def __init__(self, config: Config) -> None:
        self._directory = Path(config.data_dir, "dhs-outbox", config.here)  # nodes may share a disk

    def post(
        self,
        number: int,
        sequence: str,
        hdus: list[Hdu],
        is_wanted: Callable[[], bool] = lambda: True,
    ) -> None:
        """Put an image in the outbox, and wait a while for the controller to store it.

        There is no wait if earlier images are still there, since the link is then down.
        """
        make_directory(self._directory)
        for stale in self._directory.glob(f".array{number}-*{PART}"):  # left by a crash
            remove_if_possible(stale)
        earlier = [int(name.partition("_")[0]) for name in self._waiting()]
        serial = max([time.time_ns(), *earlier]) + 1  # in order, whatever the clock does
        part = self._directory / f".array{number}-{serial}{PART}"
        try:
            write_fits(part, hdus)
            sync(part)
            check_wanted(is_wanted)
            path = give_name(part, [self._directory / f"{serial}_array{number}_{sequence}.fits"])
        finally:
            remove_if_possible(part)
        sync(self._directory)
        deadline_s = time.monotonic() + UNREACHABLE_S
        while not earlier and path.exists() and time.monotonic() < deadline_s:
            time.sleep(0.01)
            note_progress()

    def next_parcel(self, receipt: DhsReceipt | None) -> DhsPiece | None:
        """Return the next piece to send, if any.

        An image that the receipt covers in full is removed.
        """
        for name in self._waiting():
            path = self._directory / name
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

    def _waiting(self) -> list[str]:
        if not self._directory.is_dir():
            return []
        return sorted(filter(_NAME.fullmatch, os.listdir(self._directory)))


class DhsReceiver:
    """The controller's end of one node's outbox. It joins the pieces, and stores each image.

    An image that comes again is stored only once.
    """

    def __init__(self, config: Config, node: str) -> None:
        self._store = DhsStore(Path(config.data_dir, "dhs"))
        self._node = node
        # Where 0.1.0 named the last image that it stored, which has no DHSIMAGE in the store.
        self._old_notes = [
            place(config, f"node-{node}") / "stored.v1" for place in (state_dir, scratch_dir)
        ]
        self._last_stored = ""
        self._name, self._data = "", bytearray()

    def take(self, parcel: DhsPiece) -> tuple[DhsReceipt, Path | None]:
        """Return the answer, and the dataset if this piece completed an image."""
        found = _NAME.fullmatch(parcel.name)
        if found is None or parcel.size > MAX_IMAGE_BYTES:
            raise FormatError(f"{parcel.name[:80]} is misnamed, or past {MAX_IMAGE_BYTES} bytes")
        if parcel.name != self._name:
            if self._is_known_as_stored(parcel.name):
                return DhsReceipt(parcel.name, parcel.size), None
            self._name, self._data = parcel.name, bytearray()
        if parcel.offset == len(self._data):
            self._data += parcel.data
        if len(self._data) < parcel.size:
            return DhsReceipt(parcel.name, len(self._data)), None
        path = self._store.add(sequence_id(found[3]), int(found[2]), self._image())
        self._last_stored = parcel.name
        self._name, self._data = "", bytearray()
        return DhsReceipt(parcel.name, parcel.size), path

    def _is_known_as_stored(self, name: str) -> bool:
        noted = [path.read_bytes() for path in self._old_notes if path.exists()]
        return name == self._last_stored or name.encode() in noted

    def _image(self) -> list[Hdu]:
        with open(os.memfd_create("dhs-image"), "wb") as file:
            file.write(self._data)
            file.flush()
            hdus = read_hdus(Path(f"/proc/self/fd/{file.fileno()}"))
        if hdus[0].data is None:
            raise FormatError(f"{self._name} has no image")
        if any(card.key == IMAGE_ID for card in hdus[0].cards):
            return hdus
        # A node at 0.1.0 gives none, but its file keeps its name until the receipt comes.
        digest = hashlib.sha256(f"{self._node}/{self._name}".encode())
        return identified(hdus, digest.hexdigest()[:20])
