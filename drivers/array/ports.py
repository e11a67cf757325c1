"""The four ways out for an array's images: FF, FS, DHS and QL."""

import errno
import fcntl
import itertools
import shutil
import socket
import struct
import termios
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from pixelyard.drivers.array.cube import Cube
from pixelyard.drivers.array.dhs import store_channel
from pixelyard.drivers.array.dhs_post import DhsOutbox
from pixelyard.drivers.files.durable import publish, staged
from pixelyard.drivers.files.fits_write import Hdu, write_fits
from pixelyard.drivers.ipc.live import LiveWriter
from pixelyard.protocol.array.settings import host_and_port
from pixelyard.protocol.array.steps import Open
from pixelyard.protocol.config import ArrayConfig, Config
from pixelyard.protocol.errors import DeviceError, explain


@dataclass
class Document:
    """One FITS file to deliver: HDUs in memory, or a cube that is already in a temporary file."""

    target: Open
    hdus: list[Hdu]
    cube: Cube | None = None
    beside: Path | None = None

    @contextmanager
    def on_disk(self, directory: Path) -> Iterator[Path]:
        if self.cube and self.cube.file.is_in(directory):
            self.cube.finished()
            yield self.cube.file.path
            return
        with staged(directory) as part:
            if self.cube:
                shutil.copyfile(self.cube.finished(), part)
            else:
                write_fits(part, self.hdus)
            yield part


class Port(Protocol):
    def open(self, target: Open) -> None: ...

    def deliver(self, document: Document) -> str:
        """Deliver all of a document or raise, and say where it went."""

    def close(self) -> None: ...


def make_port(kind: str, config: Config, array: ArrayConfig, pixels: int) -> Port:
    if kind == "ff":
        return FilePort()
    if kind == "fs":
        return SocketPort(Path(config.data_dir), array.timeout_s)
    if kind == "dhs":
        return DhsPort(config, array) if config.is_controller else RemoteDhsPort(config, array)
    return QuickLookPort(config, array, pixels)


def directory_of(target: Open) -> Path:
    """Where FF's files go. A prefix may end in a slash."""
    return Path(target.target + "x").parent


class Connectionless:
    def open(self, target: Open) -> None:
        pass

    def close(self) -> None:
        pass


class FilePort(Connectionless):
    def __init__(self) -> None:
        self._prefix, self._next = "", 1

    def deliver(self, document: Document) -> str:
        directory = directory_of(document.target)
        with document.on_disk(directory) as part:
            return str(publish(part, self._names(document)))

    def _names(self, document: Document) -> Iterator[Path]:
        if document.target.prefix and not document.beside:
            if document.target.target != self._prefix:
                self._prefix, self._next = document.target.target, 1
            while True:
                yield Path(f"{self._prefix}{self._next:04d}.fits")
                self._next += 1
        name = Path(document.target.target)
        if document.beside:
            name = document.beside.with_stem(f"{document.beside.stem}_raw")
        yield name
        for number in itertools.count(2):
            yield name.with_stem(f"{name.stem}_{number:04d}")


class SocketPort:
    """Whole FITS files, one after another, down a TCP connection."""

    def __init__(self, spool: Path, timeout_s: float) -> None:
        self._spool = spool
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

    def deliver(self, document: Document) -> str:
        if self._socket is None or self._target != document.target.target:
            self.open(document.target)
        assert self._socket is not None
        with document.on_disk(self._spool) as part, open(part, "rb") as file:
            try:
                self._socket.sendfile(file)
                self._await_receipt(self._socket)
            except OSError as error:
                self.close()
                cause = (
                    "the receiver stalled" if isinstance(error, TimeoutError) else explain(error)
                )
                raise DeviceError(f"FS {document.target.target}: {cause}") from None
        return document.target.target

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


class DhsPort(Connectionless):
    def __init__(self, config: Config, array: ArrayConfig) -> None:
        self._store = Path(config.data_dir, "dhs")
        self._number = array.number
        self._sequence, self._next = "", 1

    def deliver(self, document: Document) -> str:
        if document.target.target != self._sequence:
            self._sequence, self._next = document.target.target, 1
        path, self._next = store_channel(
            self._store, self._sequence, self._next, self._number, document.hdus
        )
        return str(path)


class RemoteDhsPort(Connectionless):
    def __init__(self, config: Config, array: ArrayConfig) -> None:
        self._outbox = DhsOutbox(config)
        self._number = array.number

    def deliver(self, document: Document) -> str:
        self._outbox.post(self._number, document.target.target, document.hdus)
        return f"dhs:{document.target.target}"


class QuickLookPort(Connectionless):
    def __init__(self, config: Config, array: ArrayConfig, pixels: int) -> None:
        self._usual_bytes = 4 * pixels
        self._config = config
        self._name = array.name
        self._writer: LiveWriter | None = None

    def deliver(self, document: Document) -> str:
        image = document.hdus[0].data
        assert image is not None
        if self._writer is None or image.nbytes > self._writer.image_bytes:
            size = max(image.nbytes, self._usual_bytes)
            self._writer = LiveWriter(self._config.name, self._name, size, self._config.group)
        header = {card.key: card.value for card in document.hdus[0].cards}
        header |= {"NAXIS": image.ndim}
        header |= {f"NAXIS{axis}": size for axis, size in enumerate(reversed(image.shape), 1)}
        self._writer.publish(image, {"source": self._name, "header": header})
        return "quicklook"
