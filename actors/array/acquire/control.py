"""The course of an array's work: what is running, what went wrong, and who is waiting for it."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from pixelyard.actors.array.acquire.file_list import FileList
from pixelyard.actors.array.acquire.jobs import ArrayJobs
from pixelyard.actors.array.acquire.progress import SequenceProgress
from pixelyard.actors.array.acquire.script_tracker import ScriptTracker
from pixelyard.actors.array.acquire.script_validator import ScriptValidator
from pixelyard.actors.array.acquire.state import ArrayState
from pixelyard.actors.core.command_actor import Replier
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.detector import ScanArea
from pixelyard.protocol.array.messages import Abort, Activity, ArrayFault, Done, Recover, Recovered
from pixelyard.protocol.array.plan import Part, Plan
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Level, Origin

_PROGRESS_S = 0.25
_PROGRESS_EVENT_EVERY = 4


@dataclass(frozen=True)
class ArrayLinks:
    """What an array's plain objects need from their actor. `event` takes a kind and a text."""

    replier: Replier
    to_stage: Callable[[str, Message], object]
    to_monitor: Callable[[Message], object]
    event: Callable[[str, str, Level], object]
    save_state: Callable[[], object]
    jobs: ArrayJobs


@dataclass(frozen=True)
class WaitReply:
    """What `wait` says once the array is idle."""

    text: str = "idle"
    files: FileList = field(default_factory=FileList)
    is_refusal: bool = False
    is_incomplete: bool = False


