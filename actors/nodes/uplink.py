"""On every other node: the gateway through which the controller gives commands."""

import json
import time
from collections import deque
from functools import partial

from msgspec.structs import replace

from pixelyard.actors.monitor import ErrorState
from pixelyard.actors.nodes.link_warnings import LinkWarnings
from pixelyard.actors.otp.actor import Actor, Context, Worker
from pixelyard.drivers.array.dhs_post import DhsOutbox
from pixelyard.drivers.nodes.previews import PreviewSource
from pixelyard.drivers.nodes.sockets import NodeWire
from pixelyard.protocol import nodes as m
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.codec import Message, decode, encode
from pixelyard.protocol.config import Config
from pixelyard.protocol.errors import FormatError, explain
from pixelyard.protocol.messages import DISPATCHER, Call, Down, Event, Gauges, Reply

_CLOCK_SAMPLES = 8
_OUTBOX_S = 0.1
_RESEND_S = 3.0
_CHANGES_STATE = ("started", "finished", "down")


class UplinkGateway(Actor):
    """Cut off, the node carries on. Its events wait here, and its DHS images on its disk."""

    def __init__(self, context: Context, config: Config, error_state: ErrorState) -> None:
        super().__init__(context)
        self._config = config
        self._error_state = error_state
        self._channel = m.Channel(config.here)
        self._outbox = DhsOutbox(config)
        self._warn = LinkWarnings(self)
        self._clock: deque[tuple[float, float]] = deque(maxlen=_CLOCK_SAMPLES)  # round trip, offset
        self._pulsed_error = ""
        self._silent_beats = 0
        self._in_contact = False
        self._parcel_due_s = 0.0
        self._wire: NodeWire | None = None

    def setup(self) -> None:
        self._worker = Worker(self)
        self._wire = NodeWire(
            self._config, lambda data: self.call_soon(partial(self._take, data)), self._warn
        )
        self.spawn(partial(self._wire.run, self.ending))
        self.every(m.BEAT_S, self._beat)
        self._pulse()
        if self._config.array:
            self.every(_OUTBOX_S, self._look_in_outbox)
        if period_s := self._config.this_node.preview_s:
            previews = partial(self._previews, PreviewSource(self._config))
            self.every(period_s, partial(self._worker.submit_if_idle, previews))

    def receive(self, message: Message) -> None:
        match message:
            case Reply(origin, code) if self._in_contact or code != wire.PROGRESS:
                gateway, client, trusted = json.loads(origin.client)
                asker = replace(origin, gateway=gateway, client=client, trusted=trusted)
                self._channel.put(replace(message, origin=asker))
            case Event(level=level) if self._in_contact or level != "debug":
                self._channel.put(message)
            case Down():
                self._channel.put(message)
        changed = isinstance(message, Event) and message.kind in _CHANGES_STATE
        if changed or self._error_state.cause != self._pulsed_error:
            self._pulse()
        elif self._in_contact:
            self._send()

    def gauges(self) -> Gauges:
        return {"contact": int(self._in_contact), "dropped_events": self._channel.overflowed}

    def teardown(self, final: bool) -> None:
        self._worker.close()
        self.join_threads()
        if self._wire:
            self._wire.close()

    def _send(self, loose: Message | None = None) -> None:
        assert self._wire
        self._wire.send(encode(self._channel.envelope(time.monotonic(), loose)))

    def _pulse(self) -> None:
        round_trip_s, offset_s = min(self._clock, default=(0.0, 0.0))
        actors = self.context.directory.statuses()
        self._pulsed_error = self._error_state.cause
        aborted = self._error_state.error.aborted
        self._send(
            m.NodeStatus(actors, self._pulsed_error, time.time(), offset_s, round_trip_s, aborted)
        )

    def _beat(self) -> None:
        assert self._wire
        self._silent_beats += 1
        if self._silent_beats * m.BEAT_S >= m.UNREACHABLE_S:
            if self._in_contact:
                self.event("unreachable", f"{self._config.here} has lost the controller", "warning")
            self._silent_beats, self._in_contact = 0, False
            self._wire.reconnect()
        self._channel.rewind()
        self._pulse()

    def _take(self, data: bytes) -> None:
        try:
            envelope = decode(data)
            if not isinstance(envelope, m.Envelope):
                raise FormatError("not an envelope")
            self._silent_beats, self._in_contact = 0, True
            items = self._channel.open(envelope, time.monotonic() - m.UNREACHABLE_S)
            for message in map(decode, [envelope.loose, *items] if envelope.loose else items):
                self._obey(message)
        except FormatError as error:
            self._warn(f"cannot understand the controller: {explain(error)}")

    def _obey(self, message: Message) -> None:
        match message:
            case m.ClockReply(sent_s, theirs_s) if (now_s := time.time()) >= sent_s:
                self._clock.append((now_s - sent_s, (now_s + sent_s) / 2 - theirs_s))
            case m.DhsReceipt():
                self._look_in_outbox(message)
            case m.ForActor(address, data):
                inner = decode(data)
                if isinstance(inner, Call):
                    self.tell(DISPATCHER, m.Relay(address, self._as_ours(inner)))
                elif self._config.fault_injection:
                    self.tell(address, inner)

    def _as_ours(self, call: Call) -> Call:
        """Replies must come back through here, and times must be by this node's clock."""
        asker = call.origin
        client = json.dumps([asker.gateway, asker.client, asker.trusted])
        # Without keys, anyone on this host could be posing as the controller.
        trusted = asker.trusted and bool(self._config.controller.key)
        round_trip_s, offset_s = min(self._clock, default=(0.0, 0.0))
        at_s = call.together_at and call.together_at + offset_s * (abs(offset_s) > round_trip_s)
        origin = replace(asker, gateway=self.name, client=client, trusted=trusted)
        return replace(call, origin=origin, together_at=at_s)

    def _look_in_outbox(self, receipt: m.DhsReceipt | None = None) -> None:
        def look() -> None:
            try:
                parcel = self._outbox.next_parcel(receipt)
            except OSError as error:
                self._warn(f"DHS outbox: {explain(error)}")
            else:
                self.call_soon(partial(send, parcel))

        def send(parcel: m.DhsPiece | None) -> None:
            if parcel:
                self._send(parcel)
            else:
                self._parcel_due_s = 0.0

        if self._in_contact and (receipt or time.monotonic() > self._parcel_due_s):
            self._parcel_due_s = time.monotonic() + _RESEND_S
            self._worker.submit(look)

    def _previews(self, source: PreviewSource) -> None:
        for preview in source.fresh() if self._in_contact else ():
            self.call_soon(partial(self._send, preview))
