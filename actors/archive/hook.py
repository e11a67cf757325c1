"""Runs the operator's program for each finished job."""

import errno
import threading
from collections.abc import Callable

from pixelyard.actors.archive.records import FileRecords
from pixelyard.drivers.archive import kept_files, local_files, programs
from pixelyard.drivers.catalogue import rows
from pixelyard.protocol.archive.config import HookConfig
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import explain
from pixelyard.protocol.jobs.job import Job

_JOBS_AT_ONCE = 20


class HookRunner:
    """Runs the hook for one job at a time, in order.

    A run that fails is not repeated, but one that a stop cuts short is. `failure` is that of the
    latest run.
    """

    def __init__(
        self,
        config: Config,
        hook: HookConfig,
        records: FileRecords,
        warn: Callable[[str], object],
        stopping: threading.Event,
    ) -> None:
        self.failure = ""
        self.waiting_jobs = 0
        self._config = config
        self._hook = hook
        self._records = records
        self._warn = warn
        self._stopping = stopping

    def step(self) -> bool:
        """Run the hook for some of the jobs that are owed it, and return whether there were any.

        Raises if the program cannot be started, and it is then tried again.
        """
        self._records.save_if_many()
        with self._records.reading() as opened:
            done = set(self._records.unsaved_hooks)
            self.waiting_jobs = max(kept_files.count_hooks(opened) - len(done), 0)
            owed = kept_files.owed_hooks(opened, _JOBS_AT_ONCE + len(done))
            jobs = {key[0]: rows.find(opened, key) for key in owed if key[0] not in done}
        for job_id, stored in jobs.items():
            if self._stopping.is_set() or (stored and not self._run(stored[1].job)):
                break
            self._records.note_hook(job_id)
        return bool(jobs)

    def _run(self, job: Job) -> bool:
        """Run the hook for one job. Return False if a stop cut it short."""
        states = (local_files.find(self._config, path) for path in dict.fromkeys(job.files))
        paths = [state.path for state in states if state]
        if not paths:
            return True
        facts = {
            "PIXELYARD_INSTRUMENT": job.instrument,
            "PIXELYARD_KIND": job.kind,
            "PIXELYARD_RESULT": job.result,
        }
        try:
            process = programs.start([*self._hook.command, *paths], self._config.data_dir, facts)
        except OSError as error:
            if error.errno != errno.E2BIG:
                raise
            self._fail(paths, f"could not start: {explain(error)}")
            return True
        status, output = programs.wait(process, self._hook.timeout_s, self._stopping)
        if status is None and self._stopping.is_set():
            return False
        if status is None:
            self._fail(paths, f"was killed after {self._hook.timeout_s:g} s", output)
        elif status:
            self._fail(paths, f"ended with status {status}", output)
        else:
            self.failure = ""
        return True

    def _fail(self, paths: list[str], how: str, output: str = "") -> None:
        text = f"{self._hook.command[0]} {how}, for {paths[0]}"
        if output:
            text += f": {output}"
        self.failure = text
        self._warn(text)
