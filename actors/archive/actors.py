"""The actors of the process `upload`. Their own threads wait for no disk, link or program."""

import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial

from pixelyard.actors.archive.copies import RETENTION
from pixelyard.actors.archive.hook import HookRunner
from pixelyard.actors.archive.intake import Intake
from pixelyard.actors.archive.records import FileRecords, NotReadyError
from pixelyard.actors.archive.retention import Retention, Sweep
from pixelyard.actors.archive.uploader import Uploader
from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.actors.otp.policy import Policy
from pixelyard.actors.otp.supervisor import ChildSpec, Supervisor
from pixelyard.drivers.catalogue.database import CatalogueError, DamagedError
from pixelyard.drivers.host.background import yield_to_other_processes
from pixelyard.drivers.host.moment import parent_started_s
from pixelyard.protocol.archive.config import UPLOAD
from pixelyard.protocol.archive.kept_files import CheckCatalogue
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import explain
from pixelyard.protocol.wire.messages import CATALOGUE, Event, Gauges, Problem

_LOOK_S = 0.5
_BETWEEN_STEPS_S = 0.02  # in which the catalogue's actor gets its turn at the file
_STOP_S = 2.0
_FAULT_LASTS_S = 10.0  # before health shows it, since a lock is often busy for a moment
_REST_FOR_EACH_SECOND = 20
_LATE_HOOKS = 1000


def archive_supervisor(context: Context, config: Config) -> Supervisor:
    """Return the supervisor of upload, the hook and retention.

    Call it on the main thread of the process, whose priority it lowers.
    """
    yield_to_other_processes()
    records = FileRecords(config)
    wanted: list[tuple[str, type[SteppingActor], object]] = [
        (f"{UPLOAD}/intake", IntakeActor, True),
        (UPLOAD, UploadActor, config.upload),
        (f"{UPLOAD}/hook", HookActor, config.hook),
        (f"{UPLOAD}/retention", RetentionActor, config.retention),
    ]
    children = [
        ChildSpec(name, partial(actor, config=config, records=records))
        for name, actor, table in wanted
        if table
    ]
    return Supervisor(context, Policy(intensity=None, max_backoff_s=60), children)


class SteppingActor(Actor):
    """Repeats steps on lanes that it waits for only briefly. A disk's fault is a warning."""

    subject = UPLOAD

    def __init__(self, context: Context, config: Config, records: FileRecords) -> None:
        super().__init__(context)
        self._config = config
        self._records = records
        self._steppers: list[Future[object]] = []
        self._faults: dict[object, tuple[float, str]] = {}  # since when, for each step

    def problems(self) -> list[Problem]:
        lasting_s = time.monotonic() - _FAULT_LASTS_S
        texts = {text for since_s, text in self._faults.copy().values() if since_s < lasting_s}
        return [Problem(self.subject, "held", f"held up: {text}") for text in sorted(texts)]

    def teardown(self, final: bool) -> None:
        wait(self._steppers, _STOP_S)

    def _warn(self, text: str) -> None:
        self.announce(Event(self.subject, self.subject, text, "warning"))

    def _repeat(
        self, step: Callable[[], bool], rest_s: float, last: Callable[[], object] = lambda: None
    ) -> None:
        """Repeat `step` on a lane until the actor ends, and then run `last` on that lane.

        `step` returns whether it has more to do at once.
        """

        def run() -> None:
            try:
                while not self.ending.wait(self._try(step, rest_s)):
                    pass
            finally:
                last()
                with suppress(OSError, CatalogueError):
                    self._records.save()

        self._steppers.append(self.run_on_own_lane(run))

    def _try(self, step: Callable[[], bool], rest_s: float) -> float:
        """Run one step, and return how long to wait before the next."""
        try:
            has_more = step()
        except NotReadyError:
            return _LOOK_S
        except (OSError, CatalogueError) as error:
            since_s, _ = self._faults.get(step, (time.monotonic(), ""))
            self._faults[step] = since_s, explain(error)
            if isinstance(error, DamagedError):
                self.tell(CATALOGUE, CheckCatalogue())
                return _FAULT_LASTS_S
            return _LOOK_S
        self._faults.pop(step, None)
        return _BETWEEN_STEPS_S if has_more else rest_s


