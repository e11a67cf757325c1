"""The front of an array: takes its commands, compiles them to scripts and sees them through."""

import time
from functools import partial

import msgspec

from pixelyard.actors.array.acquire.configure import ArraySettings
from pixelyard.actors.array.acquire.control import ArrayControl, ArrayLinks
from pixelyard.actors.array.acquire.jobs import ArrayJobs
from pixelyard.actors.array.acquire.low_level import LowLevelCommands
from pixelyard.actors.array.acquire.preparation import GoPreparation, PreparedGo
from pixelyard.actors.array.acquire.saved_settings import SavedArraySettings
from pixelyard.actors.array.acquire.state import ArrayState
from pixelyard.actors.array.pipeline.device import ArrayDevice
from pixelyard.actors.core.command_actor import Answer, CommandActor
from pixelyard.actors.otp.actor import Context
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.drivers.storage.durable import refusal_cause_of
from pixelyard.protocol.array.commands import SERVED_IN_ERROR
from pixelyard.protocol.array.detector import ScanArea
from pixelyard.protocol.array.messages import (
    ArrayFault,
    DarkOrFlat,
    Done,
    GoRefused,
    Recover,
    Recovered,
)
from pixelyard.protocol.array.settings import (
    CAMERA_DEFAULTS,
    Settings,
)
from pixelyard.protocol.commands.words import join_words
from pixelyard.protocol.config.system import ArrayConfig
from pixelyard.protocol.errors import CommandError, PixelyardError, explain
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import JobStored
from pixelyard.protocol.jobs.journal import ArrayEntry
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import DISPATCHER, MONITOR, Call, Gauges, Problem, Reply
from pixelyard.protocol.wire.queue_wire import ACCEPTED

_TICK_S = 0.5
_JOURNAL_PATIENCE_S = 2.0


