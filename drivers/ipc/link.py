"""A private, ordered message link between a process and its child.

It is a socket pair, not a named socket: no other user can connect to it, and each end learns
at once when the other has died.
"""

import queue
import socket
import struct
import threading
from collections.abc import Iterator
from contextlib import suppress

from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.wire.codec import MAX_MESSAGE_BYTES

MAX_BACKLOG = 100_000
_HEADER = struct.Struct("<HI")  # the bytes in the address and in the message, which follow


class Link:
    """Owns one end of the socket pair. Any thread may send, and one reads `messages`.

    Messages arrive whole and in order. What the socket cannot take at once is written by a thread
    of the link's own.
    """

    def __init__(self, end: socket.socket) -> None:
        self._socket = end
        self._outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._unwritten = 0
        self._writer = threading.Thread(target=self._write, name="link-writer", daemon=True)
        self._writer.start()

    def send(self, address: str, data: bytes) -> bool:
        """Queue a message without waiting for the peer. False if it has long stopped reading."""
        if self._outbox.qsize() >= MAX_BACKLOG:
            return False
        name = address.encode()
        data = _HEADER.pack(len(name), len(data)) + name + data
        with self._lock:
            if not self._unwritten:  # as is usual: spare it the wait for another thread
                with suppress(OSError):
                    sent = self._socket.send(data, socket.MSG_DONTWAIT)
                    data = data[sent:]
            if data:
                self._unwritten += 1
                self._outbox.put(data)
        return True

    def messages(self) -> Iterator[tuple[str, bytes]]:
        """Yield (address, message) until the peer has gone."""
        with self._socket.makefile("rb") as stream, suppress(ConnectionError):
            while True:
                header = stream.read(_HEADER.size)
                if len(header) < _HEADER.size:
                    return
                name_bytes, size = _HEADER.unpack(header)
                if size > MAX_MESSAGE_BYTES:
                    raise FormatError(f"a message of {size} bytes is past the limit")
                body = stream.read(name_bytes + size)
                if len(body) < name_bytes + size:
                    return
                yield body[:name_bytes].decode(), body[name_bytes:]

    def close(self) -> None:
        """Send what is queued, if the peer takes it within a second, and close."""
        self._outbox.put(None)
        self._writer.join(1)
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()

    def _write(self) -> None:
        with suppress(OSError):  # the reader reports a dead peer
            while (data := self._outbox.get()) is not None:
                self._socket.sendall(data)
                with self._lock:
                    self._unwritten -= 1
