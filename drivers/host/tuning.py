"""Hints to Linux and its C library. Nothing depends on their being taken."""

import ctypes
import os
import platform
import struct

_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}
_BRIEF_NS, _USUAL = 100_000, 0


def set_low_latency(prompt: bool) -> None:
    """A thread with brief time slices goes ahead of long-running ones when it wakes.

    Its share of the processor is unchanged. Threads that it starts inherit this.
    Kernels before 6.12 ignore it.
    """
    call = _SCHED_SETATTR.get(platform.machine())
    if call and os.sched_getscheduler(0) == os.SCHED_OTHER:
        nice, slice_ns = os.getpriority(os.PRIO_PROCESS, 0), _BRIEF_NS if prompt else _USUAL
        attributes = struct.pack("IIQiIQQQ", 48, os.SCHED_OTHER, 0, nice, 0, slice_ns, 0, 0)
        ctypes.CDLL(None).syscall(call, 0, attributes, 0)


def return_free_memory() -> None:
    """glibc would keep the space of large temporary arrays for ever."""
    getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
