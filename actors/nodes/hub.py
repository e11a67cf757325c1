"""On the controller: stands in for the other nodes' instruments."""

import time
from dataclasses import dataclass, field
from functools import partial
from threading import Semaphore

from msgspec.structs import replace

from pixelyard.actors.monitor import ArrayError, ErrorState
from pixelyard.actors.nodes.link_warnings import LinkWarnings
from pixelyard.actors.otp.actor import Actor, Context, Worker
from pixelyard.drivers.array.dhs_post import DhsReceiver
from pixelyard.drivers.nodes.previews import PreviewStreams
from pixelyard.drivers.nodes.sockets import REFUSAL, ControllerWire
from pixelyard.protocol import nodes as m
from pixelyard.protocol.codec import Message, decode, encode
from pixelyard.protocol.config import Config
from pixelyard.protocol.errors import FormatError, PixelyardError, explain
from pixelyard.protocol.messages import DISPATCHER, MONITOR, ActorStatus, Down, Event, Gauges, Reply

# Two nodes this far out, in opposite ways, would start their arrays 1 ms apart.
MAX_OFFSET_S = 0.0005
_WATCH_S = 0.25


@dataclass
class _Node:
    name: str
    instruments: list[str]
    channel: m.Channel
    parcels: DhsReceiver
    connection: bytes = b""
    silent_watches: int = 0
    skewed: bool = False
    actors: set[str] = field(default_factory=set)

    def known_as(self, actor: str) -> str:
        """An instrument has one name everywhere. Every node has its own monitor and the like."""
        own = actor.partition("/")[0].partition(".")[0] in self.instruments
        return actor if own else f"node/{self.name}/{actor}"


