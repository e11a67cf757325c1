"""Checks a station's cameras, and makes its exports. It has its own process, at low priority."""

import time
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.actors.otp.policy import Policy
from pixelyard.actors.otp.supervisor import ChildSpec, Supervisor
from pixelyard.actors.review.checker import CameraChecker
from pixelyard.actors.review.exports import Exports, carry_out
from pixelyard.actors.review.watch import Alarms
from pixelyard.drivers.formats.geometry.site_file import load_site
from pixelyard.drivers.host.background import yield_to_other_processes
from pixelyard.drivers.host.tuning import return_free_memory
from pixelyard.drivers.storage.access import node_state_dir
from pixelyard.drivers.storage.durable import make_directory, replace_state
from pixelyard.imaging.tracking.view import View
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import PixelyardError, explain
from pixelyard.protocol.geometry.planview import argus_image
from pixelyard.protocol.geometry.selfcheck import REVIEW
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import Job, RecordJob
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import CATALOGUE, Event, Gauges, Problem

_EXPORT_EVERY_S = 10.0
_KINDS = "timex", "snap"  # the first that a collection has is checked


class _Saved(msgspec.Struct):
    """The file that keeps the alarms over a restart."""

    version: int = 1
    alarms: dict[str, Alarms] = {}


def review_supervisor(context: Context, config: Config) -> Supervisor:
    """Return the actor's supervisor. Call it on the main thread, whose priority it lowers."""
    yield_to_other_processes()
    child = ChildSpec(REVIEW, lambda c: ReviewActor(c, config), shutdown_s=10)
    return Supervisor(context, Policy(intensity=None, max_backoff_s=60), [child])


class ReviewActor(Actor):
    """Takes each collection that ends. It works on its own thread, since it takes no commands."""

    stuck_after_s = 600.0

    def __init__(self, context: Context, config: Config) -> None:
        super().__init__(context)
        self._config = config
        self._exports = Exports(config)
        self._state_file = node_state_dir(config) / "selfcheck.json"
        self._checkers: dict[str, CameraChecker] = {}
        self._last_checked: dict[str, str] = {}
        self._faults: dict[str, str] = {}

    def setup(self) -> None:
        self.every(_EXPORT_EVERY_S, self._export)
        if not self._config.selfcheck:
            return
        saved = _Saved()
        with suppress(OSError, msgspec.MsgspecError):  # the pictures will show it all again
            saved = msgspec.json.decode(self._state_file.read_bytes(), type=_Saved)
        self._checkers = {
            each.name: CameraChecker(
                each, self._config.selfcheck, saved.alarms.get(each.name, Alarms())
            )
            for each in self._config.camera
        }

    def receive(self, message: Message) -> None:
        if not isinstance(message, RecordJob):
            super().receive(message)
        elif message.job.kind == "stack":
            self._exports.note(message.job, time.monotonic())
            self._export()
        elif message.job.instrument in self._checkers:
            self._check(message.job)
            return_free_memory()

    def gauges(self) -> Gauges:
        gauges: Gauges = {}
        for name, alarms in self._alarms().items():
            gauges[f"{name}_moved_px"] = round(alarms.moved_px, 2)
            gauges[f"{name}_spoiled"] = int(alarms.view is not View.CLEAR)
        return gauges

    def problems(self) -> list[Problem]:
        found = [Problem(name, "selfcheck", text) for name, text in dict(self._faults).items()]
        for name, alarms in self._alarms().items():
            if alarms.is_moved:
                text = (
                    f"has moved by {alarms.moved_px:.1f} px, so its maps and stacks are misplaced"
                )
                found.append(Problem(name, "moved", text))
            if alarms.view is not View.CLEAR:
                found.append(Problem(name, "view", f"its view stays {alarms.view}"))
        return found

    def _alarms(self) -> dict[str, Alarms]:
        every = {name: checker.watch.alarms for name, checker in self._checkers.items()}
        return {name: alarms for name, alarms in every.items() if alarms.basis}

    def _check(self, job: Job) -> None:
        name, checker = job.instrument, self._checkers[job.instrument]
        images = [image for image in map(argus_image, job.files) if image and image.kind in _KINDS]
        if not images or self._last_checked.get(name) == job.id:  # a record may come twice
            return
        self._last_checked[name] = job.id
        image = min(images, key=lambda image: _KINDS.index(image.kind))
        before = replace(checker.watch.alarms)
        try:
            site = load_site(Path(self._config.site_file))
            if image.camera not in site.references:
                return
            done = checker.check(site, Path(image.path), job.due_s)
            self._record_changes(job, before, checker.watch.alarms, done)
            make_directory(self._state_file.parent)
            replace_state(self._state_file, msgspec.json.encode(_Saved(alarms=self._alarms())))
        except (OSError, PixelyardError) as error:
            self._faults[name] = f"cannot be checked: {explain(error)}"
        else:
            self._faults.pop(name, None)

    def _record_changes(self, job: Job, before: Alarms, after: Alarms, done: str) -> None:
        """Tell the catalogue and the log of each alarm that has begun or ended."""
        changes: list[tuple[str, CauseKind | None]] = []
        if done:
            changes.append((done, None))
        elif after.is_moved and not before.is_moved:
            changes.append((f"moved by {after.moved_px:.1f} px", CauseKind.CAMERA_MOVED))
        elif before.is_moved and not after.is_moved:
            changes.append(("in place again", None))
        if after.view is not before.view:
            is_clear = after.view is View.CLEAR
            changes.append((f"view {after.view}", None if is_clear else CauseKind.VIEW_SPOILED))
        for number, (text, kind) in enumerate(changes):
            about = f"{job.instrument}: {text}"
            record = Job(
                f"check{number}.{job.id}", REVIEW, "selfcheck", about, job.due_s, "complete"
            )
            cause = Cause(kind, about) if kind else None
            self.tell(CATALOGUE, RecordJob(replace(record, cause=cause, ended_s=time.time())))
            self.announce(Event(job.instrument, "selfcheck", text, "warning" if kind else "info"))

    def _export(self) -> None:
        for export in self._exports.take_ready(time.monotonic()):
            if job := carry_out(self._config, export):
                self.tell(CATALOGUE, RecordJob(job))
                if job.files:
                    self.announce(Event(REVIEW, "wrote", job.files[0], files=job.files))
                return_free_memory()
