"""Running outside programs, which never outlive the thread that started them."""

import ctypes
import os
import select
import signal
import subprocess
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

_PR_SET_PDEATHSIG = 1
_LOOK_S = 0.2
_KEPT_OUTPUT_BYTES = 300
_die_with_thread = partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, int(signal.SIGKILL))


class Outcome(NamedTuple):
    """How a program ended."""

    status: int | None  # None if it had to be killed
    output: str  # the end of what it printed


def start(command: Sequence[str], cwd: str, env: dict[str, str]) -> subprocess.Popen[bytes]:
    """Start a program in a process group of its own, with all its output on one pipe."""
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        bufsize=0,
        cwd=cwd,
        env=os.environ | env,
        process_group=0,
        preexec_fn=_die_with_thread,
    )


def kill_group(process: subprocess.Popen[bytes]) -> None:
    if process.returncode is None:  # once it has been waited for, its number may be another's
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)


def wait(process: subprocess.Popen[bytes], timeout_s: float, stopping: threading.Event) -> Outcome:
    """Wait until a program ends, time is up or `stopping` is set. Then kill its whole group."""
    assert process.stdout
    deadline_s = time.monotonic() + timeout_s
    output, has_ended = b"", False
    with process:
        watched = [process.stdout]
        while not has_ended and not stopping.is_set() and time.monotonic() < deadline_s:
            has_ended = bool(os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT))
            wait_s = _LOOK_S if watched and not has_ended else 0.002
            if select.select(watched, [], [], wait_s)[0]:
                more = process.stdout.read(1 << 16)
                output = (output + more)[-_KEPT_OUTPUT_BYTES:]
                if not more:
                    watched.clear()
        kill_group(process)
    text = " ".join(output.decode(errors="replace").split())
    return Outcome(process.returncode if has_ended else None, text)