class IntakeActor(SteppingActor):
    """Enters finished jobs' files in the catalogue, for the others to work from."""

    def setup(self) -> None:
        self._repeat(Intake(self._config, self._records, parent_started_s()).step, _LOOK_S)


class UploadActor(SteppingActor):
    """Sends files. Each place has its own thread, so one that is down holds up no other."""

    def __init__(self, context: Context, config: Config, records: FileRecords) -> None:
        super().__init__(context, config, records)
        self._uploaders = [Uploader(config, each, records, self._warn) for each in config.upload]

    def setup(self) -> None:
        for uploader, upload in zip(self._uploaders, self._config.upload, strict=True):
            self._repeat(uploader.step, min(_LOOK_S, upload.retry_s), uploader.link.close)
        self._repeat(self._measure, _LOOK_S)

    def gauges(self) -> Gauges:
        """Return the backlog's figures.

        There are none until the queue has been read, as zeros would say that all had been sent.
        """
        backlogs = [each.backlog for each in self._uploaders if each.backlog]
        if len(backlogs) < len(self._uploaders):
            return {}
        return {
            "waiting_files": sum(backlog.waiting_files for backlog in backlogs),
            "waiting_bytes": sum(backlog.waiting_bytes for backlog in backlogs),
            "oldest_s": round(max(backlog.oldest_s for backlog in backlogs), 1),
        }

    def problems(self) -> list[Problem]:
        own = [problem for uploader in self._uploaders for problem in uploader.problems()]
        return own + super().problems()

    def teardown(self, final: bool) -> None:
        for uploader in self._uploaders:
            uploader.link.interrupt()
        super().teardown(final)

    def _measure(self) -> bool:
        """Count each queue, and then rest in proportion, so a long one is counted less often."""
        began_s = time.thread_time()
        for uploader in self._uploaders:
            uploader.measure()
        self.ending.wait((time.thread_time() - began_s) * _REST_FOR_EACH_SECOND)
        return False


class HookActor(SteppingActor):
    """Runs the operator's program."""

    subject = "hook"

    def __init__(self, context: Context, config: Config, records: FileRecords) -> None:
        super().__init__(context, config, records)
        assert config.hook
        self._runner = HookRunner(config, config.hook, records, self._warn, self.ending)

    def setup(self) -> None:
        self._repeat(self._runner.step, _LOOK_S)

    def gauges(self) -> Gauges:
        return {"waiting_jobs": self._runner.waiting_jobs}

    def problems(self) -> list[Problem]:
        problems = super().problems()
        if self._runner.failure:
            problems.append(Problem(self.subject, "hook", self._runner.failure))
        if self._runner.waiting_jobs > _LATE_HOOKS:
            text = f"{self._runner.waiting_jobs} jobs wait for it"
            problems.append(Problem(self.subject, "backlog", text))
        return problems


class RetentionActor(SteppingActor):
    """Deletes files, and says when it cannot make room."""

    subject = RETENTION

    def __init__(self, context: Context, config: Config, records: FileRecords) -> None:
        super().__init__(context, config, records)
        assert config.retention
        self._rules = config.retention
        self._retention = Retention(config, records, self.ending, self._warn)
        self._latest = Sweep()
        self._deleted_files = 0

    def setup(self) -> None:
        self._repeat(self._sweep, self._rules.every_s)

    def gauges(self) -> Gauges:
        if self._rules.dry_run:
            return {"would_delete_files": self._latest.files}
        return {"deleted_files": self._deleted_files}

    def problems(self) -> list[Problem]:
        return self._latest.problems + self._retention.losses() + super().problems()

    def teardown(self, final: bool) -> None:
        self._retention.interrupt()
        super().teardown(final)

    def _sweep(self) -> bool:
        earlier, done = self._latest, self._retention.sweep()
        self._latest = done
        amount = f"{done.files} files, {done.size / 1e6:.1f} MB"
        if self._rules.dry_run and done.files != earlier.files:
            self.announce(Event(self.subject, self.subject, f"dry run: would delete {amount}"))
        elif done.files and not self._rules.dry_run:
            self._deleted_files += done.files
            self.announce(Event(self.subject, self.subject, f"deleted {amount}"))
        return False
