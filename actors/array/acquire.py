"""The front of an array: takes its commands, compiles them to scripts and sees them through."""

import time
from collections import Counter
from dataclasses import replace as with_fields
from functools import partial
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from pixelyard.actors.array.low_level import LowLevelCommands
from pixelyard.actors.array.progress import SequenceProgress
from pixelyard.actors.array.script_tracker import ScriptTracker
from pixelyard.actors.array.script_validator import ScriptValidator
from pixelyard.actors.array.state import ArrayState
from pixelyard.actors.command_actor import Answer, CommandActor
from pixelyard.actors.otp.actor import Context
from pixelyard.drivers.array import preflight
from pixelyard.drivers.files.access import resolve_path, state_dir
from pixelyard.drivers.files.promise import Promise
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.imaging.array.readout import chosen_map, pixels_in
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import ScanArea
from pixelyard.protocol.array.headers import sequence_cards
from pixelyard.protocol.array.messages import (
    Abort,
    Activity,
    Calibration,
    Done,
    Fault,
    Recover,
    Recovered,
)
from pixelyard.protocol.array.plan import Part, Plan
from pixelyard.protocol.array.router_scripts import DARK, FLAT
from pixelyard.protocol.array.settings import CAMERA_DEFAULTS, OPTIONS, Settings, check_for_camera
from pixelyard.protocol.codec import Message
from pixelyard.protocol.config import ArrayConfig, Config
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.grammar import described
from pixelyard.protocol.messages import MONITOR, Call, Gauges, Origin

_PROGRESS_S = 0.25
_PROGRESS_EVENT_EVERY = 4


