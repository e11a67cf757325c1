"""A small file of pixelyard's own state, on a disk that may fail or hang."""

from collections.abc import Callable
from pathlib import Path

from pixelyard.drivers.storage.durable import make_directory, replace_state
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import explain

_PATIENCE_S = 3.0


class StateFile:
    """Keeps a file up to date with the latest state.

    One thread calls it, and a lane touches the disk. Only `read` and `close` wait, briefly.
    """

    def __init__(
        self, config: Config, path: Path, make_lane: Callable[[object], Lane] = Lane
    ) -> None:
        self.path = path
        self._config = config
        self._lane = make_lane(path.parent)
        self._wanted = self._written = b""
        self._failure = ""

    @property
    def failure(self) -> str:
        """Why the latest state is not on the disk, if that has been tried."""
        if self._wanted == self._written:
            return ""
        return self._failure

    def read(self) -> bytes | None:
        """Return the file's contents, or None if there is no file. Raises OSError."""
        return self._lane.call(self._read, _PATIENCE_S)

    def assume(self, data: bytes) -> None:
        """Take `data` to be on the disk already, so that it needs no saving."""
        self._wanted = self._written = data

    def save(self, data: bytes) -> None:
        self._wanted = data
        self.save_soon()

    def save_soon(self) -> None:
        """Have the lane write an unsaved state.

        Call it now and then too, to retry after a failure.
        """
        if self._wanted != self._written and not len(self._lane):
            self._lane.submit(self._write)

    def close(self) -> None:
        """Write an unsaved state, waiting briefly. An error goes to `failure`."""
        try:
            self._lane.call(self._write, _PATIENCE_S)
        except OSError as error:
            self._failure = explain(error)

    def _read(self) -> bytes | None:
        check_mounted(self._config, self.path)
        try:
            return self.path.read_bytes()
        except FileNotFoundError:
            return None

    def _write(self) -> None:
        wanted = self._wanted
        if wanted == self._written:
            return
        try:
            check_mounted(self._config, self.path)
            make_directory(self.path.parent)
            replace_state(self.path, wanted)
        except OSError as error:
            self._failure = explain(error)
        else:
            self._written, self._failure = wanted, ""
