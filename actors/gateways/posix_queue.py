"""The gateway for `pixelyard send` and other programs on this host."""

import itertools
import os
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from threading import Semaphore

import posix_ipc

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.drivers.ipc.namespace import MODE, share
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import ConfigError, FormatError, explain
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import (
    DISPATCHER,
    Down,
    Event,
    Gauges,
    Origin,
    Reply,
    Request,
    Subscribe,
)

MAX_CLIENTS = 256
MAX_BACKLOG_PACKETS = 10_000
STALLED_S = 10.0
STALLED_ALIVE_S = 86_400.0  # for a client whose process is known to be there
_DEPTH = 8
_MAX_PID = 2**31 - 1
_KEEPALIVE_S = 0.5
_RETRY_S = 0.002


@dataclass
class _Client:
    """One command in hand. `text` grows until it is whole, and then it gets an `origin`."""

    queue: posix_ipc.MessageQueue
    follow: bool
    text: bytes = b""
    origin: Origin | None = None
    subscribed: bool = False
    answered: bool = False
    retrying: bool = False
    outbox: deque[bytes] = field(default_factory=deque)
    last_read_s: float = field(default_factory=time.monotonic)

    def is_gone(self) -> bool:
        limit_s = STALLED_S
        if self.origin and os.path.exists(f"/proc/{self.origin.pid}"):
            limit_s = STALLED_ALIVE_S
        return time.monotonic() - self.last_read_s > limit_s


