"""The destinations that are not plain files: FS, DHS and QL."""

import errno
import fcntl
import socket
import struct
import termios
import time
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, Protocol

import numpy as np

from pixelyard.drivers.array.dhs import DhsStore
from pixelyard.drivers.array.dhs_post import DhsOutbox
from pixelyard.drivers.formats.fits.fits_write import Hdu
from pixelyard.drivers.ipc.live import LiveWriter
from pixelyard.protocol.array.quality import COUNTS, SATURATED
from pixelyard.protocol.array.settings import host_and_port
from pixelyard.protocol.array.steps import Open
from pixelyard.protocol.config.system import ArrayConfig, Config
from pixelyard.protocol.errors import DeviceError, explain

_MOST_SATURATED = 4000  # whose places a live image lists


class ImageSender(Protocol):
    """A destination that takes whole images.

    `directory` is where it writes, if it touches a disk.
    """

    @property
    def directory(self) -> Path | None: ...

    def send(
        self, target: Open, hdus: list[Hdu], is_wanted: Callable[[], bool]
    ) -> tuple[str, Path | None]:
        """Take all of an image or raise. Say where it went, and its file on this machine.

        One that writes a file asks `is_wanted` just before it gives the file its name.
        """


def make_sender(
    kind: str, config: Config, array: ArrayConfig, pixels: int
) -> "SocketSender | ImageSender | None":
    """Make the sender for a kind of destination, or return None for a kind that has none."""
    if kind == "fs":
        return SocketSender(array.timeout_s)
    if kind == "ql":
        return QuickLookSender(config, array, pixels)
    if kind == "dhs" and config.is_controller:
        return DhsSender(config, array)
    if kind == "dhs":
        return RemoteDhsSender(config, array)
    return None


class SocketSender:
    """A sender of whole FITS files, one after another, down a TCP connection."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._socket: socket.socket | None = None
        self._target = ""

    def open(self, target: Open) -> None:
        self.close()
        try:
            self._socket = socket.create_connection(host_and_port(target.target), self._timeout_s)
        except (OSError, UnicodeError) as error:
            raise DeviceError(f"FS {target.target}: {explain(error)}") from None
        self._target = target.target

    def send(self, target: Open, file: BinaryIO) -> None:
        if self._socket is None or self._target != target.target:
            self.open(target)
        assert self._socket is not None
        try:
            self._socket.sendfile(file)
            self._await_receipt(self._socket)
        except OSError as error:
            self.close()
            cause = "the receiver stalled" if isinstance(error, TimeoutError) else explain(error)
            raise DeviceError(f"FS {target.target}: {cause}") from None

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
        self._socket = None

    def _await_receipt(self, connection: socket.socket) -> None:
        """Return once the receiving host has acknowledged every byte."""
        before, deadline_s = -1, 0.0
        while True:
            if code := connection.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(code, f"the receiver left ({errno.errorcode[code]})")
            unsent = struct.unpack("i", fcntl.ioctl(connection, termios.TIOCOUTQ, bytes(4)))[0]
            if not unsent:
                return
            if unsent != before:
                before, deadline_s = unsent, time.monotonic() + self._timeout_s
            if time.monotonic() > deadline_s:
                raise TimeoutError
            time.sleep(0.002)


class DhsSender:
    """A sender that puts each image in the dataset of the one started with it, or in a new one."""

    def __init__(self, config: Config, array: ArrayConfig) -> None:
        self.directory = Path(config.data_dir, "dhs")
        self._number = array.number
        self._store = DhsStore(self.directory)

    def send(
        self, target: Open, hdus: list[Hdu], is_wanted: Callable[[], bool]
    ) -> tuple[str, Path | None]:
        path = self._store.add(target.target, self._number, hdus, is_wanted)
        return str(path), path


class RemoteDhsSender:
    """A sender on another node, which leaves each image in the outbox for the controller."""

    def __init__(self, config: Config, array: ArrayConfig) -> None:
        self.directory = Path(config.data_dir, "dhs-outbox")
        self._outbox = DhsOutbox(config)
        self._number = array.number

    def send(
        self, target: Open, hdus: list[Hdu], is_wanted: Callable[[], bool]
    ) -> tuple[str, Path | None]:
        self._outbox.post(self._number, target.target, hdus, is_wanted)
        return f"dhs:{target.target}", None


class QuickLookSender:
    """A sender to the live stream, which grows if an image needs it to."""

    directory = None

    def __init__(self, config: Config, array: ArrayConfig, pixels: int) -> None:
        self._usual_bytes = 4 * pixels
        self._config = config
        self._name = array.name
        self._writer: LiveWriter | None = None

    def send(
        self, target: Open, hdus: list[Hdu], is_wanted: Callable[[], bool]
    ) -> tuple[str, Path | None]:
        image = hdus[0].data
        assert image is not None
        if self._writer is None or image.nbytes > self._writer.image_bytes:
            size = max(image.nbytes, self._usual_bytes)
            self._writer = LiveWriter(self._config.name, self._name, size, self._config.group)
        header = {card.key: card.value for card in hdus[0].cards}
        header |= {"NAXIS": image.ndim}
        header |= {f"NAXIS{axis}": size for axis, size in enumerate(reversed(image.shape), 1)}
        info: dict[str, object] = {"source": self._name, "header": header}
        flags = next((hdu.data for hdu in hdus if hdu.name == "DQ"), None)
        if flags is not None and header.get(COUNTS[SATURATED][0]):
            info["saturated"] = np.flatnonzero(flags & SATURATED)[:_MOST_SATURATED].tolist()
        self._writer.publish(image, info)
        return "quicklook", None
