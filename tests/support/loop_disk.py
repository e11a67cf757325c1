"""An ext4 disk in a file, and the ways in which a station's disk fails.

It needs root, and belongs in a mount namespace of its own.
"""

import fcntl
import os
import struct
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from support import namespaces, need, until

_SHUT_DOWN = 0x8004587D  # EXT4_IOC_SHUTDOWN
_WITHOUT_FLUSHING = struct.pack("I", 2)


def with_own_mounts():
    """The start of a command that may use a LoopDisk."""
    if os.geteuid() or not Path("/dev/loop-control").exists():
        pytest.skip("only root may mount a loop device")
    need("mkfs.ext4")
    return namespaces("--mount")


def run(*words):
    subprocess.run(words, check=True, capture_output=True)


class LoopDisk:
    """A fault is refused while the disk is unmounted, since it would strike the machine's own."""

    def __init__(self, place, megabytes=256):
        self.place = place
        self._image = place.with_suffix(".img")
        run("truncate", "-s", f"{megabytes}M", self._image)
        run("mkfs.ext4", "-q", "-m", "0", "-e", "remount-ro", self._image)
        place.mkdir()
        self.mount()

    def mount(self):
        run("mount", "-o", "loop", self._image, self.place)

    def unmount(self):
        command = ["umount", self.place]
        until(lambda: not subprocess.run(command, capture_output=True).returncode, what="umount")

    def cut_power(self):
        """Only what had reached the image survives, in a copy. That is left unmounted."""
        descriptor = os.open(self._mounted(), os.O_RDONLY)
        fcntl.ioctl(descriptor, _SHUT_DOWN, _WITHOUT_FLUSHING)  # so that the copy is of one moment
        os.close(descriptor)
        copy = self._image.with_suffix(".cut")
        run("cp", "--sparse=always", self._image, copy)
        self.unmount()
        copy.replace(self._image)

    def turn_read_only(self):
        """As after an error: files that are open fail too, until it is next mounted."""
        run("mount", "-o", "remount,abort", self._mounted())

    @contextmanager
    def frozen(self):
        run("fsfreeze", "--freeze", self._mounted())
        try:
            yield
        finally:
            run("fsfreeze", "--unfreeze", self.place)

    @contextmanager
    def full(self):
        filler = self._mounted() / "filler"
        with open(filler, "wb") as file, suppress(OSError):
            os.posix_fallocate(file.fileno(), 0, 1 << 40)
        try:
            yield
        finally:
            filler.unlink()

    def _mounted(self):
        assert self.place.is_mount(), f"{self.place} is not mounted"
        return self.place
