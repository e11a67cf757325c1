"""Watches the disks where data, state and logs go."""

import os
import subprocess
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from pixelyard.actors.health.disks import (
    DiskLook,
    WatchedDirectory,
    disk_problems,
    watched_directories,
)
from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.drivers.storage.disk_probe import start_making, start_write_probe
from pixelyard.drivers.storage.mounts import (
    NotMountedError,
    absent_mounts,
    check_mounted,
    has_stopped,
)
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import explain
from pixelyard.protocol.wire.messages import Gauges, Problem

_PERIOD_S = 1.0
_WRITE_PROBE_PERIOD_S = 5.0
_FIRST_LOOK_S = 0.5
_MAKE_S = 2.0
_REPEAT_S = 3600.0


def make_data_dir(config: Config) -> None:
    """Make data_dir if that can be done soon. If not, DiskActor says why, and makes it later."""
    directory = Path(config.data_dir).absolute()
    with suppress(OSError, subprocess.TimeoutExpired):
        check_mounted(config, directory)
        start_making(directory).wait(_MAKE_S)


class DiskActor(Actor):
    """Reports disks that are low, read-only, absent or hung, and warns of each once an hour.

    Each directory has a lane that asks its disk, so one that hangs hides no other. Nothing waits
    for those lanes, at shutdown either. Nothing is made beneath a required mount that is absent.
    """

    def __init__(self, context: Context, config: Config) -> None:
        super().__init__(context)
        self._config = config.local()
        self._directories = watched_directories(self._config)
        self._data = self._directories[0]
        self._has_seen_data_dir = False
        self._write_probed_s: dict[int, float] = {}  # by device
        self._absent: list[str] = []
        self._warned_s: dict[tuple[str, str], float] = {}

    def setup(self) -> None:
        first_look = threading.Event()
        self._absent = absent_mounts(self._config)
        for directory in self._directories:
            self.run_on_own_lane(partial(self._watch, directory, first_look))
        first_look.wait(_FIRST_LOOK_S)
        self.every(_PERIOD_S, self._warn)

    def gauges(self) -> Gauges:
        look = self._data.look
        if look is None or look.error:
            return {}
        is_low = look.free_bytes / 1e6 < self._config.min_free_mb
        return {"free_bytes": look.free_bytes, "size_bytes": look.size_bytes, "low": int(is_low)}

    def problems(self) -> list[Problem]:
        return [problem for _, problem in self._problems_by_path()]

    def _problems_by_path(self) -> list[tuple[str, Problem]]:
        return list(disk_problems(self._config, self._directories, self._absent, time.monotonic()))

    def _warn(self) -> None:
        self._absent = absent_mounts(self._config)
        now_s = time.monotonic()
        earlier, self._warned_s = self._warned_s, {}
        for path, problem in self._problems_by_path():
            warned_s = earlier.get((path, problem.kind))
            if warned_s is None or now_s - warned_s > _REPEAT_S:
                warned_s = now_s
                self.event("disk", problem.text, "warning")
            self._warned_s[path, problem.kind] = warned_s

    def _watch(self, directory: WatchedDirectory, first_look: threading.Event) -> None:
        while not self.ending.is_set():
            directory.asked_s = time.monotonic()
            try:
                check_mounted(self._config, directory.path)
                if directory is self._data:
                    self._make_data_dir_once()
                existing = _nearest_existing(directory.path)
                look = directory.look = _look_at(existing)
                first_look.set()
                self._probe_for_writing(existing, look.device)
            except NotMountedError:  # the mount is the problem, not the disk beneath it
                directory.look = None
                if directory is self._data:
                    self._has_seen_data_dir = False
            except OSError as error:
                directory.look = DiskLook(error=explain(error))
            directory.asked_s = None
            first_look.set()
            self.ending.wait(_PERIOD_S)

    def _make_data_dir_once(self) -> None:
        """Make data_dir, unless it has been seen before.

        One that vanishes is not made again: its disk may have gone from under it.
        """
        path = self._data.path.absolute()
        if not self._has_seen_data_dir and not path.is_dir():
            start_making(path).wait()
        path.stat()
        self._has_seen_data_dir = True

    def _probe_for_writing(self, path: Path, device: int) -> None:
        """Wait, every few seconds, until the disk would take a write.

        A frozen disk still says how full it is, so only this finds it out.
        """
        now_s = time.monotonic()
        if now_s - self._write_probed_s.get(device, 0.0) >= _WRITE_PROBE_PERIOD_S:
            self._write_probed_s[device] = now_s
            start_write_probe(path).wait()


def _nearest_existing(directory: Path) -> Path:
    directory = directory.absolute()
    return next(path for path in (directory, *directory.parents) if path.exists())


def _look_at(path: Path) -> DiskLook:
    disk = os.statvfs(path)
    device = path.stat().st_dev
    return DiskLook(
        device=device,
        free_bytes=disk.f_bavail * disk.f_frsize,
        size_bytes=disk.f_blocks * disk.f_frsize,
        is_read_only=bool(disk.f_flag & os.ST_RDONLY) or has_stopped(device),
    )
