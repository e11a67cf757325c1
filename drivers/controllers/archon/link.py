"""The Archon's protocol: numbered ASCII commands over TCP, and frames in blocks of 1,024 bytes."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.network.keepalive import probe_peer
from pixelyard.protocol.array.settings import host_and_port
from pixelyard.protocol.errors import CommandError, ConfigError, DeviceError, explain, one_line

BLOCK_BYTES = 1024
USUAL_PORT = 4242
_PREFIX_BYTES = 4  # of each block, as in `<2A:`
_MAX_REPLY_BYTES = 1 << 16
_MAX_LOG_LINES = 20
_PEER_PATIENCE_S = 6


class LinkDroppedError(DeviceError):
    """The connection has ended, and may be made again."""


def address_of(source: str) -> tuple[str, int]:
    try:
        return host_and_port(source if ":" in source else f"{source}:{USUAL_PORT}")
    except CommandError as error:
        raise ConfigError(f"source: {error}") from None


class ArchonLink:
    """One connection. It sends a command only once the last has been answered.

    A refusal is a CommandError. The controller does not answer a command that it does not know.
    """

    def __init__(self, source: str, timeout_s: float) -> None:
        self.name = f"the Archon at {source}"
        self._timeout_s = timeout_s
        self._reference = 0
        try:
            self._socket = socket.create_connection(address_of(source), timeout_s)
        except (OSError, UnicodeError) as error:
            raise DeviceError(f"{self.name} cannot be reached: {explain(error)}") from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        probe_peer(self._socket, _PEER_PATIENCE_S)
        self._replies = self._socket.makefile("rb")

    def ask(self, command: str, timeout_s: float | None = None) -> str:
        """Return a command's reply. A refusal has the last that the controller logged."""
        reply = self.ask_quietly(command, timeout_s)
        if reply is None:
            raise self._refusal(command)
        return reply

    def ask_quietly(self, command: str, timeout_s: float | None = None) -> str | None:
        """Return a command's reply, or None if it is refused."""
        with self._exchange(command, timeout_s) as reference:
            line = self._replies.readline(_MAX_REPLY_BYTES)
        if not line.endswith(b"\n") and len(line) < _MAX_REPLY_BYTES:
            raise LinkDroppedError(f"{self.name} has closed the connection")
        if line.startswith(b"?" + reference):
            return None
        if not (line.startswith(b"<" + reference) and line.endswith(b"\n")):
            raise DeviceError(f"{self.name} answered {command[:20]} with {line[:20]!r}")
        return line[3:].decode("ascii", "replace").strip()

    def values(self, command: str) -> dict[str, str]:
        """Return the reply to SYSTEM, STATUS or FRAME."""
        pairs = (word.partition("=") for word in self.ask(command).split())
        return {key: value for key, _, value in pairs}

    def fetch(self, address: int, size: int) -> NDArray[np.uint8]:
        """Return `size` bytes of the controller's memory."""
        blocks = np.empty((-(-size // BLOCK_BYTES), _PREFIX_BYTES + BLOCK_BYTES), np.uint8)
        command, flat = f"FETCH{address:08X}{len(blocks):08X}", blocks.reshape(-1).data
        with self._exchange(command) as reference:
            count = self._replies.readinto(flat[:_PREFIX_BYTES])
            is_refused = flat[:count] == b"?%s\n" % reference
            if not is_refused:
                count += self._replies.readinto(flat[_PREFIX_BYTES:])
        if is_refused:
            raise self._refusal(command)
        if count < blocks.size:
            raise LinkDroppedError(f"{self.name} has closed the connection")
        if (blocks[:, :_PREFIX_BYTES] != list(b"<%s:" % reference)).any():
            raise DeviceError(f"{self.name} sent a frame whose blocks are out of step")
        return blocks[:, _PREFIX_BYTES:].reshape(-1)[:size]

    def close(self) -> None:
        with suppress(OSError), self._socket:
            self._replies.close()

    @contextmanager
    def _exchange(self, command: str, timeout_s: float | None = None) -> Iterator[bytes]:
        self._reference = (self._reference + 1) % 256
        reference = b"%02X" % self._reference
        try:
            self._socket.settimeout(timeout_s or self._timeout_s)
            self._socket.sendall(b">%s%s\n" % (reference, command.encode("ascii", "replace")))
            yield reference
        except TimeoutError:
            raise DeviceError(f"{self.name} does not answer {command[:20]}") from None
        except OSError as error:
            raise LinkDroppedError(f"{self.name}: the link dropped: {explain(error)}") from None

    def _refusal(self, command: str) -> CommandError:
        logged = ""
        for _ in range(_MAX_LOG_LINES):
            line = self.ask_quietly("FETCHLOG")
            if not line or line == "(null)":
                break
            logged = f": {line}"
        return CommandError(one_line(f"{self.name} refused {command[:60]}{logged}"))
