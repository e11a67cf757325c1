"""On every other node: the gateway through which the controller gives commands."""

import json
import time
from collections import deque
from functools import partial
from typing import NamedTuple

from msgspec.structs import replace

from pixelyard.actors.core.monitor import ErrorState
from pixelyard.actors.nodes.link_warnings import LinkWarnings
from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.drivers.array.dhs_post import DhsOutbox
from pixelyard.drivers.nodes.pieces import PieceReader
from pixelyard.drivers.nodes.previews import PreviewSource
from pixelyard.drivers.nodes.sockets import NodeWire
from pixelyard.protocol.array.messages import GoRefused
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import FormatError, explain
from pixelyard.protocol.wire import nodes as m
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.codec import Message, decode, encode
from pixelyard.protocol.wire.messages import (
    CATALOGUE,
    DISPATCHER,
    Call,
    Down,
    Event,
    Gauges,
    Inject,
    Reply,
)

_CLOCK_SAMPLES = 8
_OUTBOX_S = 0.1
_RESEND_S = 3.0
_SAME_JOBS_AGAIN_S = m.STATUS_PERIOD_S / 2
_CHANGES_STATE = ("started", "finished", "down")


class _ClockSample(NamedTuple):
    """How far this node's clock is ahead. The least, with the quickest round trip, is the best."""

    round_trip_s: float = 0.0
    offset_s: float = 0.0