class PosixQueueGateway(Actor):
    """Owns the command queue, which a linked thread reads, and each client's reply queue.

    It never waits for a client: replies queue here, and one that stops reading is dropped.
    """

    def __init__(self, context: Context, config: Config) -> None:
        super().__init__(context)
        self._config = config
        self._clients: dict[str, _Client] = {}
        self._requests = itertools.count(time.time_ns() // 1000)
        self._inbox_space = Semaphore(MAX_CLIENTS)
        self._queue: posix_ipc.MessageQueue | None = None

    def setup(self) -> None:
        self._queue = self._create_queue()
        self.spawn(self._listen)
        self.every(_KEEPALIVE_S, self._keep_alive)

    def receive(self, message: Message) -> None:
        match message:
            case Reply():
                self._on_reply(message)
            case Subscribe(origin, on):
                client = self._client_of(origin)
                if client:
                    client.subscribed = on
            case Event():
                self._on_event(message)
            case Down(name):
                if name == DISPATCHER:
                    self._refuse_pending()
            case _:
                super().receive(message)

    def gauges(self) -> Gauges:
        return {"clients": len(self._clients)}

    def teardown(self, final: bool) -> None:
        if self._queue:
            with suppress(posix_ipc.Error, OSError):
                self._queue.send(b"", 0)  # wakes the listener
            self.join_threads()
            self._queue.close()
        for name in list(self._clients):
            self._drop(name)

    def _on_reply(self, reply: Reply) -> None:
        client = self._client_of(reply.origin)
        if client is None:
            return
        name = reply.origin.client
        for path in reply.files:
            self._send(name, client, wire.FILE, path)
        goes_on = client.follow and reply.code == wire.ACCEPTED
        client.answered = reply.code in wire.FINAL_CODES and not goes_on
        self._send(name, client, reply.code, reply.text)

    def _on_event(self, event: Event) -> None:
        for name, client in list(self._clients.items()):
            if client.subscribed and not client.answered:
                self._send(name, client, wire.EVENT, event.line())

    def _refuse_pending(self) -> None:
        for name, client in list(self._clients.items()):
            if not client.subscribed:
                self._refuse(name, client, "the dispatcher restarted; check and try again")

    def _create_queue(self) -> posix_ipc.MessageQueue:
        name = wire.ipc_name(self._config.name, "commands")
        try:
            queue = posix_ipc.MessageQueue(name, posix_ipc.O_CREAT, MODE, _DEPTH, wire.PACKET_BYTES)
        except (OSError, ValueError, posix_ipc.Error) as error:
            raise ConfigError(f"cannot make the command queue (see ulimit -q): {error}") from None
        share(queue.mqd, self._config.group)
        return queue

    def _renew_queue(self) -> None:
        """Make the queue again if it has been removed, as logind does at a logout."""
        assert self._queue
        if os.fstat(self._queue.mqd).st_nlink == 0:
            with suppress(ConfigError):  # the next call tries again
                removed, self._queue = self._queue, self._create_queue()
                removed.close()
                self.event("ipc", "the command queue was removed, and is made again", "warning")

    def _listen(self) -> None:
        while not self.ending.is_set():
            assert self._queue
            # A flood waits in the queue, not in the inbox.
            if self._inbox_space.acquire(timeout=_KEEPALIVE_S):
                try:
                    packet, _priority = self._queue.receive(_KEEPALIVE_S)
                    self.call_soon(partial(self._on_packet, packet))
                except (posix_ipc.BusyError, posix_ipc.SignalError):
                    self._inbox_space.release()
                    self._renew_queue()

    def _on_packet(self, packet: bytes) -> None:
        self._inbox_space.release()
        try:
            if packet:
                self._add_piece(*wire.unpack(packet))
        except (FormatError, OSError, ValueError, posix_ipc.Error) as error:
            self.log.warning("queue message ignored", cause=explain(error))

    def _add_piece(self, piece: bytes, fields: dict[str, object]) -> None:
        name = fields.get("reply")
        if not isinstance(name, str) or name.endswith(".commands"):
            raise FormatError("a command must name its own 'reply' queue")
        if fields.get("leave"):
            self._drop(name)
            return
        client = self._clients.get(name)
        if client is None or client.origin:
            client = self._open_client(name, bool(fields.get("follow")))
        client.text += piece
        if fields.get("version") != wire.VERSION:
            self._refuse(name, client, f"this pixelyard speaks queue version {wire.VERSION}")
        elif len(client.text) > wire.MAX_COMMAND_BYTES:
            limit = wire.MAX_COMMAND_BYTES
            self._refuse(name, client, f"command is longer than the limit of {limit} bytes")
        elif len(self._clients) > MAX_CLIENTS:
            self._refuse(name, client, f"more than the limit of {MAX_CLIENTS} clients")
        elif not fields.get("more"):
            self._dispatch(name, client, fields.get("pid"))

    def _open_client(self, name: str, follow: bool) -> _Client:
        self._drop(name)
        queue = posix_ipc.MessageQueue(name, read=False)
        client = _Client(queue, follow)
        self._clients[name] = client
        if name.startswith(wire.ipc_name(self._config.name, "reply", "")):
            with suppress(posix_ipc.Error):  # nameless, it cannot outlive a killed `send`
                queue.unlink()
        return client

    def _dispatch(self, name: str, client: _Client, claimed_pid: object) -> None:
        pid = 0
        if isinstance(claimed_pid, int) and 0 < claimed_pid <= _MAX_PID:
            pid = claimed_pid
        client.origin = Origin(self.name, name, next(self._requests), trusted=True, pid=pid)
        request = Request(client.origin, client.text.decode(errors="replace"))
        if not self.tell(DISPATCHER, request):
            self._refuse(name, client, "the dispatcher is restarting; try again")

    def _client_of(self, origin: Origin) -> _Client | None:
        """Return a command's client, or None if it has left or has since given another."""
        client = self._clients.get(origin.client)
        if client and client.origin == origin:
            return client
        return None

    def _refuse(self, name: str, client: _Client, cause: str) -> None:
        client.answered = True
        self._send(name, client, wire.REFUSED, cause)

    def _send(self, name: str, client: _Client, code: int, text: str) -> None:
        if not client.outbox:
            client.last_read_s = time.monotonic()
        client.outbox.extend(wire.packets(text, code=code))
        self._flush(name, client)

    def _flush(self, name: str, client: _Client) -> None:
        def retry() -> None:
            client.retrying = False
            if self._clients.get(name) is client:
                self._flush(name, client)

        try:
            while client.outbox:
                client.queue.send(client.outbox[0], 0)
                client.outbox.popleft()
                client.last_read_s = time.monotonic()
        except posix_ipc.BusyError:
            stalled_s = time.monotonic() - client.last_read_s
            if client.is_gone() or len(client.outbox) > MAX_BACKLOG_PACKETS:
                self._drop(name)
            elif not client.retrying:
                client.retrying = True
                self.after(min(max(_RETRY_S, stalled_s / 4), _KEEPALIVE_S), retry)
            return
        except (OSError, ValueError):  # its queue takes no messages of this size
            client.answered = True
        if client.answered:
            self._drop(name)

    def _keep_alive(self) -> None:
        for name, client in list(self._clients.items()):
            if client.origin and not (client.outbox or client.queue.current_messages):
                self._send(name, client, wire.WORKING, "")
            elif client.is_gone():
                self._drop(name)

    def _drop(self, name: str) -> None:
        client = self._clients.pop(name, None)
        if client:
            client.queue.close()
