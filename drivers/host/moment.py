"""Reading the host's clocks together."""

import os
import time
from functools import cache
from pathlib import Path

from pixelyard.protocol.archive.kept_files import Moment

_START_FIELD = 19  # in /proc/PID/stat, after the name


def read_moment() -> Moment:
    return Moment(time.time(), _boot(), time.clock_gettime(time.CLOCK_BOOTTIME))


@cache
def _boot() -> str:
    return Path("/proc/sys/kernel/random/boot_id").read_text().strip()


def parent_started_s() -> float:
    """Return when the process that started this one began, by the wall clock."""
    fields = Path(f"/proc/{os.getppid()}/stat").read_text().rpartition(")")[2].split()
    now = read_moment()
    return now.wall_s - now.uptime_s + int(fields[_START_FIELD]) / os.sysconf("SC_CLK_TCK")
