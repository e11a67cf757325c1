"""A rebuild's search, in a process of its own at low priority."""

import os
import subprocess
import sys
from collections.abc import Generator
from contextlib import suppress

import msgspec

from pixelyard.drivers.catalogue.database import CatalogueError
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.jobs.history_records import CatalogueRecord

_NICENESS = 10  # any lower a priority, and a busy station would take weeks


class ScanOrder(msgspec.Struct):
    """What the search is to do."""

    config: Config  # says where to look, and for which instruments
    damaged: list[str] = []  # the paths of catalogues to salvage
    finished: list[str] = []  # places that an earlier search covered


class ScanBatch(msgspec.Struct):
    """Some of what the search has found."""

    entries: list[CatalogueRecord] = []  # the jobs
    finished: list[str] = []  # places that need no further search once `entries` are stored


class ScanProcess:
    """The search's process, which dies with the thread that made this. Any thread may `kill` it."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                "pixelyard.drivers.catalogue.rebuild.scan",
                str(os.getpid()),
            ],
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
