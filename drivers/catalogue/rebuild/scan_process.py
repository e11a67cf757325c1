"""A search of the disks, in a process of its own at low priority."""

import os
import subprocess
import sys
from collections.abc import Generator
from contextlib import suppress
from typing import NamedTuple

import msgspec

from pixelyard.drivers.catalogue.database import CatalogueError
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.jobs.history_records import CatalogueRecord
from pixelyard.protocol.jobs.job import Job

_NICENESS = 10  # any lower a priority, and a busy station would take weeks


class ScanOrder(msgspec.Struct):
    """What one search is to cover."""

    config: Config
    damaged: list[str] = []  # catalogues to salvage
    finished: list[str] = []  # places that an earlier search covered
    since_s: float = 0.0  # the catalogue lacks no job that was due before this
    open_jobs: list[Job] = []  # those of earlier processes that it has as planned or running
    started_s: float = 0.0  # when this process started


class Outcome(NamedTuple):
    """How a job has ended, which takes the place of whatever the catalogue has of it."""

    job: Job


class Notice(NamedTuple):
    """A warning for people."""

    text: str


class Searched(NamedTuple):
    """A place that need not be searched again, once what was found there is stored."""

    place: str


Finding = CatalogueRecord | Outcome | Notice | Searched


class ScanBatch(msgspec.Struct):
    """Findings that are stored together."""

    entries: list[CatalogueRecord] = []  # each gives way to an outcome that has been recorded
    finished: list[str] = []
    outcomes: list[Job] = []
    notices: list[str] = []

    def add(self, finding: Finding) -> None:
        match finding:
            case Outcome(job):
                self.outcomes.append(job)
            case Notice(text):
                self.notices.append(text)
            case Searched(place):
                self.finished.append(place)
            case _:
                self.entries.append(finding)


class ScanProcess:
    """The search's process, which dies with the thread that made this. Any thread may `kill` it."""

    def __init__(self, module: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        )
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, self._process.pid, _NICENESS)

    def batches(self, order: ScanOrder) -> Generator[ScanBatch, None, None]:
        """Send the order, and yield what is found.

        Raise CatalogueError if the search does not reach its end.
        """
        with self._process as process:
            assert process.stdin and process.stdout
            try:
                process.stdin.write(msgspec.msgpack.encode(order))
                process.stdin.close()
                for line in process.stdout:
                    if line.endswith(b"\n"):  # or else it died while writing
                        yield msgspec.json.decode(line, type=ScanBatch)
                if process.wait():
                    raise CatalogueError(f"the search ended with status {process.returncode}")
            finally:
                process.kill()

    def kill(self) -> None:
        self._process.kill()
