"""The front of a camera: takes its commands and its frames."""

import time
from functools import partial
from pathlib import Path

import msgspec

from pixelyard.actors.camera.capture.demand import FrameDemand
from pixelyard.actors.camera.demon import status_text
from pixelyard.actors.camera.demon.askers import Askers
from pixelyard.actors.camera.demon.controls import ControlLinks, ExposureControls
from pixelyard.actors.camera.demon.distributor import LIVE, FrameDistributor
from pixelyard.actors.camera.demon.early_commands import EarlyCommands
from pixelyard.actors.camera.demon.reporter import CameraReporter
from pixelyard.actors.camera.demon.requests import CollectionRequests, RequestLinks
from pixelyard.actors.camera.demon.saved_settings import SavedCameraSettings
from pixelyard.actors.camera.demon.slot_commands import SlotCommands
from pixelyard.actors.camera.demon.startup import CameraStartup
from pixelyard.actors.camera.demon.state import CameraState, ChangedSettings
from pixelyard.actors.camera.schedule.repeating import RepeatingCollections
from pixelyard.actors.camera.schedule.restoring import CollectionRestorer
from pixelyard.actors.camera.schedule.slots import CollectionSlot
from pixelyard.actors.core.command_actor import Answer, CommandActor
from pixelyard.actors.delivery.context import DeliveryContext
from pixelyard.actors.otp.actor import Context
from pixelyard.drivers.formats.argus.camera_log import CameraLog
from pixelyard.drivers.host.clock import ClockWatch
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import JobStored
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import (
    DISPATCHER,
    Call,
    Frame,
    Frames,
    Gauges,
    Problem,
    Reply,
    Stamp,
    Stop,
)

_TICK_S = 0.5
_JOURNAL_PATIENCE_S = 2.0
_SHOWN_SLOTS = 8
_FOLLOWED_BACKLOG = 6  # a module or an array wants every frame, and a viewer only the latest


