"""On the controller: stands in for the other nodes' instruments."""

import time
from dataclasses import dataclass, field
from functools import partial
from threading import Semaphore

from msgspec.structs import replace

from pixelyard.actors.catalogue.node_jobs import NodeJobs
from pixelyard.actors.core.monitor import ArrayError, ErrorState
from pixelyard.actors.nodes.link_warnings import LinkWarnings
from pixelyard.actors.nodes.piece_requests import PieceRequests
from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.drivers.array.dhs_post import DhsReceiver
from pixelyard.drivers.nodes.previews import PreviewStreams
from pixelyard.drivers.nodes.sockets import REFUSAL, ControllerWire
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import FormatError, PixelyardError, explain
from pixelyard.protocol.wire import nodes as m
from pixelyard.protocol.wire.codec import Message, decode, encode
from pixelyard.protocol.wire.messages import (
    DISPATCHER,
    MONITOR,
    ActorStatus,
    Down,
    Event,
    Gauges,
    Reply,
)

_CHECK_S = 0.25
_MAX_ENVELOPES_IN_INBOX = 256
_MAX_WAITING_PIECES_PER_NODE = 2


def is_skewed(offset_s: float, round_trip_s: float, was_skewed: bool) -> bool:
    """Whether a node's clock is surely too far out. Half the round trip may be error.

    Two nodes at the limit, in opposite ways, would start their arrays 1 ms apart.
    """
    limit_s = m.MAX_OFFSET_S
    if was_skewed:  # a clock near the limit must not warn again and again
        limit_s /= 2
    return abs(offset_s) - round_trip_s / 2 > limit_s


@dataclass
class _Node:
    """What the hub knows of another node. `connection` is empty while it is unreachable."""

    name: str
    instruments: list[str]
    channel: m.Channel
    dhs_receiver: DhsReceiver
    pieces: PieceRequests
    serves_pieces: bool = False
    connection: bytes = b""
    silent_checks: int = 0
    skewed: bool = False
    actors: set[str] = field(default_factory=set)

    def known_as(self, actor: str) -> str:
        """Return the name that the controller has for one of this node's actors.

        An instrument has one name everywhere. The monitor and the like, which every node has, go
        under `node/NAME/`.
        """
        process = actor.partition("/")[0]
        instrument = process.partition(".")[0]
        if instrument in self.instruments:
            return actor
        return f"node/{self.name}/{actor}"


