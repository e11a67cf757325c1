"""Calls that a frozen disk would block, each made in a process of its own.

A thread that waits for such a disk cannot be killed, and keeps its whole process from ending.
"""

import subprocess
import sys
from pathlib import Path

_MAKE = "import os, sys; os.makedirs(sys.argv[1], exist_ok=True)"
# The kernel waits for leave to write before it finds that there is nothing to remove.
_TRY_WRITE = "import os, sys; os.rmdir(sys.argv[1] + '/.pixelyard-no-such-directory')"


def start_making(directory: Path) -> subprocess.Popen[bytes]:
    """Start making a directory and its parents."""
    return _start(_MAKE, directory)


def start_write_probe(directory: Path) -> subprocess.Popen[bytes]:
    """Start a process that changes nothing, and ends once the disk would take a write."""
    return _start(_TRY_WRITE, directory)


def _start(program: str, directory: Path) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-I", "-S", "-c", program, str(directory)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd="/",
    )
