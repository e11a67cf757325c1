"""Answering requests for pieces of this host's files and live images."""

import json
import threading
from collections.abc import Callable

from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.drivers.storage.downloads import MAX_PIECE_BYTES, read_piece
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import CommandError, PixelyardError, explain
from pixelyard.protocol.wire.nodes import Piece, ReadPiece

MAX_READS_AT_ONCE = 64
MAX_SNAPSHOTS = 16
MAX_SNAPSHOT_BYTES = 256 << 20  # in all; the newest is kept whatever its size


class LiveSnapshots:
    """Owns a copy of each live image that is being sent, until its last piece has been read.

    A copy is a line of JSON and then the pixels. Those of readers that gave up make way for new
    ones. Any thread may call `read_piece`.
    """

    def __init__(self, config: Config) -> None:
        self._system = config.name
        self._instruments = config.local().instruments()
        self._snapshots: dict[str, bytes] = {}  # by version, oldest first
        self._lock = threading.Lock()

    def read_piece(self, asked: ReadPiece) -> Piece:
        """Return a piece of a live image. One of size 0 says that there is no new image."""
        if asked.name not in self._instruments:
            raise CommandError(f"{asked.name} is not an instrument of this node")
        version = asked.version
        if asked.offset == 0:
            version = self._take_snapshot(asked)
            if not version:
                return Piece(asked.request)
        end = asked.offset + min(asked.length, MAX_PIECE_BYTES)
        with self._lock:
            snapshot = self._snapshots.get(version)
            if snapshot is None:
                raise CommandError("too many live images are being sent at once")
            if end >= len(snapshot):
                del self._snapshots[version]
        return Piece(asked.request, len(snapshot), version, snapshot[asked.offset : end])

    def _take_snapshot(self, asked: ReadPiece) -> str:
        reader = LiveReader(self._system, asked.name)
        if asked.version:
            try:
                identity, count, _ = map(int, asked.version.split("."))
            except ValueError:
                raise CommandError("that is no place in a live stream") from None
            reader.go_on_from(identity, count)
        found = reader.follow(timeout_s=0)
        if found is None:
            return ""
        image, info = found
        snapshot = b"".join([json.dumps(info).encode(), b"\n", image.data])
        version = ".".join(map(str, [*reader.place, asked.request]))
        with self._lock:
            while self._snapshots and not self._has_room(len(snapshot)):
                del self._snapshots[next(iter(self._snapshots))]
            self._snapshots[version] = snapshot
        return version

    def _has_room(self, size: int) -> bool:
        held_bytes = sum(map(len, self._snapshots.values()))
        return len(self._snapshots) < MAX_SNAPSHOTS and held_bytes + size <= MAX_SNAPSHOT_BYTES


class PieceReader:
    """Reads each piece on a lane of its own, so that a hung disk holds up nothing else."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._snapshots = LiveSnapshots(config)
        self._places = {kind: threading.Semaphore(MAX_READS_AT_ONCE) for kind in ("file", "live")}

    def read(self, asked: ReadPiece, on_piece: Callable[[Piece], object]) -> None:
        """Start reading a piece, and pass it to `on_piece` once, from any thread.

        A failure is the piece's `error`.
        """
        places = self._places[asked.kind]

        def run() -> None:
            try:
                piece = self._read(asked)
            except (PixelyardError, OSError) as error:
                piece = Piece(asked.request, error=explain(error))
            finally:
                places.release()
            on_piece(piece)

        if places.acquire(blocking=False):
            Lane(asked.name, linger_s=0).submit(run)
        else:
            on_piece(Piece(asked.request, error=f"{MAX_READS_AT_ONCE} reads have not yet ended"))

    def _read(self, asked: ReadPiece) -> Piece:
        if asked.kind == "live":
            return self._snapshots.read_piece(asked)
        return read_piece(self._config, asked)