class CameraDemonActor(CommandActor):
    """Owns a camera's settings and schedule, and joins the plain objects that decide about them.

    They all run on this actor's thread, which touches no device. It outlives a failure of the
    camera, and the next demon gets back its settings and, from the journal, its collections.
    """

    def __init__(
        self,
        context: Context,
        camera: CameraConfig,
        pools: Pools,
        demand: FrameDemand,
        deliveries: DeliveryContext,
    ) -> None:
        super().__init__(context)
        config = self._config = deliveries.config
        self.io_timeout_s = config.write_timeout_s
        self._camera = camera
        self._pools = pools
        self._demand = demand
        self._register = deliveries.register
        self._clock = ClockWatch()
        default_log = Path(config.data_dir, "logs", f"cam{camera.number:02d}.log")
        log = CameraLog(Path(camera.log_file or default_log), partial(check_mounted, config))
        reporter = self._reporter = CameraReporter(camera, log, self, self.announce, self.log.info)
        self._saved = SavedCameraSettings(config, camera, reporter.note)
        state, downtime = self._kept_state()
        self._state = state
        frames = FrameDistributor(pools, self._to_part, reporter.add_gap, camera, downtime)
        self._frames = frames
        for kind in state.suspended_kinds:
            frames.schedule.allow(kind, 0)
        links = RequestLinks(self, reporter, self._to_part, deliveries)
        self._askers = Askers(state.accepted, self, self._save_state)
        requests = CollectionRequests(config, camera, state, frames, links, self._askers)
        self._requests = requests
        self._repeats = RepeatingCollections(
            config, camera, state, frames, links, self._clock.now_s
        )
        self._restorer = CollectionRestorer(state, frames, self._repeats, links)
        to_capture = partial(self._to_part, "capture")
        control_links = ControlLinks(
            self, reporter, to_capture, self._save_state, self._update_sharing
        )
        self._controls = ExposureControls(state, camera.features, frames, control_links)

        def cancel(slot: CollectionSlot) -> None:
            requests.cancel(slot)
            self._repeats.note_cancelled(slot.collection)

        slot_commands = SlotCommands(state, frames, reporter, cancel, self._save_state)
        self._command_owners = requests, slot_commands, self._controls, reporter
        self._startup = CameraStartup(
            camera, state, frames.schedule, self._controls, reporter, self._carry_out
        )
        self._early = EarlyCommands(self._carry_out)
        self._awaiting_share: list[Call | None] = []
        self._capture_awaits_start = False
        self._is_exiting = False
        self._resume_by_s = 0.0
        demand.wants = self._wants

    def setup(self) -> None:
        self._save_state()
        self._register.await_first_reading(_JOURNAL_PATIENCE_S)
        self._resume_by_s = time.monotonic() + _JOURNAL_PATIENCE_S
        self._tick()
        self._requests.inherit_askers()
        self.every(_TICK_S, self._tick)

    def receive(self, message: Message) -> None:
        match message:
            case Frames(frames):
                self._take_frames(frames)
            case m.Unwanted(stamps):
                self._pass_over(stamps)
            case m.Recorded():
                self._frames.outbox.taken(message)
            case Call():
                if not self._early.holds(message):
                    self._carry_out(message)
            case m.Lost() | m.Opened() | m.Redescribed() | m.CaptureEnded():
                self._from_capture(message)
            case m.FeatureAnswer():
                self._controls.answered(message)
            case JobStored():
                self._register.stored(message)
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
            "last_frame_s": self._frames.last.time_s if self._frames.last else 0,
        }
        soonest_first = sorted(slots, key=lambda number: slots[number].collection.start_s)
        for number in soonest_first[:_SHOWN_SLOTS]:
            slot = slots[number]
            what = f"{slot.collection.kind} to {slot.collection.name}"
            gauges[f"slot{number}"] = f"{slot.done}/{slot.due} {what}"
        return gauges

    def lost_frames(self) -> dict[str, int]:
        return dict(self._frames.lost)

    def problems(self) -> list[Problem]:
        problems = self._register.problems() + self._saved.problems()
        outage = self._frames.outage
        if outage and outage.kind is CauseKind.CAMERA_FAILED:
            problems.append(Problem(self.name, "camera", str(outage), is_failure=True))
        return problems

    def teardown(self, final: bool) -> None:
        """Send on the frames in hand, and at a shutdown close the collections that have begun.

        The rest stay in the journal.
        """
        self._frames.outbox.send_all()
        for slot in self._frames.schedule.all():
            if final and slot.begun:
                self._frames.give_up(slot, Cause(CauseKind.SHUTDOWN))
        if final:
            self._requests.end_stacks_without_lists(Cause(CauseKind.SHUTDOWN))
        if self._is_exiting:
            self._requests.dismiss_askers()
        self._reporter.report_gaps()
        self._saved.close()
        super().teardown(final)

    # Commands

    def camera_ping(self, call: Call) -> Answer:
        return "pong"

    def camera_status(self, call: Call) -> Answer:
        auto_shutter = self._controls.status_line()
        *lines, last = status_text.status_lines(self._state, self._frames, auto_shutter)
        for line in lines:
            self.reply(call.origin, line, wire.MORE)
        fields = status_text.status_fields(self._frames, self._controls.status())
        self.tell(
            DISPATCHER, Reply(call.origin, wire.FINISHED, last, self.name, camera_status=fields)
        )
        return None

    def camera_counters(self, call: Call) -> Answer:
        gauges = self.gauges()
        del gauges["last_frame_s"]
        state, frames, count, *slots = (f"{key}: {value}" for key, value in gauges.items())
        lost = [f"lost: {cause}: {number}" for cause, number in self.lost_frames().items()]
        return [state, frames, count, *lost, *slots, "end"]

    def camera_lastseen(self, call: Call) -> Answer:
        return status_text.last_seen_line(self._frames.last, self._state.number)

    def camera_exit(self, call: Call) -> Answer:
        self.reply(call.origin, "exiting at your command")
        self._is_exiting = True
        self._to_part("supervisor", Stop(final=True))
        return None

    def camera_masquerade(self, call: Call, number: int) -> Answer:
        self._state.number = self._state.changes_by(call.origin).number = number
        self._save_state()
        self._update_sharing()
        return call.verb

    def camera_writepng(self, call: Call, on: bool) -> Answer:
        self._state.png = self._state.changes_by(call.origin).png = on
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
        if call.verb == "restart" and self._frames.description:
            self._early.hold()
        return call.verb

    camera_resync = camera_restart

    # Messages

    def _wants(self, stamp: Stamp) -> bool:
        """Whether a frame's pixels are needed.

        It runs on the capture thread, and changes nothing.
        """
        return self._frames.wants(stamp) or self._controls.wants_frames

    def _pass_over(self, stamps: list[Stamp]) -> None:
        self._watch_clock()
        if self._frames.description:
            for stamp in stamps:
                self._frames.pass_over(stamp)
        self._reporter.trace("frames", sequence=stamps[-1].sequence, time_s=stamps[-1].time_s)

    def _take_frames(self, frames: list[Frame]) -> None:
        began_s, last = time.perf_counter(), frames[-1]
        description = self._frames.description
        self._watch_clock()
        if description:  # else they trail a failure, and join its gap
            for frame in frames:
                self._frames.offer(frame.stamp, frame)
            self._frames.outbox.send_ready()
            self._controls.look_at(self._pools.pixels(last).reshape(description.shape), last.stamp)
        self._reporter.trace("frames", sequence=last.stamp.sequence, time_s=last.stamp.time_s)
        self._reporter.trace("times", microseconds=round((time.perf_counter() - began_s) * 1e6))
        for frame in frames:
            self._pools.release(frame)

    def _carry_out(self, call: Call) -> None:
        self._reporter.trace("commands", verb=call.verb, arguments=call.arguments)
        self.serve(call, *self._command_owners)

    def _from_capture(self, message: m.Lost | m.Opened | m.Redescribed | m.CaptureEnded) -> None:
        match message:
            case m.Lost(stamps, cause):
                if self._frames.description:
                    for stamp in stamps:
                        self._frames.offer(stamp, cause)
            case m.Opened(description):
                self._opened(description)
            case m.Redescribed(description):
                self._redescribed(description)
            case m.CaptureEnded(cause):
                self._frames.closed(cause)
                self._capture_awaits_start = False
                self._controls.camera_lost(cause.detail or str(cause))
                self._reporter.trace("camera", stopped=cause.detail or str(cause))
                if cause.kind is CauseKind.CAMERA_FAILED:
                    self._early.release()
                else:
                    self._early.hold()

    def _from_destination(self, message: Message) -> None:
        schedule = self._frames.schedule
        match message:
            case m.Resumed(collection_id):
                slot = schedule.find(collection_id)
                if slot and slot.resuming:
                    self._frames.resumed(slot, message)
                self._start_capture_if_ready()
            case m.ResumeDelayed(collection_id, cause):
                slot = schedule.find(collection_id)
                if slot:
                    slot.excuse = cause
                self._start_capture_if_ready()
            case m.Refused(collection_id, cause):
                if slot := schedule.find(collection_id):
                    self._frames.give_up(slot, cause)
            case m.Missing(collection_id, gap):
                self._frames.lost_at_destination(collection_id, gap)
            case m.Finished(collection_id):
                self._frames.closing.pop(collection_id, None)
                self._askers.forget(collection_id)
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
        settings = [f"{name} {value}" for name, value in description.settings.items()]
        reporter.note("opened", ", ".join([text, *settings]), "debug")
        self._frames.opened(description)
        self._startup.set_up(description)
        self._save_state()
        self._update_sharing()
        self._early.release()
        self._capture_awaits_start = True
        self._start_capture_if_ready()

    def _redescribed(self, description: Description) -> None:
        earlier = self._frames.description
        if earlier is None:
            return
        self._frames.description = description
        self._controls.redescribed(earlier)
        if description.interval_s != earlier.interval_s:
            self._reporter.note("rate", f"{1 / description.interval_s:.6g} frames/s", "debug")
            self._update_sharing()

    def _start_capture_if_ready(self) -> None:
        """Start the capture, once resumed collections are ready or have had their time."""
        awaited = [
            slot for slot in self._frames.schedule.all() if slot.resuming and not slot.excuse
        ]
        if self._capture_awaits_start and (not awaited or time.monotonic() > self._resume_by_s):
            self._capture_awaits_start = False
            self._to_part("capture", m.Start())

    def _tick(self) -> None:
        self._watch_clock()
        self._restorer.restore()
        self._repeats.plan()
        self._frames.outbox.send_all()
        self._frames.expire()
        self._early.release_if_overdue()
        self._register.tick()
        self._saved.save_soon()
        self._reporter.report_gaps()
        self._start_capture_if_ready()

    def _watch_clock(self) -> None:
        step_s = self._clock.step_s()
        if step_s:
            self._reporter.note("clock", f"the system clock stepped by {step_s:+.1f} s", "warning")
            self._frames.clock_stepped(step_s)
            self._repeats.clock_stepped(step_s)

    def _to_part(self, part: str, message: Message) -> None:
        self.tell(f"{self.name}/{part}", message)

    def _save_state(self) -> None:
        slots = self._frames.schedule.all()
        if slots:  # with none, the journal may not have been read yet
            self._state.suspended = [slot.collection.id for slot in slots if slot.suspendable]
        self._state.suspended_kinds = list(self._frames.schedule.allowances)
        self.context.directory.keep(self.name, msgspec.msgpack.encode(self._state))
        self._saved.save(self._state.changed)

    def _update_sharing(self, asker: Call | None = None) -> None:
        """Tell the live destination what to share. `asker` is answered once it has."""
        state = self._state
        limit = 0
        if self._config.is_followed(self.name):
            limit = _FOLLOWED_BACKLOG
        elif state.sharing or self._camera.live or self._config.has_viewers:
            limit = 1
        self._frames.live_backlog_limit = limit
        is_asked_for = state.sharing or self._camera.live or limit > 1
        self._frames.is_live_due = lambda: is_asked_for or self._demand.is_live_due()
        shared = self._frames.description if limit else None
        legacy = state.sharing and self._camera.legacy_ipc
        self._awaiting_share.append(asker)
        self._to_part(LIVE, m.Share(shared, state.number, state.metering.max_gain_db, legacy))

    def _kept_state(self) -> tuple[CameraState, Cause]:
        """Return the last demon's state, or the last run's, and why there was a break."""
        directory = self.context.directory
        if self.name not in directory.kept:
            changed = self._saved.restore(ChangedSettings())
            state = CameraState(
                self._camera.number, self._camera.png, name=self.name, changed=changed
            )
            state.apply_changes()
            return state, Cause(CauseKind.NOT_RUNNING)
        state = msgspec.msgpack.decode(directory.kept[self.name], type=CameraState)
        self._saved.take_over(state.changed)
        return state, Cause(CauseKind.RESTART, directory.why_restarted(self.name))
