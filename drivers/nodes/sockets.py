"""ZeroMQ between nodes: the controller listens, and the others connect to it."""

import os
import queue
import socket as tcp
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from pixelyard.drivers.nodes.keys import secret_key
from pixelyard.drivers.nodes.relay import ALIASES, Relay
from pixelyard.protocol.array.settings import host_and_port
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import ConfigError

MAX_ENVELOPE_BYTES = 16 << 20
REFUSAL = b"refused: "  # then text; this form is the same in every version
_POLL_MS = 200
_LINGER_MS = 200
_RECONNECT_MS = 500
_HEARTBEAT_MS = 10_000  # ZeroMQ's own, which clears out dead links
_HEARTBEAT_TIMEOUT_MS = 30_000
_MAX_QUEUED_ENVELOPES = 100
_HANDSHAKE_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class _Wire:
    """What both ends share. The sockets belong to the thread that calls `run`; no send waits."""

    def __init__(self, config: Config, warn: Callable[[str], object]) -> None:
        self.bytes_in = self.bytes_out = 0
        self._config = config
        self._warn = warn
        self._secret = b""
        if config.controller.key:
            self._secret = secret_key(config.this_node)
        self._context: Any = zmq.Context()
        self._jobs: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._wake = os.eventfd(0)
        self._handlers: dict[Any, Callable[[], object]] = {self._wake: self._do_jobs}
        self._socket: Any = None

    def send(self, *frames: bytes) -> None:
        """Queue frames to send, from any thread. What the socket cannot take is dropped."""
        self._soon(partial(self._send, frames))

    def run(self, ending: threading.Event) -> None:
        while not ending.is_set():
            waited_on = [(source, zmq.POLLIN) for source in self._handlers]
            for source, _ in zmq.zmq_poll(waited_on, _POLL_MS):
                if source in self._handlers:  # a reconnection may just have closed it
                    self._handlers[source]()

    def close(self) -> None:
        """Send what is queued, and close the sockets. Call it after `run` has returned."""
        while not self._jobs.empty():
            self._jobs.get()()
        self._context.destroy(linger=_LINGER_MS)
        os.close(self._wake)

    def _soon(self, job: Callable[[], object]) -> None:
        self._jobs.put(job)
        os.eventfd_write(self._wake, 1)

    def _do_jobs(self) -> None:
        os.eventfd_read(self._wake)
        while not self._jobs.empty():
            self._jobs.get()()

    def _send(self, frames: tuple[bytes, ...]) -> None:
        with suppress(zmq.Again):  # the channel sends again what matters
            self._socket.send_multipart(frames, zmq.NOBLOCK)
            self.bytes_out += len(frames[-1])

    def _open(self, kind: int, receive: Callable[[], object]) -> Any:
        socket = self._socket = self._context.socket(kind)
        socket.maxmsgsize = MAX_ENVELOPE_BYTES
        socket.sndhwm = socket.rcvhwm = _MAX_QUEUED_ENVELOPES
        socket.heartbeat_ivl = _HEARTBEAT_MS
        socket.heartbeat_timeout = _HEARTBEAT_TIMEOUT_MS
        if self._secret:
            socket.curve_secretkey = self._secret
        self._handlers[socket] = receive
        return socket


