"""The front of a camera: takes its commands and its frames."""

import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Literal

import msgspec

from pixelyard.actors.camera.controls import ExposureControls
from pixelyard.actors.camera.distributor import FrameDistributor
from pixelyard.actors.camera.requests import CollectionRequests
from pixelyard.actors.command_actor import MAX_QUEUED_IO, Answer, CommandActor
from pixelyard.actors.otp.actor import Context, Job
from pixelyard.drivers.cameras.interface import Setting
from pixelyard.drivers.files.camera_log import CameraLog
from pixelyard.drivers.files.ras_file import pixel_pairs
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.imaging.camera.exposure import Metering
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.codec import Message
from pixelyard.protocol.commands import parse_command
from pixelyard.protocol.config import CameraConfig, Config
from pixelyard.protocol.errors import CommandError, explain
from pixelyard.protocol.messages import Call, Frames, Gauges, Origin, Reply, Stamp, Stop

_TICK_S = 0.5
_SHOWN_SLOTS = 8
_FOLLOWED_BACKLOG = 6


class CameraState(msgspec.Struct):
    """What users set, and what the camera gets back after a restart."""

    number: int
    png: bool
    metering: Metering = msgspec.field(default_factory=Metering)
    features: dict[str, Setting] = {}
    sharing: bool = False
    started_up: bool = False
    suspended: list[str] = []