class AcquireActor(CommandActor):
    """Owns an array's settings, and serves all of its commands on its own thread.

    A `go` is checked against the disk before anything is clocked. The next Acquire gets back the
    settings, and reports a sequence that was interrupted.
    """

    def __init__(
        self,
        context: Context,
        array: ArrayConfig,
        device: ArrayDevice,
        pools: Pools,
        jobs: ArrayJobs,
    ) -> None:
        super().__init__(context)
        config, description = jobs.context.config, device.description
        self.io_timeout_s = config.write_timeout_s
        self._jobs = jobs
        self._register = jobs.context.register
        self._description = description
        self._config = config
        self._array = array
        self._pools = pools
        self._preparation = GoPreparation(device)
        self._is_restart = self.name in context.directory.kept
        self._saved = SavedArraySettings(config, array, self.event)
        if self._is_restart:
            self._state = self._kept_state()
        else:
            self._state = self._saved.restore(self._first_state())
        links = ArrayLinks(
            replier=self,
            to_stage=self._to_stage,
            to_monitor=partial(self.tell, MONITOR),
            event=self.event,
            save_state=self._save_state,
            jobs=jobs,
        )
        self._control = ArrayControl(self.name, self._state, links)
        self._settings = ArraySettings(device, self._control, self._preparation, links)
        self._low_level = LowLevelCommands(device, self._control, links, self._gauges_of)
        self._downtime = Cause(CauseKind.NOT_RUNNING)
        if self._is_restart:
            self._downtime = Cause(CauseKind.RESTART, context.directory.why_restarted(self.name))

    def setup(self) -> None:
        for warning in self._description.warnings:
            self.event("controller", warning, "warning")
        self._settings.send_options_again()
        self._control.scripts.issue(self._state.scripts())
        self._save_state()
        self._register.await_first_reading(_JOURNAL_PATIENCE_S)
        was_cut_short = self._jobs.recover(self._downtime)
        if was_cut_short and not self._config.is_controller and not self._is_restart:
            cause = "the exposure in hand was lost: its node went down"
            self._control.fail(
                ArrayFault(self.name, cause)
            )  # the controller's users must be stopped
        self.every(_TICK_S, self._tick)

    def receive(self, message: Message) -> None:
        control = self._control
        match message:
            case Call(origin, verb=verb) if control.fault and verb not in SERVED_IN_ERROR:
                self.refuse(origin, control.error_text)
            case Call(family="acquire"):
                self.serve(message, self._settings)
            case Call(origin):
                self.answer(origin, partial(self._low_level.carry_out, message))
            case Done():
                control.scripts.done(message)
            case ArrayFault(epoch=epoch):
                if epoch in (None, control.scripts.epoch):  # an abort itself leaves scans missing
                    control.fail(message)
            case JobStored():
                self._register.stored(message)
            case GoRefused(cause):
                control.go_refused(cause)
            case Recover():
                control.recover(message)
            case Recovered():
                control.destination_recovered(message)
            case _:
                super().receive(message)
        control.advance()

    def gauges(self) -> Gauges:
        control, sequence = self._control, self._control.sequence
        gauges: Gauges = {"state": "busy" if control.is_busy else "idle"}
        if sequence:
            gauges["state"] = "exposing"
            gauges["progress"] = round(sequence.fraction(time.monotonic()), 3)
            gauges["done"] = sequence.count()
            gauges["remaining_s"] = round(sequence.remaining_s(time.monotonic()), 1)
            gauges["together"] = int(sequence.plan.together_at is not None)
        if control.fault:
            gauges["state"] = "error"
        return gauges

    def lost_frames(self) -> dict[str, int]:
        return dict(self._control.lost_reads)

    def problems(self) -> list[Problem]:
        return self._register.problems() + self._jobs.problems() + self._saved.problems()

    def teardown(self, final: bool) -> None:
        """Save the settings, and at a shutdown end the job in hand.

        Before a restart, that job is left open for the next Acquire to report.
        """
        if final:
            self._control.shut_down()
        self._saved.close()
        super().teardown(final)

    # Commands

    def acquire_status(self, call: Call) -> Answer:
        control = self._control
        if control.fault:
            return f"error: {control.fault}"
        if control.sequence:
            return f"exposing {control.sequence.text(time.monotonic())}"
        if control.is_busy:
            return "busy with low-level commands"
        return "idle"

    def acquire_go(self, call: Call) -> Answer:
        control = self._control
        control.require_no_sequence()
        try:
            control.require_sound_scripts()
            plan = self._preparation.plan(self._state, call)
        except CommandError as error:
            self._refuse_go(None, error)
            raise
        users_map = self._state.outlets[next(iter(plan.targets))].map
        prepare = partial(
            self._preparation.prepare,
            plan,
            self._state.settings,
            self._state.area,
            users_map,
            call.origin.trusted,
        )
        failed = partial(self._refuse_go, self._jobs.sequence_entry(plan))
        control.is_preparing = True
        self.run_io_then_reply(call.origin, prepare, partial(self._enter, call), failed)
        return None

    def acquire_wait(self, call: Call) -> Answer:
        self._control.wait(call.origin)
        return None

    def acquire_files(self, call: Call, page: int) -> Answer:
        return join_words(self._control.wait_reply.files.page(page))

    def acquire_stop(self, call: Call) -> Answer:
        if self._control.sequence is None:
            self.tell(
                DISPATCHER, Reply(call.origin, ACCEPTED, "idle", self.name, is_redundant=True)
            )
            return None
        self._control.sequence.stopping = True
        return "stopping"

    def acquire_abort(self, call: Call) -> Answer:
        self._control.fail(ArrayFault(self.name, "aborted", kind=CauseKind.ABORTED))
        return "aborted"

    # A `go`

    def _enter(self, call: Call, prepared: PreparedGo) -> Answer:
        """Enter a prepared `go` in the journal, and then begin it.

        Nothing is clocked until the journal has the job, or has failed to take it.
        """
        if self._control.fault:
            raise CommandError(self._control.error_text)
        if call.rehearsal:
            self._stop_preparing()
            return "ready"
        for kind, text in prepared.warnings:
            self.event(kind, text, "warning")
        entry = self._jobs.sequence_entry(prepared.plan)
        self._jobs.open(entry)

        def begin(_: object) -> None:
            try:
                self.reply(call.origin, self._begin(prepared, entry.job.id))
            except PixelyardError as error:
                self._refuse_go(entry, error)
                self.refuse(call.origin, explain(error))

        self.run_io_then(self._register.journal.sync, begin, begin)
        return None

    def _begin(self, prepared: PreparedGo, job_id: str) -> str:
        if self._control.fault:
            raise CommandError(self._control.error_text)
        for buffer, image in prepared.images.items():
            frames = self._pools["results"].store([image])
            if not frames:
                raise CommandError("no slot is free for a dark or flat: wait, then try again")
            self._to_stage("router", DarkOrFlat(buffer, frames[0]))
        self._control.is_preparing = False
        self._control.begin(prepared.plan, job_id)
        return "; ".join(["started", *prepared.notes])

    def _refuse_go(self, entry: ArrayEntry | None, error: Exception) -> None:
        self._jobs.refuse(entry, refusal_cause_of(error))
        self._control.is_preparing = False
        self._control.go_refused(explain(error))
        self._control.advance()

    def _stop_preparing(self) -> None:
        self._control.is_preparing = False
        self._control.advance()

    def _tick(self) -> None:
        self._register.tick()
        self._saved.save_soon()
        self._jobs.refresh()
        self._jobs.recover(self._downtime)

    # Links

    def _to_stage(self, stage: str, message: Message) -> None:
        self.tell(f"{self.name}/{stage}", message)

    def _gauges_of(self, stage: str) -> Gauges:
        actor = self.context.directory.local_actors.get(f"{self.name}/{stage}")
        if actor is None:
            return {}
        return actor.gauges()

    def _first_state(self) -> ArrayState:
        settings = Settings(destination={"ff": f"{self._array.name}_"})
        if self._array.is_camera:
            settings = msgspec.structs.replace(settings, **CAMERA_DEFAULTS)
        cadence_us = self._array.background_reset_ms * 1000
        area = ScanArea(self._description.detector)
        volts = {name: dac.start for name, dac in self._array.dac.items() if dac.start is not None}
        return ArrayState(settings, cadence_us, self._array.reset_ns, area, volts=volts)

    def _kept_state(self) -> ArrayState:
        state = msgspec.msgpack.decode(self.context.directory.kept[self.name], type=ArrayState)
        state.adopt(self._description.detector)
        return state

    def _save_state(self) -> None:
        self.context.directory.keep(self.name, msgspec.msgpack.encode(self._state))
        self._saved.save(self._state)