class ArrayControl:
    """Owns the sequence in hand, the scripts in flight and the fault, on the Acquire thread.

    `advance` must follow whatever may have changed them. Every `wait` gets one final reply, and
    after a fault nothing runs until every destination has recovered.
    """

    def __init__(self, name: str, state: ArrayState, links: ArrayLinks) -> None:
        self.state = state
        self.scripts = ScriptTracker(links.to_stage)
        self.validator = ScriptValidator()
        self.sequence: SequenceProgress | None = None
        self.is_preparing = False  # a `go` is being checked against the disk
        self.is_busy = False  # a crash now would cost data
        self.fault = ""
        self.lost_reads: Counter[str] = Counter()
        self.wait_reply = WaitReply()
        self.awaiting_steps: list[Origin] = []  # of low-level commands that answer once run
        self._name = name
        self._links = links
        self._waiters: list[Origin] = []
        self._holds_images = False  # they wait in memory for RECOVER
        self._has_results = False
        self._job_id = ""  # of the sequence or the low-level commands in hand
        self._recovered: dict[Origin, list[Recovered]] = {}

    @property
    def error_text(self) -> str:
        return f"{self._name}: {self.fault}; give SM RECOVER"

    def require_no_sequence(self) -> None:
        if self.sequence or self.is_preparing:
            raise CommandError(f"{self._name} is exposing: wait, stop or abort first")

    def require_sound_scripts(self) -> None:
        """Raise if the low-level commands so far can never all finish."""
        stale = self.validator.stale()
        if stale:
            self.fail(ArrayFault(self._name, stale))
            raise CommandError(self.error_text)
        self.validator.check_fed()

    def use_area(self, area: ScanArea) -> None:
        """Have every stage scan this area, in the detector's own order."""
        step = do.UseArea(area)
        scripts: dict[str, list[do.Step]] = {"clocker": [step], "router": [step]}
        self.state.area = area
        self.validator.enter("router", step)
        for kind, outlet in self.state.outlets.items():
            outlet.map = b""
            scripts[kind] = [step, self.state.use_cards(kind)]
        self.scripts.issue(scripts)

    def go_refused(self, cause: str) -> None:
        """Note a refused `go`, so that the next `wait` does not answer with an earlier success."""
        if not self.sequence and not self.is_preparing:
            self.wait_reply = WaitReply(f"the last go was refused: {cause}", is_refusal=True)

    def before_step(self, stage: str, step: do.Step) -> None:
        """Prepare for a low-level step that is about to be queued, opening a job if it needs one.

        New images make the last reply to `wait` out of date.
        """
        if isinstance(step, do.Scan | do.Iscan | do.New) and not self._job_id:
            self.wait_reply = WaitReply()
        if stage in do.DESTINATIONS and stage != "ql" and not self._job_id:
            if isinstance(step, do.New | do.Out | do.Append | do.Map):
                self._use_job(self._links.jobs.open_script())

    def note_results(self, done: Done) -> None:
        """Keep what a low-level step has delivered, as the reply to `wait`."""
        self.wait_reply = WaitReply(" ".join(done.results), FileList(done.files))
        self._has_results = True

    def shut_down(self) -> None:
        if self.sequence:
            text = f"{self.sequence.plan.title} ends early: shutdown, after {self.sequence.count()}"
            self._links.event("lost", text, "error")
        self._end_job(Cause(CauseKind.SHUTDOWN), provisional=True)

    def begin(self, plan: Plan, job_id: str) -> None:
        self._end_script_job()
        self._use_job(job_id)
        if self.validator.pixels:  # a macro has resized the router's buffers
            self.scripts.issue({"router": [do.UseArea(self.state.area), self.state.router_map()]})
        self.validator = ScriptValidator()
        for kind in plan.targets:
            self.state.outlets[kind].target = ""
        sequence = self.sequence = SequenceProgress(plan, time.monotonic())
        self._issue(sequence, plan.opening())
        self.advance()
        self._report_progress(sequence, 0)
        self._links.event("started", f"{plan.settings.mode}, {sequence.count()}", "info")

    def wait(self, origin: Origin) -> None:
        """Have `origin` answered once the array is idle."""
        if not self.sequence and not self.is_preparing:
            self.require_sound_scripts()
            self.scripts.issue({"clocker": [do.Background()]})
        self._waiters.append(origin)

    def fail(self, fault: ArrayFault) -> None:
        """Enter ERROR. Unless the fault is fatal, the exposure in hand may finish."""
        cause, sequence = fault.cause, self.sequence
        if sequence and fault.fatal:
            kind = CauseKind.ABORTED if fault.aborted else CauseKind.ARRAY_FAULT
            self.lost_reads[kind.value] += sequence.reads_left
            cause += f", after {sequence.count()}"
        if sequence and not self.fault:
            self._links.event("lost", f"{sequence.plan.title} ends early: {cause}", "error")
        self.fault = self.fault or cause
        if not fault.fatal:
            self._holds_images = True
        self._links.to_monitor(ArrayFault(self._name, cause, kind=fault.kind))
        detail = "" if fault.aborted else fault.cause
        self._end_job(Cause(fault.kind, detail), provisional=True)
        if sequence and not fault.fatal:
            sequence.stopping = True
        else:
            self._abandon()

    def recover(self, request: Recover) -> None:
        """Pass RECOVER on to the destinations.

        It is answered at once if there is no fault, or if an exposure has yet to finish.
        """
        if not self.fault:
            self._links.to_monitor(Recovered(self._name, request.origin))
        elif self.sequence:
            error = f"{self._name} is finishing the exposure in hand: abort it, or try again"
            self._links.to_monitor(Recovered(self._name, request.origin, error=error))
        else:
            self._recovered[request.origin] = []
            self._links.to_stage("router", request)  # it passes it on behind any images

    def destination_recovered(self, answer: Recovered) -> None:
        """Take a destination's answer to RECOVER, and leave ERROR once all have succeeded."""
        answers = self._recovered.get(answer.origin)
        if answers is None:  # to the Acquire before this one
            return
        answers.append(answer)
        if len(answers) < len(do.DESTINATIONS):
            return
        del self._recovered[answer.origin]
        notes = [note for each in answers for note in each.notes]
        error = "; ".join(each.error for each in answers if each.error)
        if not error and self.fault:
            self.fault = ""
            self._holds_images = False
            self._links.jobs.settle()
            self.scripts.issue(self.state.scripts())  # the abort may have cut a setting short
        self._links.to_monitor(Recovered(self._name, answer.origin, notes, error))

    def advance(self) -> None:
        """Issue what is due, and answer those whose wait is over."""
        if self.sequence:
            self._advance_sequence(self.sequence)
        self._tell_monitor_if_busy_changed()
        if self.scripts or self.sequence or self.is_preparing:
            return
        if not self.validator.has_images_on_their_way and (self._waiters or self._has_results):
            self._end_script_job()
        self.validator.has_scanned = False
        for origin in self._waiters:
            self._end_wait(origin)
        self._waiters = []

    def _advance_sequence(self, sequence: SequenceProgress) -> None:
        while part := sequence.next_part():
            self._issue(sequence, part)
        if sequence.finished:
            self.sequence = None
            self.wait_reply = WaitReply(
                sequence.summary(), sequence.files, is_incomplete=sequence.reads_left > 0
            )
            self._links.event("finished", sequence.summary(), "info")
            self._end_job(Cause(CauseKind.STOPPED) if sequence.stopping else None)
        if self.sequence is None and self.fault:
            self.wait_reply = WaitReply()

    def _use_job(self, job_id: str) -> None:
        self._job_id = job_id
        self._has_results = False
        self.scripts.issue({kind: [do.UseJob(job_id)] for kind in do.DESTINATIONS})

    def _end_job(self, cause: Cause | None, provisional: bool = False) -> None:
        job_id, self._job_id = self._job_id, ""
        if job_id:
            self._links.jobs.end(job_id, cause, provisional)

    def _end_script_job(self) -> None:
        dropped = self.validator.take_dropped()
        if not dropped:
            self._end_job(None)
            return
        counts = " and ".join(f"{count} sent to {kind.upper()}" for kind, count in dropped.items())
        text = f"of the images, {counts} had a NEW and no OUT"
        self._links.event("lost", text, "warning")
        self._end_job(Cause(CauseKind.DROPPED, text))
        self.wait_reply = WaitReply(f"not written: {text}")

    def _issue(self, sequence: SequenceProgress, part: Part) -> None:
        def when_done(done: Done) -> None:
            sequence.done(done, time.monotonic())

        ticket = self.scripts.issue(part.scripts, when_done)
        sequence.issued(ticket, part, time.monotonic())

    def _tell_monitor_if_busy_changed(self) -> None:
        has_scans_in_flight = bool(self.scripts) and self.validator.has_scanned
        is_busy = bool(self.sequence) or self._holds_images or has_scans_in_flight
        if is_busy != self.is_busy:
            self.is_busy = is_busy
            self._links.to_monitor(Activity(self._name, is_busy))

    def _end_wait(self, origin: Origin) -> None:
        if self.fault:
            self._links.replier.refuse(origin, self.error_text)
        elif self.wait_reply.is_refusal:
            self._links.replier.refuse(origin, self.wait_reply.text)
        else:
            reply = self.wait_reply
            self._links.replier.reply(
                origin, reply.text, files=reply.files.latest(), is_incomplete=reply.is_incomplete
            )

    def _report_progress(self, sequence: SequenceProgress, count: int) -> None:
        if sequence is not self.sequence:
            return
        replier, text = self._links.replier, sequence.text(time.monotonic())
        for origin in self._waiters:
            replier.reply(origin, text, wire.PROGRESS)
        if count % _PROGRESS_EVENT_EVERY == 0:
            self._links.event("progress", text, "debug")
        replier.after(_PROGRESS_S, partial(self._report_progress, sequence, count + 1))

    def _abandon(self) -> None:
        self.scripts.new_epoch()
        for stage in ("clocker", "sl240", "router"):  # the router tells the destinations
            self._links.to_stage(stage, Abort(self.scripts.epoch))
        self.sequence = None
        self.validator = ScriptValidator()
        self.wait_reply = WaitReply()
        for outlet in self.state.outlets.values():
            outlet.target = ""
        for origin in self.awaiting_steps:
            self._links.replier.refuse(origin, self.error_text)
        self.awaiting_steps = []