class UplinkGateway(Actor):
    """Owns a node's socket and its channel to the controller.

    A linked thread runs the socket, and a lane reads the DHS outbox and the previews. Cut off,
    the node carries on: its events wait here, and its DHS images on its disk. A bad message from
    the controller is a warning.
    """

    def __init__(self, context: Context, config: Config, error_state: ErrorState) -> None:
        super().__init__(context)
        self._config = config
        self._error_state = error_state
        self._channel = m.Channel(config.here)
        self._outbox = DhsOutbox(config)
        self._pieces = PieceReader(config)
        self._warn = LinkWarnings(self)
        self._clock_samples: deque[_ClockSample] = deque(maxlen=_CLOCK_SAMPLES)
        self._reported_error = ""
        self._silent_periods = 0
        self._in_contact = False
        self._resend_piece_at_s = 0.0
        self._jobs_asked: m.JobCursor | None = None
        self._jobs_asked_at_s = 0.0
        self._wire: NodeWire | None = None

    def setup(self) -> None:
        self._lane = self.make_lane()
        self._wire = NodeWire(
            self._config,
            lambda data: self.call_soon(partial(self._take_envelope, data)),
            self._warn,
        )
        self.spawn(partial(self._wire.run, self.ending))
        self.every(m.STATUS_PERIOD_S, self._keep_in_touch)
        self._send_status()
        if self._config.array:
            self.every(_OUTBOX_S, self._look_in_outbox)
        period_s = self._config.this_node.preview_s
        if period_s:
            previews = partial(self._send_previews, PreviewSource(self._config))
            self.every(period_s, partial(self._lane.submit_if_idle, previews))

    def receive(self, message: Message) -> None:
        match message:
            case Reply(code=wire.PROGRESS) | Event(level="debug") if not self._in_contact:
                pass  # stale by the time that it could be delivered
            case Reply(origin):
                gateway, client, trusted = json.loads(origin.client)
                asker = replace(origin, gateway=gateway, client=client, trusted=trusted)
                self._channel.put(replace(message, origin=asker))
            case m.ChangesRead(changes):
                if changes.reached != changes.asked or changes.held:
                    self._send_status(changes)
                return
            case Event() | Down():
                self._channel.put(message)
            case _:
                super().receive(message)
        changed = isinstance(message, Event) and message.kind in _CHANGES_STATE
        if changed or self._error_state.cause != self._reported_error:
            self._send_status()
        elif self._in_contact:
            self._send()

    def gauges(self) -> Gauges:
        return {"contact": int(self._in_contact), "dropped_events": self._channel.overflowed}

    def teardown(self, final: bool) -> None:
        self._lane.close()
        self.join_threads()
        if self._wire:
            self._wire.close()

    def _send(self, loose: Message | None = None) -> None:
        assert self._wire
        self._wire.send(encode(self._channel.envelope(time.monotonic(), loose)))

    def _best_clock_sample(self) -> _ClockSample:
        return min(self._clock_samples, default=_ClockSample())

    def _send_status(self, jobs: m.JobChanges | None = None) -> None:
        clock = self._best_clock_sample()
        actors = self.context.directory.statuses()
        error = self._error_state.error
        self._reported_error = error.cause
        status = m.NodeStatus(
            actors, error.cause, time.time(), clock.offset_s, clock.round_trip_s, error.aborted
        )
        self._send(replace(status, jobs=jobs, serves_pieces=True))

    def _keep_in_touch(self) -> None:
        assert self._wire
        self._silent_periods += 1
        if self._silent_periods * m.STATUS_PERIOD_S >= m.UNREACHABLE_S:
            if self._in_contact:
                self.event("unreachable", f"{self._config.here} has lost the controller", "warning")
            self._silent_periods = 0
            self._in_contact = False
            self._wire.reconnect()
        self._channel.rewind()
        self._send_status()

    def _take_envelope(self, data: bytes) -> None:
        try:
            envelope = decode(data)
            if not isinstance(envelope, m.Envelope):
                raise FormatError("not an envelope")
            self._silent_periods = 0
            self._in_contact = True
            items = self._channel.open(envelope, time.monotonic() - m.UNREACHABLE_S)
            for message in m.contents(envelope, items):
                try:
                    self._on_controller_message(message)
                except FormatError as error:  # the items after it will not come again
                    self._warn_of(error)
        except FormatError as error:
            self._warn_of(error)

    def _warn_of(self, error: FormatError) -> None:
        self._warn(f"cannot understand the controller: {explain(error)}")

    def _on_controller_message(self, message: Message) -> None:
        match message:
            case m.ClockReply(sent_s, controller_s):
                now_s = time.time()
                if now_s >= sent_s:  # or else our clock was set back meanwhile
                    offset_s = (now_s + sent_s) / 2 - controller_s
                    self._clock_samples.append(_ClockSample(now_s - sent_s, offset_s))
                self._read_jobs(message.jobs_after)
            case m.DhsReceipt():
                self._look_in_outbox(message)
            case m.ReadPiece():
                self._pieces.read(message, lambda piece: self.call_soon(partial(self._send, piece)))
            case m.ForActor(address, data):
                self._pass_to_actor(address, decode(data))
            case _:
                raise FormatError(f"message {message.wire_name!r} is out of place")

    def _read_jobs(self, after: m.JobCursor | None) -> None:
        """Ask the catalogue for the changes that the controller wants.

        The controller answers every status, so only a cursor that has moved is followed at once.
        """
        now_s = time.monotonic()
        is_repeat = after == self._jobs_asked and now_s - self._jobs_asked_at_s < _SAME_JOBS_AGAIN_S
        if after and not is_repeat:
            self._jobs_asked, self._jobs_asked_at_s = after, now_s
            self.tell(CATALOGUE, m.ReadChanges(after, self.name))

    def _pass_to_actor(self, address: str, message: Message) -> None:
        match message:
            case Call():
                self.tell(DISPATCHER, m.Relay(address, self._as_ours(message)))
            case GoRefused():
                self.tell(address, message)
            case Inject():
                if self._config.fault_injection:
                    self.tell(address, message)
            case _:
                raise FormatError(f"message {message.wire_name!r} is out of place")

    def _as_ours(self, call: Call) -> Call:
        """Return a call whose replies come back through here, with times by this node's clock."""
        asker = call.origin
        client = json.dumps([asker.gateway, asker.client, asker.trusted])
        # Without keys, anyone on this host could be posing as the controller.
        trusted = asker.trusted and bool(self._config.controller.key)
        clock = self._best_clock_sample()
        at_s = call.together_at
        if at_s and abs(clock.offset_s) > clock.round_trip_s:  # a smaller offset may be only error
            at_s += clock.offset_s
        origin = replace(asker, gateway=self.name, client=client, trusted=trusted)
        return replace(call, origin=origin, together_at=at_s)

    def _look_in_outbox(self, receipt: m.DhsReceipt | None = None) -> None:
        def look() -> None:
            try:
                piece = self._outbox.next_parcel(receipt)
            except OSError as error:
                self._warn(f"DHS outbox: {explain(error)}")
            else:
                self.call_soon(partial(send, piece))

        def send(piece: m.DhsPiece | None) -> None:
            if piece:
                self._send(piece)
            else:
                self._resend_piece_at_s = 0.0

        if self._in_contact and (receipt or time.monotonic() > self._resend_piece_at_s):
            self._resend_piece_at_s = time.monotonic() + _RESEND_S
            self._lane.submit(look)

    def _send_previews(self, source: PreviewSource) -> None:
        if not self._in_contact:
            return
        for preview in source.fresh():
            self.call_soon(partial(self._send, preview))