class HubActor(Actor):
    def __init__(self, context: Context, config: Config, error_state: ErrorState) -> None:
        super().__init__(context)
        self._config = config
        self._error_state = error_state
        self._nodes = {
            n.name: _Node(
                n.name,
                [*config.on(n.name).instruments()],
                m.Channel(config.here),
                DhsReceiver(config, n.name),
            )
            for n in config.node
            if n.name != config.here
        }
        self._previews = PreviewStreams(config)
        self._warn = LinkWarnings(self)
        self._room = Semaphore(256)  # a flood waits in the sockets, not in the inbox
        self._wire: ControllerWire | None = None

    def setup(self) -> None:
        self._worker = Worker(self)
        wire = self._wire = ControllerWire(self._config, self._heard, self._warn)
        self.spawn(partial(wire.run, self.ending))
        routes = self.context.directory.routes
        routes["node"] = self._route
        for node in self._nodes.values():
            routes |= dict.fromkeys(node.instruments, self._route)
            self._lose(node, "it has not been heard from")
        self.every(_WATCH_S, self._watch)

    def gauges(self) -> Gauges:
        wire = self._wire
        return {"bytes_in": wire.bytes_in, "bytes_out": wire.bytes_out} if wire else {}

    def teardown(self, final: bool) -> None:
        self._worker.close()
        self.join_threads()
        if self._wire:
            self._wire.close()
        for node in self._nodes.values():
            if final:
                self._give_up(node, "the controller is shutting down")
            else:
                self._lose(node, "the link to it has restarted")

    def _route(self, address: str, data: bytes) -> bool:
        """Any thread may call this."""
        node = next((n for n in self._nodes.values() if address in n.actors and n.connection), None)
        return node is not None and self.call_soon(partial(self._post, node, address, data))

    def _post(self, node: _Node, address: str, data: bytes) -> None:
        if node.connection:
            node.channel.put(m.ForActor(address.removeprefix(f"node/{node.name}/"), data))
            self._send(node)
        else:
            self.tell(
                DISPATCHER, Down(address, f"node {node.name} is unreachable", unreachable=True)
            )

    def _send(self, node: _Node, loose: Message | None = None) -> None:
        if self._wire and node.connection:
            self._wire.send(node.connection, encode(node.channel.envelope(time.monotonic(), loose)))

    def _heard(self, connection: bytes, owner: str, data: bytes) -> None:
        if self._room.acquire(timeout=1):
            self.call_soon(partial(self._take, connection, owner, data))

    def _take(self, connection: bytes, owner: str, data: bytes) -> None:
        self._room.release()
        try:
            envelope = decode(data)
            if not isinstance(envelope, m.Envelope) or envelope.node not in self._nodes:
                raise FormatError("it is not one of this configuration's other nodes")
            if owner not in ("", envelope.node):
                raise FormatError(f"{envelope.node} has the key of {owner}")
            self._open(self._nodes[envelope.node], connection, envelope)
        except FormatError as error:
            assert self._wire
            self._wire.send(connection, REFUSAL + explain(error).encode())
            self._warn(f"refused {owner or 'a node'}: {explain(error)}")

    def _open(self, node: _Node, connection: bytes, envelope: m.Envelope) -> None:
        if node.connection and envelope.session != node.channel.peer:
            self._lose(node, "it has restarted")
        if not node.connection:
            self.announce(Event(node.name, "reachable", ""))
        node.connection, node.silent_watches = connection, 0
        items = node.channel.open(envelope)
        for message in map(decode, [envelope.loose, *items] if envelope.loose else items):
            match message:
                case m.NodeStatus():
                    node.channel.rewind()
                    self._send(node, m.ClockReply(message.wall_s, time.time()))
                    self._pulse(node, message)
                case Reply():
                    self.tell(DISPATCHER, replace(message, source=node.known_as(message.source)))
                case Event() if message.level == "debug":
                    self.tell(MONITOR, message)
                case Event():
                    self.announce(message)
                case Down():
                    self._give_up(node, "its dispatcher restarted")
                case m.DhsPiece() if len(self._worker) < 2 * len(self._nodes):
                    self._worker.submit(partial(self._store, node, message))
                case m.Preview(name) if name in node.instruments:
                    self._previews.publish(message)

    def _pulse(self, node: _Node, pulse: m.NodeStatus) -> None:
        self._error_state.of_nodes[node.name] = ArrayError(pulse.error, pulse.aborted)
        figures: Gauges = {"offset_ms": round(pulse.offset_s * 1e3, 3)}
        figures["round_trip_ms"] = round(pulse.round_trip_s * 1e3, 3)
        self._record(node, ActorStatus(f"node/{node.name}", "Node", 0, "running", gauges=figures))
        for status in pulse.actors:
            self._record(node, replace(status, name=node.known_as(status.name)))
        skewed = abs(pulse.offset_s) - pulse.round_trip_s / 2 > MAX_OFFSET_S * (1 - node.skewed / 2)
        if skewed and not node.skewed:
            text = f"its clock is {pulse.offset_s * 1e3:+.1f} ms out; run chrony or PTP"
            self.announce(Event(node.name, "clock", text, "warning"))
        node.skewed = skewed

    def _record(self, node: _Node, status: ActorStatus) -> None:
        node.actors.add(status.name)
        self.context.directory.record(replace(status, node=node.name))

    def _store(self, node: _Node, parcel: m.DhsPiece) -> None:
        try:
            receipt, path = node.parcels.take(parcel)
        except (OSError, PixelyardError) as error:
            self._warn(f"an image stays in {node.name}'s DHS outbox: {explain(error)}")
            return
        if path:
            self.announce(Event("DHS", "wrote", str(path), files=[str(path)]))
        self.call_soon(partial(self._send, node, receipt))

    def _watch(self) -> None:
        for node in self._nodes.values():
            node.silent_watches += 1
            if node.connection and node.silent_watches * _WATCH_S > m.UNREACHABLE_S:
                self._lose(node, f"nothing has come from it for {m.UNREACHABLE_S:g} s")

    def _lose(self, node: _Node, why: str) -> None:
        if node.connection:
            self.announce(Event(node.name, "unreachable", why, "error"))
        node.connection = b""
        self._error_state.of_nodes.pop(node.name, None)  # RECOVER could not reach it
        cause = f"node {node.name}: {why}"
        for name in [f"node/{node.name}", *node.instruments, *node.actors]:
            status = self.context.directory.status(name) or ActorStatus(name, "", 0, "unreachable")
            self._record(node, replace(status, state="unreachable", cause=cause, gauges={}))
        self._give_up(node, why)

    def _give_up(self, node: _Node, why: str) -> None:
        node.channel.abandon()
        cause = f"node {node.name} is unreachable ({why}), and may still be carrying this out"
        for name in [*node.instruments, node.known_as(MONITOR)]:
            self.tell(DISPATCHER, Down(name, cause, unreachable=True))