class HubActor(Actor):
    """Owns the controller's socket and a channel to each other node.

    Linked threads run the socket and its relay, and a lane stores DHS images; the nodes' state
    belongs to the actor's own thread. A call to a node that goes silent is refused, and never sent
    again. A bad message from a node is a warning.
    """

    def __init__(
        self,
        context: Context,
        config: Config,
        error_state: ErrorState,
        node_jobs: NodeJobs | None = None,
    ) -> None:
        super().__init__(context)
        self._config = config
        self._error_state = error_state
        self._node_jobs = node_jobs
        self._nodes = {
            node.name: _Node(
                node.name,
                list(config.on(node.name).instruments()),
                m.Channel(config.here),
                DhsReceiver(config, node.name),
                PieceRequests(node.name, partial(self._ask_for_piece, node.name), self.tell),
            )
            for node in config.node
            if node.name != config.here
        }
        self._previews = PreviewStreams(config)
        self._warn = LinkWarnings(self)
        # A flood waits in the sockets, not in the inbox.
        self._inbox_space = Semaphore(_MAX_ENVELOPES_IN_INBOX)
        self._wire: ControllerWire | None = None

    def setup(self) -> None:
        self._lane = self.make_lane()
        wire = self._wire = ControllerWire(self._config, self._on_data, self._warn)
        self.spawn(partial(wire.run, self.ending))
        self.spawn(partial(wire.relay.run, self.ending))
        routes = self.context.directory.routes
        routes["node"] = self._route
        for node in self._nodes.values():
            routes |= dict.fromkeys(node.instruments, self._route)
            self._mark_unreachable(node, "it has not been heard from")
        self.every(_CHECK_S, self._check_silence)

    def receive(self, message: Message) -> None:
        match message:
            case m.FetchPiece():
                self._fetch_piece(message)
            case _:
                super().receive(message)

    def gauges(self) -> Gauges:
        if self._wire is None:
            return {}
        return {"bytes_in": self._wire.bytes_in, "bytes_out": self._wire.bytes_out}

    def teardown(self, final: bool) -> None:
        self._lane.close()
        self.join_threads()
        if self._wire:
            self._wire.close()
        for node in self._nodes.values():
            if final:
                self._abandon_calls(node, "the controller is shutting down")
            else:
                self._mark_unreachable(node, "the link to it has restarted")

    def _route(self, address: str, data: bytes) -> bool:
        """Pass a message to another node's actor, or return False. Any thread may call this."""
        for node in self._nodes.values():
            if address in node.actors and node.connection:
                return self.call_soon(partial(self._send_to_actor, node, address, data))
        return False

    def _send_to_actor(self, node: _Node, address: str, data: bytes) -> None:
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

    def _fetch_piece(self, fetch: m.FetchPiece) -> None:
        node = self._nodes[fetch.node]
        if not node.connection:
            error = f"node {node.name} is unreachable"
        elif not node.serves_pieces:
            error = f"node {node.name} runs an older pixelyard, which cannot send this"
        else:
            node.pieces.add(fetch, time.monotonic())
            return
        self.tell(fetch.reply_to, m.Piece(fetch.read.request, error=error))

    def _ask_for_piece(self, name: str, read: m.ReadPiece) -> None:
        self._send(self._nodes[name], read)

    def _on_data(self, connection: bytes, owner: str, data: bytes) -> None:
        if self._inbox_space.acquire(timeout=1):
            self.call_soon(partial(self._take_envelope, connection, owner, data))

    def _take_envelope(self, connection: bytes, owner: str, data: bytes) -> None:
        self._inbox_space.release()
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
            self._mark_unreachable(node, "it has restarted")
        if not node.connection:
            self.announce(Event(node.name, "reachable", ""))
        node.connection = connection
        node.silent_checks = 0
        out_of_place = []
        for message in m.contents(envelope, node.channel.open(envelope)):
            if not self._on_node_message(node, message):
                out_of_place.append(message.wire_name)
        if out_of_place:  # only now: the items after it are acknowledged, and will not come again
            raise FormatError(f"message {out_of_place[0]!r} is out of place")

    def _on_node_message(self, node: _Node, message: Message) -> bool:
        """Handle a node's message. Return False if it is not one that this node may send."""
        match message:
            case m.NodeStatus():
                node.channel.rewind()
                heard_s = time.time()
                jobs_after = self._take_jobs(node, message)
                # The middle of the time taken here, which the node cannot tell from the link's.
                wall_s = (heard_s + time.time()) / 2
                self._send(node, m.ClockReply(message.wall_s, wall_s, jobs_after))
                self._on_status(node, message)
            case Reply():
                self.tell(DISPATCHER, replace(message, source=node.known_as(message.source)))
            case Event(level="debug"):
                self.tell(MONITOR, message)
            case Event():
                self.announce(message)
            case Down():
                self._abandon_calls(node, "its dispatcher restarted")
            case m.DhsPiece():
                # A piece that is dropped gets no receipt, so the node sends it again.
                if len(self._lane) < _MAX_WAITING_PIECES_PER_NODE * len(self._nodes):
                    self._lane.submit(partial(self._store, node, message))
            case m.Piece():
                node.pieces.take(message, time.monotonic())
            case m.Preview(name) if name in node.instruments:
                self._previews.publish(message)
            case _:
                return False
        return True

    def _take_jobs(self, node: _Node, status: m.NodeStatus) -> m.JobCursor | None:
        """Take the job records in a status, and return the place after which to send more."""
        if self._node_jobs is None:
            return None
        if status.jobs:
            try:
                self._node_jobs.take(node.name, status.jobs, status.wall_s - time.time())
            except FormatError as error:
                self._warn(f"{node.name}: {explain(error)}")
        return self._node_jobs.wanted(node.name)

    def _on_status(self, node: _Node, status: m.NodeStatus) -> None:
        self._error_state.of_nodes[node.name] = ArrayError(status.error, status.aborted)
        node.serves_pieces = status.serves_pieces
        node.pieces.round_trip_s = status.round_trip_s
        gauges: Gauges = {
            "offset_ms": round(status.offset_s * 1e3, 3),
            "round_trip_ms": round(status.round_trip_s * 1e3, 3),
        }
        self._record(node, ActorStatus(f"node/{node.name}", "Node", 0, "running", gauges=gauges))
        for actor in status.actors:
            self._record(node, replace(actor, name=node.known_as(actor.name)))
        skewed = is_skewed(status.offset_s, status.round_trip_s, node.skewed)
        if skewed and not node.skewed:
            text = f"its clock is {status.offset_s * 1e3:+.1f} ms out; run chrony or PTP"
            self.announce(Event(node.name, "clock", text, "warning"))
        node.skewed = skewed

    def _record(self, node: _Node, status: ActorStatus) -> None:
        node.actors.add(status.name)
        self.context.directory.record(replace(status, node=node.name))

    def _store(self, node: _Node, piece: m.DhsPiece) -> None:
        try:
            receipt, path = node.dhs_receiver.take(piece)
        except (OSError, PixelyardError) as error:
            self._warn(f"an image stays in {node.name}'s DHS outbox: {explain(error)}")
            return
        if path:
            self.announce(Event("DHS", "wrote", str(path), files=[str(path)]))
        self.call_soon(partial(self._send, node, receipt))

    def _check_silence(self) -> None:
        for node in self._nodes.values():
            node.pieces.check_patience(time.monotonic())
            node.silent_checks += 1
            if node.connection and node.silent_checks * _CHECK_S > m.UNREACHABLE_S:
                self._mark_unreachable(node, f"nothing has come from it for {m.UNREACHABLE_S:g} s")

    def _mark_unreachable(self, node: _Node, why: str) -> None:
        if node.connection:
            self.announce(Event(node.name, "unreachable", why, "error"))
        node.connection = b""
        self._error_state.of_nodes.pop(node.name, None)  # RECOVER could not reach it
        cause = f"node {node.name}: {why}"
        for name in [f"node/{node.name}", *node.instruments, *node.actors]:
            status = self.context.directory.status(name) or ActorStatus(name, "", 0, "unreachable")
            self._record(node, replace(status, state="unreachable", cause=cause, problems=[]))
        self._abandon_calls(node, why)

    def _abandon_calls(self, node: _Node, why: str) -> None:
        node.channel.abandon()
        node.pieces.refuse_all(why)
        cause = f"node {node.name} is unreachable ({why}), and may still be carrying this out"
        for name in [*node.instruments, node.known_as(MONITOR)]:
            self.tell(DISPATCHER, Down(name, cause, unreachable=True))