class ControllerWire(_Wire):
    """The listening end. With keys, it admits only the configured nodes.

    `on_data` gets the connection, the node that its key belongs to, and the data, on the thread
    that calls `run`. Another thread must run `relay`, through which every connection comes.
    """

    def __init__(
        self,
        config: Config,
        on_data: Callable[[bytes, str, bytes], object],
        warn: Callable[[str], object],
    ) -> None:
        super().__init__(config, warn)
        self._on_data = on_data
        socket = self._open(zmq.ROUTER, self._receive)
        if self._secret:
            self._authenticator = self._context.socket(zmq.REP)
            self._authenticator.bind("inproc://zeromq.zap.01")
            self._handlers[self._authenticator] = self._authenticate
            socket.curve_server = True
        socket.tcp_accept_filter = str(ALIASES).encode()  # it hangs up on anything else at once
        socket.bind("tcp://127.0.0.1:*")
        inner_port = int(socket.last_endpoint.rpartition(b":")[2])
        address = config.controller.address
        try:
            listener = self._listen(address)
        except (zmq.ZMQError, OSError) as error:
            super().close()
            raise ConfigError(
                f"cannot listen on {address}: {os.strerror(error.errno or 0)}"
            ) from None
        self.relay = Relay(listener, inner_port, len(config.node))

    def close(self) -> None:
        super().close()
        self.relay.close()

    def _listen(self, address: str) -> tcp.socket:
        """Listen where ZeroMQ would, which also takes an interface's name for a host."""
        host, _, port = address.rpartition(":")
        is_ipv6 = "[" in host
        with self._context.socket(zmq.PULL) as trial:
            trial.ipv6 = is_ipv6
            trial.bind(f"tcp://{host}:*")
            number, _ = host_and_port(trial.last_endpoint.decode().removeprefix("tcp://"))
        family = tcp.AF_INET6 if is_ipv6 else tcp.AF_INET
        return tcp.create_server((number, int(port)), family=family, dualstack_ipv6=is_ipv6)

    def _authenticate(self) -> None:
        _, request, _, alias, _, _, key = self._authenticator.recv_multipart()
        name = next((n.name for n in self._config.node if n.key.lower() == key.hex()), "")
        status = b"200"  # ZAP's codes are HTTP's
        if not name:
            status = b"400"
            address = self.relay.address_of(alias.decode())
            self._warn(f"refused {address}: its key {key.hex()} is no node's")
        self._authenticator.send_multipart([b"1.0", request, status, b"", name.encode(), b""])

    def _receive(self) -> None:
        connection, *_, data = self._socket.recv_multipart(copy=False)
        self.bytes_in += len(data)
        self.relay.heard_from(data.get("Peer-Address"))
        owner = ""
        if self._secret:
            owner = data.get("User-Id")
        self._on_data(connection.bytes, owner, data.bytes)


class NodeWire(_Wire):
    """The connecting end, which keeps trying. `on_data` runs on the thread that calls `run`."""

    def __init__(
        self, config: Config, on_data: Callable[[bytes], object], warn: Callable[[str], object]
    ) -> None:
        super().__init__(config, warn)
        self._on_data = on_data
        self._connect()

    def reconnect(self) -> None:
        """Begin afresh: TCP is slow to find that a broken path is whole again."""
        self._soon(self._connect)

    def _connect(self) -> None:
        if self._socket is not None:
            self._socket.disable_monitor()
            for old in (self._socket, self._monitor):
                del self._handlers[old]
                old.close(0)
        config = self._config
        socket = self._open(zmq.DEALER, self._receive)
        if self._secret:
            socket.curve_publickey = bytes.fromhex(config.this_node.key)
            socket.curve_serverkey = bytes.fromhex(config.controller.key)
        socket.ipv6 = "[" in config.controller.address
        socket.reconnect_ivl = _RECONNECT_MS
        self._monitor: Any = socket.get_monitor_socket(
            _HANDSHAKE_FAILURES, f"inproc://{os.urandom(8).hex()}"
        )
        self._handlers[self._monitor] = self._handshake_failed
        socket.connect(f"tcp://{config.controller.address}")

    def _handshake_failed(self) -> None:
        if recv_monitor_message(self._monitor)["event"] == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self._warn("the controller refused this node's key; it must be in its [[node]] list")
        else:
            self._warn("the handshake failed; is the controller's key right in this configuration?")

    def _receive(self) -> None:
        data = self._socket.recv_multipart()[-1]
        if data.startswith(REFUSAL):
            self._warn(f"the controller {data.decode(errors='replace')}")
        else:
            self._on_data(data)
