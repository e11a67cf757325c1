"""Lowering the priority of a process whose work can wait."""

import os
from contextlib import suppress
from pathlib import Path

from pixelyard.drivers.host.tuning import set_low_latency

_NICENESS = 10  # about a tenth of an ordinary share, which on a busy host still keeps a heartbeat


def yield_to_other_processes() -> None:
    """Lower the priority of this thread and of those that it starts.

    The process is also first to go if memory runs out.
    It must lead its own session, since Linux may share the processor out by sessions.
    """
    os.nice(_NICENESS)
    set_low_latency(False)
    for name, value in (("autogroup", _NICENESS), ("oom_score_adj", 1000)):
        with suppress(OSError):
            Path("/proc/self", name).write_text(str(value))