class CameraDemonActor(CommandActor):
    def __init__(
        self, context: Context, config: Config, camera: CameraConfig, pools: Pools
    ) -> None:
        super().__init__(context)
        self.config = config
        self.camera = camera
        self._pools = pools
        kept = context.directory.kept.get(self.name)
        self.state = CameraState(camera.number, camera.png)
        self.flow = FrameDistributor(pools, self.to_part, self._on_gap)
        if kept:
            self.state = msgspec.msgpack.decode(kept, type=CameraState)
            before = context.directory.status(self.name)
            cause = (before and before.cause) or context.directory.restarted_for
            self.flow.outage = f"restart: {cause}" if cause else "restart"
        self._intake = CollectionRequests(self)
        self._controls = ExposureControls(self)
        default_log = Path(config.data_dir, "logs", f"cam{camera.number:02d}.log")
        self._log = CameraLog(Path(camera.log_file or default_log))
        self._gaps: Counter[tuple[str, str]] = Counter()
        self._sharers: list[Call | None] = []
        self._may_start = False

    def setup(self) -> None:
        self.keep()
        self._intake.restore()
        for slot in self.flow.schedule.slots.values():
            slot.allowance = 0 if slot.collection.id in self.state.suspended else None
        self.every(_TICK_S, self._tick)
        self._intake.plan_repeats()

    def receive(self, message: Message) -> None:
        flow = self.flow
        match message:
            case Frames():
                self._frames(message)
            case m.Recorded():
                flow.recorded(message)
            case Call():
                self.trace("commands", verb=message.verb, arguments=message.arguments)
                handler = f"camera_{message.verb.lower()}"
                parts = (self, self._intake, self._controls)
                self.serve(message, next(part for part in parts if hasattr(part, handler)))
            case m.Lost(stamps, cause) if flow.description:
                for stamp in stamps:
                    flow.offer(stamp, None, cause)
            case m.Opened():
                self._opened(message)
            case m.CaptureEnded(cause):
                meant = cause.startswith(("restart", "shut"))
                flow.closed(cause if meant else f"camera failed: {cause}")
                self._may_start = False
                self._controls.camera_lost(cause)
                self.trace("camera", stopped=cause)
            case m.Resumed(collection_id):
                self._intake.resuming.discard(collection_id)
                if slot := flow.schedule.find(collection_id):
                    flow.resumed(slot, message)
                self._start_capture()
            case m.Missing(collection_id, gap):
                slot = flow.schedule.find(collection_id)
                flow.lost["write failed"] += gap.count
                self._on_gap(slot.collection if slot else flow.closing[collection_id], gap)
            case m.Finished(collection_id):
                flow.closing.pop(collection_id, None)
            case m.Shared() if call := self._sharers.pop(0):
                self.reply(call.origin, call.verb)
            case Reply(origin, wire.REFUSED, text):  # to a command of our own
                self.note("refused", f"{origin.client}: {text}", "error")

    def gauges(self) -> Gauges:
        slots = sorted(
            self.flow.schedule.slots.copy().items(), key=lambda s: s[1].collection.start_s
        )
        state = self.flow.outage or "capturing"
        return {
            "state": state,
            "frames": self.flow.count,
            "slots": len(self.flow.schedule.slots),
            **{
                f"slot{n}": f"{s.done}/{s.due} {s.collection.kind} to {s.collection.name}"
                for n, s in slots[:_SHOWN_SLOTS]
            },
        }

    def lost_frames(self) -> dict[str, int]:
        return dict(self.flow.lost)

    def teardown(self, final: bool) -> None:
        """At a shutdown, active collections are closed. The rest stay in the journal."""
        for slot in list(self.flow.schedule.slots.values()) if final else ():
            if slot.begun:
                self.flow.end(slot, slot.remainder(self._interval_s(), "shutdown"))
        self._report_gaps()
        super().teardown(final)

    # For the other parts

    def to_part(self, part: str, message: Message) -> None:
        self.tell(f"{self.name}/{part}", message)

    def keep(self) -> None:
        slots = self.flow.schedule.slots.values()
        if slots:
            self.state.suspended = [s.collection.id for s in slots if s.allowance is not None]
        self.context.directory.keep(self.name, msgspec.msgpack.encode(self.state))

    def run_io(self, job: Job) -> None:
        """Disk work that nobody waits for."""

        def guarded() -> None:
            try:
                job()
            except OSError as error:
                self.log.warning("disk", cause=explain(error))

        if len(self.io_worker) < MAX_QUEUED_IO // 2:
            self.io_worker.submit(guarded)

    def note(self, kind: str, text: str, level: Literal["debug", "warning", "error"]) -> None:
        """An event that also goes in the camera's own log."""
        self.event(kind, text, level)
        self.run_io(partial(self._log.write, f"{kind}: {text}"))

    def trace(self, topic: str, **details: object) -> None:
        if topic in self.camera.trace:
            self.log.info(topic, **details)

    def to_log(self, call: Call, lines: Callable[[], str]) -> Answer:
        self.run_io_then_reply(call.origin, lambda: self._log.write(lines()), lambda _: call.verb)
        return None

    def share(self, asker: Call | None = None) -> None:
        state, description = self.state, self.flow.description
        followed = self.config.is_followed(self.name)
        self.flow.sharing = (
            _FOLLOWED_BACKLOG
            if followed
            else state.sharing or self.camera.live or self.config.has_viewers
        )
        legacy = state.sharing and self.camera.legacy_ipc
        shared = description if self.flow.sharing else None
        self._sharers.append(asker)
        self.to_part("live", m.Share(shared, state.number, state.metering.max_gain_db, legacy))

    # Commands

    def camera_ping(self, call: Call) -> Answer:
        return "pong"

    def camera_status(self, call: Call) -> Answer:
        state, d, last = self.state, self.flow.description, self.flow.last or Stamp(0, 0.0)
        flags = [" noAutoWhenCollecting"] if state.metering.hold_collecting else []
        flags += [" noAutoOnStacks"] if state.metering.hold_stacks else []
        alive = "active and alive" if d else "waiting and alive"
        return [
            f"camera {state.number} {alive}, MSC at {self.flow.count}",
            f"current gain: {last.gain_code} gainVal: {last.gain_db:f} "
            f"shutter: {last.shutter_code} intTime: {last.exposure_s:f}",
            self._controls.status_line(),
            f"frameInterval: {self._interval_s():f} {''.join(flags)} "
            f"writing{'PNG' if state.png else 'JPG'} tsource: {int(bool(d and d.device_clock))} 0",
            "slotlist follows",
            *self.flow.schedule.status_lines(),
            "end",
        ]

    def camera_counters(self, call: Call) -> Answer:
        lines = [f"{name}: {value}" for name, value in self.gauges().items()]
        lost = [f"lost: {cause}: {count}" for cause, count in self.lost_frames().items()]
        return [*lines[:3], *lost, *lines[3:], "end"]

    def camera_lastseen(self, call: Call) -> Answer:
        time_us = round(self.flow.last.time_s * 1e6) if self.flow.last else 0
        return "lastSeen: {} {:06d} {}".format(*divmod(time_us, 1_000_000), self.state.number)

    def camera_exit(self, call: Call) -> Answer:
        self.reply(call.origin, "exiting at your command")
        self.to_part("supervisor", Stop(final=True))
        return None

    def camera_endall(self, call: Call) -> Answer:
        self.flow.schedule.end_active()
        return call.verb

    def camera_cleanslot(self, call: Call, slot: int) -> Answer:
        found = self.flow.schedule.slots.get(slot)
        # HOTM refuses numbers past its table. Past our first 64, only a slot in use is valid.
        if not found and not 0 <= slot < 64:
            raise CommandError("invalid slot")
        if found and found.begun:
            self.flow.end(found)
        elif found:
            self._intake.forget(found)
        return call.verb

    def camera_pauseraw(self, call: Call) -> Answer:
        return self._allow(call, "raw", 0)

    def camera_takeraw(self, call: Call, count: int) -> Answer:
        return self._allow(call, "raw", count)

    def camera_stopstack(self, call: Call) -> Answer:
        return self._allow(call, "stack", 0)

    def camera_gostack(self, call: Call) -> Answer:
        return self._allow(call, "stack", None)

    def camera_masquerade(self, call: Call, number: int) -> Answer:
        self.state.number = number
        self.keep()
        self.share()
        return call.verb

    def camera_writepng(self, call: Call, on: bool) -> Answer:
        self.state.png = on
        self.keep()
        return call.verb

    def camera_openshm(self, call: Call) -> Answer:
        self.state.sharing = call.verb == "openSHM"
        self.keep()
        self.share(call)
        return None

    camera_closeshm = camera_openshm

    def camera_dumppixlist(self, call: Call) -> Answer:
        stacks = {
            n: s.collection for n, s in self.flow.schedule.slots.items() if s.collection.pixels
        }

        def lines() -> str:
            return "pixel lists:" + "".join(
                f"\nslot {number} {c.name}\n" + "\n".join(f"{u} {v}" for u, v in pixel_pairs(c))
                for number, c in stacks.items()
            )

        return self.to_log(call, lines)

    def camera_flushlog(self, call: Call) -> Answer:
        self.run_io_then_reply(call.origin, self._log.clear, lambda _: call.verb)
        return None

    def camera_restart(self, call: Call) -> Answer:
        self.to_part("capture", m.Reopen(clock_only=call.verb == "resync"))
        return call.verb

    camera_resync = camera_restart

    # Frames and collections

    def _allow(self, call: Call, kind: m.CollectionKind, frames: int | None) -> Answer:
        for slot in self.flow.schedule.of_kind(kind):
            slot.allowance = frames
        self.keep()
        return call.verb

    def _interval_s(self) -> float:
        return self.flow.description.interval_s if self.flow.description else 1 / self.camera.fps

    def _opened(self, opened: m.Opened) -> None:
        d = opened.description
        self.trace(
            "camera", model=d.model, size=f"{d.width}x{d.height}", format=d.format, bayer=d.order
        )
        self.trace("memory", frame_bytes=d.frame_bytes, **self._pools.gauges())
        self.note(
            "opened",
            f"{d.model} {d.width}x{d.height} {d.format}, stamped by {d.time_source}",
            "debug",
        )
        self.flow.opened(d)
        self._controls.opened()
        self.share()
        if not self.state.started_up:
            self.state.started_up = True
            for where, line in self.camera.startup_lines():
                self._run_startup(Origin(self.name, where, trusted=True), line)
            self.keep()
        self._may_start = True
        self._start_capture()

    def _start_capture(self) -> None:
        if self._may_start and not self._intake.resuming:
            self._may_start = False
            self.to_part("capture", m.Start())

    def _run_startup(self, origin: Origin, line: str) -> None:
        try:
            parsed = parse_command(f"camera {line}")
        except CommandError as error:
            self.note("refused", f"{origin.client}: {error}", "error")
        else:
            self.receive(Call(origin, "camera", parsed.command.name, parsed.arguments))

    def _frames(self, message: Frames) -> None:
        began_s, last = time.perf_counter(), message.frames[-1]
        if description := self.flow.description:  # else they trail a failure, and join its gap
            for frame in message.frames:
                self.flow.offer(frame.stamp, frame)
            self.flow.flush()
            self._controls.look_at(self._pools.pixels(last).reshape(description.shape), last.stamp)
        self.trace("frames", sequence=last.stamp.sequence, time_s=last.stamp.time_s)
        self.trace("times", microseconds=round((time.perf_counter() - began_s) * 1e6))
        for frame in message.frames:
            self._pools.release(frame)

    def _tick(self) -> None:
        if self.flow.description is None and not self.camera.trigger:
            self.flow.expire(time.time(), self._interval_s())
        self._intake.plan_repeats()
        self._report_gaps()

    def _on_gap(self, collection: m.Collection, gap: m.Gap) -> None:
        self._gaps[collection.name, gap.cause] += gap.count

    def _report_gaps(self) -> None:
        """Together, twice a second at most, so that a long fault cannot flood the logs."""
        for (name, cause), count in self._gaps.items():
            self.note("gap", f"{count or 'unknown'} frames missing from {name}: {cause}", "warning")
        self._gaps.clear()
