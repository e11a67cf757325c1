"""What is wrong with the disks, from the latest look at each directory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from pixelyard.protocol.config.system import Config
from pixelyard.protocol.wire.messages import Problem

DISK = "disk"


@dataclass(frozen=True)
class DiskLook:
    """The disk of a directory, or of its nearest parent that exists. Or else an `error`."""

    device: int = 0
    free_bytes: int = 0
    size_bytes: int = 0
    is_read_only: bool = False
    error: str = ""


@dataclass
class WatchedDirectory:
    """A directory, and the latest look at its disk.

    Its own thread writes it, and any may read. `asked_s` is when the look in hand began.
    """

    path: Path
    look: DiskLook | None = None
    asked_s: float | None = None


def watched_directories(config: Config) -> list[WatchedDirectory]:
    """Return each directory that the configuration writes to, data_dir first."""
    paths = [Path(config.data_dir)]
    paths += [Path(name) for name in (config.state_dir, config.log_dir) if name]
    for camera in config.camera:
        paths += [Path(config.data_dir, repeat.directory) for repeat in camera.collect]
    return [WatchedDirectory(path) for path in dict.fromkeys(paths)]


def disk_problems(
    config: Config, directories: Iterable[WatchedDirectory], absent: list[str], now_s: float
) -> Iterator[tuple[str, Problem]]:
    """Yield each problem, after its path. A disk has only one, by its first directory."""
    for mount in absent:
        yield mount, Problem(DISK, "mount", f"{mount} is not mounted")
    devices = set()
    for directory in directories:
        problem = _problem(config, directory, now_s)
        look = directory.look
        if problem is None or (look and look.device in devices):
            continue
        if look and not look.error:
            devices.add(look.device)
        yield str(directory.path), problem


def _problem(config: Config, directory: WatchedDirectory, now_s: float) -> Problem | None:
    path, look, asked_s = directory.path, directory.look, directory.asked_s
    if asked_s is not None and now_s - asked_s > config.write_timeout_s:
        return Problem(DISK, "hung", f"the disk of {path} does not answer")
    if look is None:
        return None
    if look.error:
        return Problem(DISK, "unusable", look.error)
    if look.is_read_only:
        return Problem(DISK, "read-only", f"{path} is on a read-only disk")
    free_mb = look.free_bytes / 1e6
    if free_mb < config.min_free_mb:
        return Problem(DISK, "space", f"{path} has only {free_mb:.0f} MB free")
    return None
