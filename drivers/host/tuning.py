"""Hints to Linux and its C library. Nothing depends on their being taken."""

import ctypes
import gc
import os
import platform
import struct
from collections.abc import Iterator
from contextlib import contextmanager

_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}
_SCHED_ATTR = struct.Struct("IIQiIQQQ")
_BRIEF_SLICE_NS = 100_000
_DEFAULT_SLICE = 0
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGEST_REUSED_BYTES = 32 << 20  # the most that glibc allows
_MOST_KEPT_BYTES = 128 << 20


def set_low_latency(low_latency: bool) -> None:
    """Give this thread brief time slices, or the default ones.

    With brief slices it goes ahead of long-running threads when it wakes, and its share of the
    processor is unchanged. Threads that it starts inherit this. Kernels before 6.12 ignore it.
    """
    call = _SCHED_SETATTR.get(platform.machine())
    if call and os.sched_getscheduler(0) == os.SCHED_OTHER:
        nice = os.getpriority(os.PRIO_PROCESS, 0)
        slice_ns = _BRIEF_SLICE_NS if low_latency else _DEFAULT_SLICE
        attributes = _SCHED_ATTR.pack(_SCHED_ATTR.size, os.SCHED_OTHER, 0, nice, 0, slice_ns, 0, 0)
        ctypes.CDLL(None).syscall(call, 0, attributes, 0)


def reuse_free_memory() -> None:
    """Have glibc keep freed memory for reuse, as suits a batch job.

    It would otherwise give each freed image back, and fault it in again.
    """
    libc = ctypes.CDLL(None)
    if hasattr(libc, "mallopt"):
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)
        libc.mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT_BYTES)


def return_free_memory() -> None:
    """Give freed memory back to the system. glibc would keep that of large arrays for ever."""
    libc = ctypes.CDLL(None)
    if hasattr(libc, "malloc_trim"):
        libc.malloc_trim(0)


@contextmanager
def loading_libraries() -> Iterator[None]:
    """Rest the garbage collector during imports, which make many objects and no garbage.

    Afterwards it leaves those objects out, since its full pass holds the GIL. So never use this for
    work that is repeated.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