class AcquireActor(CommandActor):
    def __init__(
        self,
        context: Context,
        config: Config,
        array: ArrayConfig,
        description: ArrayDescription,
        pools: Pools,
    ) -> None:
        super().__init__(context)
        self.description = description
        self.config = config
        self.array = array
        self._pools = pools
        self.scripts_issued = ScriptTracker(self._to_stage)
        self.validator = ScriptValidator()
        self.state = ArrayState(
            Settings(
                destination={"ff": f"{array.name}_"}, **(CAMERA_DEFAULTS if array.is_camera else {})
            ),
            array.background_reset_ms * 1000,
            array.reset_ns,
            ScanArea(description.detector),
        )
        self.waiting: list[Origin] = []  # to be refused if a fault comes first
        self._manual = LowLevelCommands(self)
        self._run: SequenceProgress | None = None
        self._preparing = False
        self._waiters: list[Origin] = []
        self._outcome = "idle"
        self._files: list[str] = []
        self._fault = ""
        self._busy = False
        self._lost: Counter[str] = Counter()  # reads, by cause
        self._holding = False  # finished images wait in memory for RECOVER
        self._promised = False
        self._promise = Promise(state_dir(config, array.name))
        self._recovering: list[Recovered] = []

    def setup(self) -> None:
        if kept := self.context.directory.kept.get(self.name):
            self.state = msgspec.msgpack.decode(kept, type=ArrayState)
            self.state.adopt(self.description.detector)
        for warning in self.description.warnings:
            self.event("controller", warning, "warning")
        self.scripts_issued.issue(self.state.scripts())
        if text := self._promise.broken():
            self.event("lost", f"{text} was interrupted; what is not on disk is lost", "error")
            if not (self.config.is_controller or kept):  # the controller's users must be stopped
                self.fail("the exposure in hand was lost: its node went down", fatal=True)

    def receive(self, message: Message) -> None:
        match message:
            case Call(origin, verb=verb) if self._fault and verb not in ("status", "abort"):
                self.refuse(origin, self._in_error())
            case Call(family="acquire"):
                self.serve(message)
            case Call(origin):
                self.answer(origin, partial(self._manual.carry_out, message))
            case Done():
                self.scripts_issued.done(message)
            case Fault(_, cause, fatal, epoch):
                if epoch in (
                    None,
                    self.scripts_issued.epoch,
                ):  # an abort itself leaves scans missing
                    self.fail(cause, fatal)
            case Recover():
                self._recover(message)
            case Recovered():
                self._recovered(message)
            case _:
                super().receive(message)
        self._settle()

    def gauges(self) -> Gauges:
        run = self._run
        state = "error" if self._fault else "exposing" if run else "busy" if self._busy else "idle"
        going: Gauges = (
            {"progress": round(run.fraction(time.monotonic()), 3), "done": run.count()}
            if run
            else {}
        )
        return {"state": state, **going}

    def lost_frames(self) -> dict[str, int]:
        return dict(self._lost)

    def teardown(self, final: bool) -> None:
        if final and self._run:
            self.event(
                "lost",
                f"{self._run.plan.title} ends early: shutdown, after {self._run.count()}",
                "error",
            )
        super().teardown(final)
        if final:
            self._promise.make("")

    # Commands

    def acquire_configure(self, call: Call, changes: dict[str, Any]) -> Answer:
        if not changes:
            return self.acquire_cget(call, "")
        settings = msgspec.convert(msgspec.structs.asdict(self.state.settings) | changes, Settings)
        if self.array.is_camera:
            check_for_camera(settings, self.array.source_name)
            changes.pop("subarray", None)
        area = self.state.area
        if "subarray" in changes:
            area.detector.check_subarrays(settings.subarray)
            area = ScanArea(area.detector, tuple(settings.subarray))
        if "integrate" in changes:
            Plan(settings, self.description.read_period_us(pixels_in(area)), {}).check_integrate()
        if "subarray" in changes:
            self.require_no_run()
        for name in {"dark", "flat"} & changes.keys():
            resolve_path(self.config, changes[name], call.origin.trusted)
        for kind, target in changes.get("destination", {}).items():
            preflight.resolve_target(
                self.config, self.array.number, kind, target, call.origin.trusted
            )
        if not call.rehearsal:
            self.state.settings = settings
            if "subarray" in changes:
                self.use_area(area)
            self.keep()
        return "configured"

    def acquire_cget(self, call: Call, option: str) -> Answer:
        return described({o.name: self.state.settings.shown(o.name) for o in OPTIONS}, option)

    def acquire_status(self, call: Call) -> Answer:
        if self._fault:
            return f"error: {self._fault}"
        if self._run:
            return f"exposing {self._progress(self._run)}"
        return "busy with low-level commands" if self._busy else "idle"

    def acquire_go(self, call: Call) -> Answer:
        self.require_no_run()
        self._check_ledger()
        settings, area, description = self.state.settings, self.state.area, self.description
        read_us = description.read_period_us(pixels_in(area))
        cards = sequence_cards(settings, read_us, description.simulated, description.unit)
        targets = settings.destination | ({"ql": ""} if self.config.has_viewers else {})
        targets |= {kind: settings.sequence for kind in ("dhs", "ql") if kind in targets}
        plan = Plan(settings, read_us, targets, cards, call.together_at)
        plan.check()
        own_map = self.state.outlets[next(iter(targets))].map

        def prepare() -> tuple[Plan, dict[int, NDArray[np.float64]]]:
            trusted, number = call.origin.trusted, self.array.number
            resolved = {
                kind: preflight.resolve_target(self.config, number, kind, target, trusted)
                for kind, target in targets.items()
            }
            ready = with_fields(plan, targets=resolved)
            if warning := preflight.check_space(self.config, self.array, ready, area, description):
                self.event("disk", warning, "warning")
            self._promise.make(ready.title)
            indices = chosen_map(area, own_map)
            return ready, {
                buffer: preflight.load_dark_or_flat(
                    resolve_path(self.config, name, trusted), indices, area.detector.shape
                )
                for buffer, name in ((DARK, settings.dark), (FLAT, settings.flat))
                if name
            }

        self._preparing = self._promised = True
        self.run_io_then_reply(
            call.origin, prepare, lambda ready: self._begin(call, *ready), self._unprepare
        )
        return None

    def acquire_wait(self, call: Call) -> Answer:
        if not self._run and not self._preparing:
            self._check_ledger()
            self.scripts_issued.issue({"clocker": [do.Background()]})
        self._waiters.append(call.origin)
        return None

    def acquire_stop(self, call: Call) -> Answer:
        if self._run:
            self._run.stopping = True
        return "stopping" if self._run else "idle"

    def acquire_abort(self, call: Call) -> Answer:
        self.fail("aborted", fatal=True, aborted=True)
        return "aborted"

    # For the low-level commands too

    def require_no_run(self) -> None:
        if self._run or self._preparing:
            raise CommandError(f"{self.name} is exposing: wait, stop or abort first")

    def use_area(self, area: ScanArea) -> None:
        step = do.UseArea(area)
        scripts: dict[str, list[do.Step]] = {"clocker": [step], "router": [step]}
        self.state.area = area
        self.validator.enter("router", step)
        for kind, outlet in self.state.outlets.items():
            outlet.map = b""
            scripts[kind] = [step, self.state.use_cards(kind)]
        self.scripts_issued.issue(scripts)

    def keep(self) -> None:
        self.context.directory.keep(self.name, msgspec.msgpack.encode(self.state))

    def fail(self, cause: str, fatal: bool, aborted: bool = False) -> None:
        if self._run and fatal:
            self._lost["aborted" if aborted else "fault"] += self._run.reads_left
            cause += f", after {self._run.count()}"
        if self._run and not self._fault:
            self.event("lost", f"{self._run.plan.title} ends early: {cause}", "error")
        self._fault = self._fault or cause
        self._holding |= not fatal
        self.tell(MONITOR, Fault(self.name, cause, aborted=aborted))
        if self._run and not fatal:
            self._run.stopping = True
        else:
            self._abandon()

    # The course of a run

    def _to_stage(self, stage: str, message: Message) -> None:
        self.tell(f"{self.name}/{stage}", message)

    def _in_error(self) -> str:
        return f"{self.name}: {self._fault}; give SM RECOVER"

    def _check_ledger(self) -> None:
        if stale := self.validator.stale():
            self.fail(stale, fatal=True)
            raise CommandError(self._in_error())
        self.validator.check_fed()

    def _unprepare(self) -> None:
        self._preparing = False
        self._settle()

    def _begin(self, call: Call, plan: Plan, images: dict[int, NDArray[np.float64]]) -> Answer:
        self._preparing = False
        if self._fault:
            raise CommandError(self._in_error())
        if call.rehearsal:
            self._settle()
            return "ready"
        for buffer, image in images.items():
            frames = self._pools["results"].store([image])
            if not frames:
                raise CommandError("no slot is free for a dark or flat: wait, then try again")
            self._to_stage("router", Calibration(buffer, frames[0]))
        if self.validator.pixels:
            self.scripts_issued.issue(
                {"router": [do.UseArea(self.state.area), self.state.router_map()]}
            )
        self.validator = ScriptValidator()
        for kind in plan.targets:
            self.state.outlets[kind].target = ""
        run = self._run = SequenceProgress(plan, time.monotonic())
        self._issue(run, plan.opening())
        self._settle()
        self._report_progress(run, 0)
        self.event("started", f"{plan.settings.mode}, {run.count()}")
        return "started"

    def _issue(self, run: SequenceProgress, part: Part) -> None:
        def done(done: Done) -> None:
            run.done(done.stage, done.ticket, done.results, time.monotonic())

        run.issued(self.scripts_issued.issue(part.scripts, done), part, time.monotonic())

    def _settle(self) -> None:
        """Issue what is due, and answer those whose wait is over."""
        if run := self._run:
            while part := run.next_part():
                self._issue(run, part)
            if run.finished:
                self._run, self._outcome = None, run.summary()
                self._files = [path for path in run.files if path.startswith("/")]
                self.event("finished", self._outcome)
        idle = not (self.scripts_issued or self._run or self._preparing)
        busy = bool(
            self._run or self._holding or (self.scripts_issued and self.validator.has_scanned)
        )
        if busy != self._busy:
            self._busy = busy
            self.tell(MONITOR, Activity(self.name, busy))
        if idle and self._promised and not self._holding:
            self._promised = False
            self.io_worker.submit(partial(self._promise.make, ""))
        if idle:
            for origin in self._waiters:
                if self._fault:
                    self.refuse(origin, self._in_error())
                else:
                    self.reply(origin, self._outcome, files=self._files)
            self._waiters, self.validator.has_scanned = [], False

    def note_result(self, text: str) -> None:
        self._outcome = text

    def _progress(self, run: SequenceProgress) -> str:
        return f"{100 * run.fraction(time.monotonic()):.0f}% {run.count()}"

    def _report_progress(self, run: SequenceProgress, turn: int) -> None:
        if run is self._run:
            for origin in self._waiters:
                self.reply(origin, self._progress(run), wire.PROGRESS)
            if turn % _PROGRESS_EVENT_EVERY == 0:
                self.event("progress", self._progress(run), "debug")
            self.after(_PROGRESS_S, partial(self._report_progress, run, turn + 1))

    def _abandon(self) -> None:
        self.scripts_issued.new_epoch()
        for stage in ("clocker", "sl240", "router"):  # the router tells the destinations
            self._to_stage(stage, Abort(self.scripts_issued.epoch))
        self._run, self.validator, self._outcome = None, ScriptValidator(), "idle"
        for outlet in self.state.outlets.values():
            outlet.target = ""
        for origin in self.waiting:
            self.refuse(origin, self._in_error())
        self.waiting = []

    def _recover(self, message: Recover) -> None:
        if not self._fault:
            self.tell(MONITOR, Recovered(self.name, message.origin))
        elif self._run:
            error = f"{self.name} is finishing the exposure in hand: abort it, or try again"
            self.tell(MONITOR, Recovered(self.name, message.origin, error=error))
        else:
            self._recovering = []
            self._abandon()
            self._to_stage("router", message)

    def _recovered(self, message: Recovered) -> None:
        self._recovering.append(message)
        if len(self._recovering) == len(do.DESTINATIONS):
            notes = [note for each in self._recovering for note in each.notes]
            error = "; ".join(each.error for each in self._recovering if each.error)
            if not error:
                self._fault, self._holding = "", False
                self.scripts_issued.issue(
                    self.state.scripts()
                )  # the abort may have cut a setting short
            self.tell(MONITOR, Recovered(self.name, message.origin, notes, error))
