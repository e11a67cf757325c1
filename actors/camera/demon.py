"""The front of a camera: takes its commands and its frames."""

import time
from functools import partial
from pathlib import Path

import msgspec

from pixelyard.actors.camera import status_text
from pixelyard.actors.camera.controls import ControlLinks, ExposureControls
from pixelyard.actors.camera.distributor import LIVE, FrameDistributor
from pixelyard.actors.camera.reporter import CameraReporter
from pixelyard.actors.camera.requests import CollectionRequests, RequestLinks
from pixelyard.actors.camera.slot_commands import SlotCommands
from pixelyard.actors.camera.state import CameraState
from pixelyard.actors.command_actor import Answer, CommandActor
from pixelyard.actors.otp.actor import Context
from pixelyard.drivers.files.camera_log import CameraLog
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.causes import Cause, CauseKind
from pixelyard.protocol.codec import Message
from pixelyard.protocol.commands import parse_command
from pixelyard.protocol.config import CameraConfig, Config
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.messages import Call, Frame, Frames, Gauges, Origin, Reply, Stop

_TICK_S = 0.5
_SHOWN_SLOTS = 8
_FOLLOWED_BACKLOG = 6  # a module or an array wants every frame, and a viewer only the latest


class CameraDemonActor(CommandActor):
    """Owns a camera's settings and schedule, and joins the plain objects that decide about them.

    They all run on this actor's thread, which touches no device. It outlives a failure of the
    camera, and the next demon gets back its settings and, from the journal, its collections.
    """

    def __init__(
        self, context: Context, config: Config, camera: CameraConfig, pools: Pools
    ) -> None:
        super().__init__(context)
        self._config = config
        self._camera = camera
        self._pools = pools
        default_log = Path(config.data_dir, "logs", f"cam{camera.number:02d}.log")
        log = CameraLog(Path(camera.log_file or default_log))
        self._reporter = CameraReporter(camera, log, self, self.announce, self.log.info)
        self._frames = FrameDistributor(pools, self._to_part, self._reporter.add_gap)
        self._state = CameraState(camera.number, camera.png)
        kept = context.directory.kept.get(self.name)
        if kept:
            self._state = msgspec.msgpack.decode(kept, type=CameraState)
            self._frames.outage = Cause(CauseKind.RESTART, self._why_restarted())
        request_links = RequestLinks(self, self._reporter, self._to_part)
        self._requests = CollectionRequests(
            config, camera, self._state, self._frames, request_links
        )
        to_capture = partial(self._to_part, "capture")
        control_links = ControlLinks(
            self, self._reporter, to_capture, self._save_state, self._update_sharing
        )
        self._controls = ExposureControls(self._state, camera.features, self._frames, control_links)
        self._slot_commands = SlotCommands(
            self._frames, self._reporter, self._requests.cancel, self._save_state
        )
        self._command_owners = self._requests, self._slot_commands, self._controls, self._reporter
        self._awaiting_share: list[Call | None] = []
        self._capture_awaits_start = False

    def setup(self) -> None:
        self._save_state()
        self._requests.restore()
        for slot in self._frames.schedule.all():
            if slot.collection.id in self._state.suspended:
                slot.allowance = 0
        self.every(_TICK_S, self._tick)
        self._requests.plan_repeats()

    def receive(self, message: Message) -> None:
        match message:
            case Frames(frames):
                self._take_frames(frames)
            case m.Recorded():
                self._frames.recorded(message)
            case Call():
                self._reporter.trace("commands", verb=message.verb, arguments=message.arguments)
                self.serve(message, *self._command_owners)
            case m.Lost() | m.Opened() | m.CaptureEnded():
                self._from_capture(message)
            case Reply(origin, code, text):  # to a command of its own
                if code == wire.REFUSED:
                    self._reporter.note("refused", f"{origin.client}: {text}", "error")
            case _:
                self._from_destination(message)

    def gauges(self) -> Gauges:
        slots = self._frames.schedule.slots.copy()
        gauges: Gauges = {
            "state": str(self._frames.outage or "capturing"),
            "frames": self._frames.count,
            "slots": len(slots),
        }
        soonest_first = sorted(slots, key=lambda number: slots[number].collection.start_s)
        for number in soonest_first[:_SHOWN_SLOTS]:
            slot = slots[number]
            what = f"{slot.collection.kind} to {slot.collection.name}"
            gauges[f"slot{number}"] = f"{slot.done}/{slot.due} {what}"
        return gauges

    def lost_frames(self) -> dict[str, int]:
        return dict(self._frames.lost)

    def teardown(self, final: bool) -> None:
        """At a shutdown, active collections are closed. The rest stay in the journal."""
        for slot in self._frames.schedule.all():
            if final and slot.begun:
                self._frames.give_up(slot, self._interval_s(), Cause(CauseKind.SHUTDOWN))
        self._reporter.report_gaps()
        super().teardown(final)

    # Commands

    def camera_ping(self, call: Call) -> Answer:
        return "pong"

    def camera_status(self, call: Call) -> Answer:
        auto_shutter = self._controls.status_line()
        return status_text.status_lines(self._state, self._frames, self._interval_s(), auto_shutter)

    def camera_counters(self, call: Call) -> Answer:
        state, frames, count, *slots = (f"{key}: {value}" for key, value in self.gauges().items())
        lost = [f"lost: {cause}: {number}" for cause, number in self.lost_frames().items()]
        return [state, frames, count, *lost, *slots, "end"]

    def camera_lastseen(self, call: Call) -> Answer:
        return status_text.last_seen_line(self._frames.last, self._state.number)

    def camera_exit(self, call: Call) -> Answer:
        self.reply(call.origin, "exiting at your command")
        self._to_part("supervisor", Stop(final=True))
        return None

    def camera_masquerade(self, call: Call, number: int) -> Answer:
        self._state.number = number
        self._save_state()
        self._update_sharing()
        return call.verb

    def camera_writepng(self, call: Call, on: bool) -> Answer:
        self._state.png = on
        self._save_state()
        return call.verb

    def camera_openshm(self, call: Call) -> Answer:
        self._state.sharing = call.verb == "openSHM"
        self._save_state()
        self._update_sharing(call)
        return None

    camera_closeshm = camera_openshm

    def camera_restart(self, call: Call) -> Answer:
        self._to_part("capture", m.Reopen(clock_only=call.verb == "resync"))
        return call.verb

    camera_resync = camera_restart

    # Messages

    def _take_frames(self, frames: list[Frame]) -> None:
        began_s, last = time.perf_counter(), frames[-1]
        description = self._frames.description
        if description:  # else they trail a failure, and join its gap
            for frame in frames:
                self._frames.offer(frame.stamp, frame)
            self._frames.flush()
            self._controls.look_at(self._pools.pixels(last).reshape(description.shape), last.stamp)
        self._reporter.trace("frames", sequence=last.stamp.sequence, time_s=last.stamp.time_s)
        self._reporter.trace("times", microseconds=round((time.perf_counter() - began_s) * 1e6))
        for frame in frames:
            self._pools.release(frame)

    def _from_capture(self, message: m.Lost | m.Opened | m.CaptureEnded) -> None:
        match message:
            case m.Lost(stamps, cause):
                if self._frames.description:
                    for stamp in stamps:
                        self._frames.offer(stamp, cause)
            case m.Opened(description):
                self._opened(description)
            case m.CaptureEnded(cause):
                self._frames.closed(cause)
                self._capture_awaits_start = False
                self._controls.camera_lost(cause.detail or str(cause))
                self._reporter.trace("camera", stopped=cause.detail or str(cause))

    def _from_destination(self, message: Message) -> None:
        schedule = self._frames.schedule
        match message:
            case m.Resumed(collection_id):
                self._requests.resuming.discard(collection_id)
                slot = schedule.find(collection_id)
                if slot:
                    self._frames.resumed(slot, message)
                self._start_capture_if_ready()
            case m.Missing(collection_id, gap):
                self._frames.lost[CauseKind.WRITE_FAILED.value] += gap.count
                slot = schedule.find(collection_id)
                collection = slot.collection if slot else self._frames.closing[collection_id]
                self._reporter.add_gap(collection, gap)
            case m.Finished(collection_id):
                self._frames.closing.pop(collection_id, None)
            case m.Shared():
                call = self._awaiting_share.pop(0)
                if call:
                    self.reply(call.origin, call.verb)
            case _:
                super().receive(message)

    def _opened(self, description: Description) -> None:
        model, size = description.model, f"{description.width}x{description.height}"
        reporter = self._reporter
        reporter.trace(
            "camera", model=model, size=size, format=description.format, bayer=description.order
        )
        reporter.trace("memory", frame_bytes=description.frame_bytes, **self._pools.gauges())
        text = f"{model} {size} {description.format}, stamped by {description.time_source}"
        reporter.note("opened", text, "debug")
        self._frames.opened(description)
        self._controls.opened()
        self._update_sharing()
        if not self._state.started_up:
            self._state.started_up = True
            for where, line in self._camera.startup_lines():
                self._run_startup_line(Origin(self.name, where, trusted=True), line)
            self._save_state()
        self._capture_awaits_start = True
        self._start_capture_if_ready()

    def _start_capture_if_ready(self) -> None:
        if self._capture_awaits_start and not self._requests.resuming:
            self._capture_awaits_start = False
            self._to_part("capture", m.Start())

    def _run_startup_line(self, origin: Origin, line: str) -> None:
        try:
            parsed = parse_command(f"camera {line}")
        except CommandError as error:
            self._reporter.note("refused", f"{origin.client}: {error}", "error")
        else:
            self.receive(Call(origin, "camera", parsed.command.name, parsed.arguments))

    def _tick(self) -> None:
        if self._frames.description is None and not self._camera.trigger:
            self._frames.expire(time.time(), self._interval_s())
        self._requests.plan_repeats()
        self._reporter.report_gaps()

    def _to_part(self, part: str, message: Message) -> None:
        self.tell(f"{self.name}/{part}", message)

    def _save_state(self) -> None:
        slots = self._frames.schedule.all()
        if slots:  # with none, the journal may not have been read yet
            self._state.suspended = [slot.collection.id for slot in slots if slot.suspendable]
        self.context.directory.keep(self.name, msgspec.msgpack.encode(self._state))

    def _update_sharing(self, asker: Call | None = None) -> None:
        """Tell the live destination what to share. `asker` is answered once it has."""
        state = self._state
        limit = 0
        if self._config.is_followed(self.name):
            limit = _FOLLOWED_BACKLOG
        elif state.sharing or self._camera.live or self._config.has_viewers:
            limit = 1
        self._frames.live_backlog_limit = limit
        shared = self._frames.description if limit else None
        legacy = state.sharing and self._camera.legacy_ipc
        self._awaiting_share.append(asker)
        self._to_part(LIVE, m.Share(shared, state.number, state.metering.max_gain_db, legacy))

    def _interval_s(self) -> float:
        if self._frames.description:
            return self._frames.description.interval_s
        return 1 / self._camera.fps

    def _why_restarted(self) -> str:
        directory = self.context.directory
        before = directory.status(self.name)
        if before and before.cause:
            return before.cause
        return directory.restarted_for
