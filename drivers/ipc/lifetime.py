"""Children die with their parent, and a parent can tell that a child has died."""

import ctypes
import os
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_POLL_S = 0.25


def die_with_parent(parent: int) -> None:
    """Have this process killed when its parent dies, or exit now if it already has.

    The kernel ties this to the thread that started us, which must outlive us.
    """
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    if os.getppid() != parent:
        os._exit(1)


def exit_code(process: subprocess.Popen[bytes]) -> int | None:
    """Return a process's exit code, or None if it still runs.

    Unlike `poll`, this also knows a process that has ended all but a thread stuck on a hung disk.
    Such a process runs none of its code again, yet cannot be waited for until the disk answers.
    """
    if process.poll() is not None:
        return process.returncode
    with suppress(OSError):
        state, *_, status = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
        if state == "Z":
            return os.waitstatus_to_exitcode(int(status))
    return None


def wait_for_exit(process: subprocess.Popen[bytes], timeout_s: float) -> int | None:
    """Wait for a process, and return its exit code, or None if it outlasts `timeout_s`."""
    deadline_s = time.monotonic() + timeout_s
    while True:
        with suppress(subprocess.TimeoutExpired):
            return process.wait(min(_POLL_S, timeout_s))
        code = exit_code(process)
        if code is not None or time.monotonic() >= deadline_s:
            return code
