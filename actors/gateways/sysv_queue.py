"""The System V queue through which a station's existing Perl scripts reach a camera."""

import grp
import itertools
import struct
import time
from collections import deque
from contextlib import suppress
from functools import partial
from pathlib import Path
from threading import Semaphore

import sysv_ipc

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.drivers.ipc.namespace import MODE
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import ConfigError, explain
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import (
    DISPATCHER,
    Down,
    Event,
    Origin,
    Reply,
    Request,
    Subscribe,
)

COMMAND, PIXELS, OFFSETS = 1, 5, 6
MAX_TEXT_BYTES = 2048
MAX_REPLY_BYTES = 256  # clients read no more, and fail on a longer message
_WAKE = 2**31 - 1
_MAX_MESSAGE_BYTES = 65536
_MAX_CLIENTS_BEHIND = 256
_MAX_UNSENT_REPLIES = 1024
_MAX_MESSAGES_IN_INBOX = 64
_MAX_KEY = 2**31 - 1
_PIXEL_BYTES = 4  # U and V
_OFFSET_BYTES = 8
_STALLED_S = 5.0
_RETRY_S = 0.01
_KEY = struct.Struct("<I")  # every message begins with the key of its sender's queue


def _command_text(kind: int, data: bytes) -> str | None:
    """Return the command that a message of this type stands for, or None if it is malformed."""
    if kind == COMMAND and len(data) <= MAX_TEXT_BYTES:
        return data.partition(b"\0")[0].decode(errors="replace")
    if kind == PIXELS and len(data) % _PIXEL_BYTES == 0:
        return " ".join(["pixlist", *_numbers("<H", data)])
    if kind == OFFSETS and len(data) % _OFFSET_BYTES == 0:
        return " ".join(["autoList", *_numbers("<Q", data)])
    return None


def _numbers(layout: str, data: bytes) -> list[str]:
    return [str(number) for (number,) in struct.iter_unpack(layout, data)]


class SysvQueueGateway(Actor):
    """Owns the queue whose key is the camera's number. A linked thread reads it.

    Replies never wait: a client that has gone, or stopped reading, loses them.
    """

    def __init__(self, context: Context, camera: CameraConfig, group: str) -> None:
        super().__init__(context)
        self._camera = camera
        self._group = group
        self._queue: sysv_ipc.MessageQueue | None = None
        self._requests = itertools.count(time.time_ns() // 1000)
        self._inbox_space = Semaphore(_MAX_MESSAGES_IN_INBOX)
        self._unsent: dict[int, deque[tuple[int, bytes]]] = {}

    def setup(self) -> None:
        if self.context.incarnation == 1:
            self._remove_stale()
        self._queue = self._create()
        self.spawn(self._listen)

    def receive(self, message: Message) -> None:
        match message:
            case Reply(origin, code, text):
                if code in (*wire.FINAL_CODES, wire.MORE):  # HOTM's clients know no others
                    self._send(origin.pid, code, text)
            case Event() | Subscribe() | Down():
                pass  # HOTM's queue has no way to carry them
            case _:
                super().receive(message)

    def teardown(self, final: bool) -> None:
        if self._queue:
            with suppress(sysv_ipc.Error):
                self._queue.send(b"", False, _WAKE)
            self._inbox_space.release()
            self.join_threads()
            if final:
                with suppress(sysv_ipc.Error):
                    self._queue.remove()

    def _remove_stale(self) -> None:
        """Remove an old queue, so that commands left for a dead demon are not carried out.

        Raises ConfigError if the original HOTM is still reading it.
        """
        with suppress(sysv_ipc.ExistentialError, sysv_ipc.PermissionsError):
            queue = sysv_ipc.MessageQueue(self._camera.number)
            with suppress(OSError):
                program = Path(f"/proc/{queue.last_receive_pid}/comm").read_text().strip()
                if program in ("hotm", "hotmSpin"):
                    raise ConfigError(f"the original {program} is still running camera {queue.key}")
            queue.remove()

    def _create(self) -> sysv_ipc.MessageQueue:
        number = self._camera.number
        try:
            queue = sysv_ipc.MessageQueue(number, sysv_ipc.IPC_CREAT, MODE, _MAX_MESSAGE_BYTES)
            if self._group:
                queue.gid = grp.getgrnam(self._group).gr_gid
            queue.send(b"", False, _WAKE)  # receiving it records our pid, which ipcstat shows
        except (OSError, sysv_ipc.Error) as error:
            raise ConfigError(f"cannot make System V queue {number}: {explain(error)}") from None
        return queue

    def _listen(self) -> None:
        while self._inbox_space.acquire() and not self.ending.is_set():
            assert self._queue
            try:
                self.call_soon(partial(self._on_message, *self._queue.receive()))
            except sysv_ipc.Error:  # startup.pl removes the queue; a signal interrupts the wait
                self._inbox_space.release()
                if not self.ending.wait(_RETRY_S):
                    self._queue = self._create()

    def _on_message(self, body: bytes, kind: int) -> None:
        self._inbox_space.release()
        if len(body) < _KEY.size:
            return
        (key,) = _KEY.unpack_from(body)  # of the client's own queue
        if key in (0, self._camera.number) or key > _MAX_KEY:
            return
        data = body[_KEY.size :]
        text = _command_text(kind, data)
        if text is None:
            self._send(key, wire.REFUSED, f"bad message of type {kind}, {len(data)} bytes")
            return
        origin = Origin(self.name, str(key), next(self._requests), trusted=True, pid=key)
        if not self.tell(DISPATCHER, Request(origin, f"{self._camera.number} {text}")):
            self._send(key, wire.REFUSED, "the dispatcher is restarting; try again")

    def _send(self, key: int, code: int, text: str) -> None:
        text_bytes = MAX_REPLY_BYTES - _KEY.size
        cut = text.encode(errors="replace")[:text_bytes]
        short = cut.decode(errors="ignore").encode()  # the cut may have split a character
        reply = (code, _KEY.pack(self._camera.number) + short)
        if key in self._unsent:
            if len(self._unsent[key]) < _MAX_UNSENT_REPLIES:
                self._unsent[key].append(reply)
        else:
            self._flush(key, deque([reply]), time.monotonic())

    def _flush(self, key: int, replies: deque[tuple[int, bytes]], since_s: float) -> None:
        self._unsent.pop(key, None)
        try:
            queue = sysv_ipc.MessageQueue(key)
            while replies:
                code, body = replies[0]
                queue.send(body, block=False, type=code)
                replies.popleft()
        except sysv_ipc.BusyError:
            if time.monotonic() - since_s < _STALLED_S and len(self._unsent) < _MAX_CLIENTS_BEHIND:
                self._unsent[key] = replies
                self.after(_RETRY_S, partial(self._flush, key, replies, since_s))
        except (sysv_ipc.Error, OSError):
            pass
