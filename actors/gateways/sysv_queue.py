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
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.codec import Message
from pixelyard.protocol.config import CameraConfig
from pixelyard.protocol.errors import ConfigError, explain
from pixelyard.protocol.messages import DISPATCHER, Origin, Reply, Request

COMMAND, PIXELS, OFFSETS = 1, 5, 6
MAX_TEXT_BYTES = 2048
MAX_REPLY_BYTES = 256  # clients read no more, and fail on a longer message
_WAKE = 2**31 - 1
_MAX_MESSAGE_BYTES = 65536
_MAX_CLIENTS_BEHIND = 256
_STALLED_S = 5.0
_RETRY_S = 0.01
_KEY = struct.Struct("<I")


class SysvQueueGateway(Actor):
    """Replies never wait: a client that has gone, or stopped reading, loses them."""

    def __init__(self, context: Context, camera: CameraConfig, group: str) -> None:
        super().__init__(context)
        self._camera = camera
        self._group = group
        self._queue: sysv_ipc.MessageQueue | None = None
        self._requests = itertools.count(time.time_ns() // 1000)
        self._room = Semaphore(64)
        self._behind: dict[int, deque[tuple[int, bytes]]] = {}

    def setup(self) -> None:
        if self.context.incarnation == 1:
            self._remove_stale()
        self._queue = self._create()
        self.spawn(self._listen)

    def receive(self, message: Message) -> None:
        if isinstance(message, Reply) and message.code in (*wire.FINAL_CODES, wire.MORE):
            self._post(message.origin.pid, message.code, message.text)

    def teardown(self, final: bool) -> None:
        if self._queue:
            with suppress(sysv_ipc.Error):
                self._queue.send(b"", False, _WAKE)
            self._room.release()
            self.join_threads()
            if final:
                with suppress(sysv_ipc.Error):
                    self._queue.remove()

    def _remove_stale(self) -> None:
        """Commands left for a dead demon must not be carried out by this one."""
        with suppress(sysv_ipc.ExistentialError, sysv_ipc.PermissionsError):
            queue = sysv_ipc.MessageQueue(self._camera.number)
            with suppress(OSError):
                if Path(f"/proc/{queue.last_receive_pid}/comm").read_text() == "hotm\n":
                    raise ConfigError(f"the original hotm is still running camera {queue.key}")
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
        while self._room.acquire() and not self.ending.is_set():
            assert self._queue
            try:
                self.call_soon(partial(self._take, *self._queue.receive()))
            except sysv_ipc.Error:  # startup.pl removes the queue; a signal interrupts the wait
                self._room.release()
                if not self.ending.wait(_RETRY_S):
                    self._queue = self._create()

    def _take(self, body: bytes, kind: int) -> None:
        self._room.release()
        if len(body) < _KEY.size:
            return None
        key, data = _KEY.unpack_from(body)[0], body[_KEY.size :]
        if key in (0, self._camera.number) or key >= 2**31:
            return None
        size, code, verb = (4, "H", "pixlist") if kind == PIXELS else (8, "Q", "autoList")
        if kind == COMMAND and len(data) <= MAX_TEXT_BYTES:
            text = data.partition(b"\0")[0].decode(errors="replace")
        elif kind in (PIXELS, OFFSETS) and len(data) % size == 0:
            text = " ".join([verb, *(str(n) for (n,) in struct.iter_unpack(f"<{code}", data))])
        else:
            return self._post(key, wire.REFUSED, f"bad message of type {kind}, {len(data)} bytes")
        origin = Origin(self.name, str(key), next(self._requests), True, key)
        if not self.tell(DISPATCHER, Request(origin, f"{self._camera.name} {text}")):
            self._post(key, wire.REFUSED, "the dispatcher is restarting; try again")
        return None

    def _post(self, key: int, code: int, text: str) -> None:
        room = MAX_REPLY_BYTES - _KEY.size
        short = text.encode(errors="replace")[:room].decode(errors="ignore").encode()
        reply = (code, _KEY.pack(self._camera.number) + short)
        if key in self._behind:
            if len(self._behind[key]) < 1024:
                self._behind[key].append(reply)
        else:
            self._flush(key, deque([reply]), time.monotonic())

    def _flush(self, key: int, replies: deque[tuple[int, bytes]], since_s: float) -> None:
        self._behind.pop(key, None)
        try:
            queue = sysv_ipc.MessageQueue(key)
            while replies:
                queue.send(replies[0][1], False, replies[0][0])
                replies.popleft()
        except sysv_ipc.BusyError:
            if time.monotonic() - since_s < _STALLED_S and len(self._behind) < _MAX_CLIENTS_BEHIND:
                self._behind[key] = replies
                self.after(_RETRY_S, partial(self._flush, key, replies, since_s))
        except (sysv_ipc.Error, OSError):
            pass
