"""What sessions and instruments do alike, whatever their transport."""

import math
import os
import secrets
import time
from contextlib import closing
from pathlib import Path

from pixelyard.client.transport import Transport
from pixelyard.drivers.ipc import finder
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire import queue_wire as wire

Name = str | os.PathLike[str]

MAX_TIMEOUT_S = 1e9


def checked_timeout(timeout_s: float | None) -> float:
    """Return a timeout in seconds. None, like infinity, is as good as for ever."""
    if timeout_s is None:
        return MAX_TIMEOUT_S
    if math.isnan(timeout_s):
        raise CommandError("timeout_s must be a number of seconds")
    return min(float(timeout_s), MAX_TIMEOUT_S)


def run(
    transport: Transport, command: str, timeout_s: float | None = None
) -> tuple[str, list[Path]]:
    """Send a command, and return its reply and the files that it names.

    After a TimeoutError, the command still goes on.
    """
    deadline_s = time.monotonic() + checked_timeout(timeout_s)
    kept, files = [], []
    with closing(transport.ask(command)) as replies:
        for code, text in replies:
            if code == wire.FILE:
                files.append(Path(text))
            elif code not in (wire.WORKING, wire.PROGRESS):
                kept.append((code, text))
            elif time.monotonic() > deadline_s:
                raise TimeoutError(f"{command[:80]} has not ended after {timeout_s:g} s")
    return finder.result(iter(kept)), files


def download(transport: Transport, path: Name, to: Name, node: str) -> Path:
    """Copy a node's file to a directory or a new name here, and return the copy's path.

    The copy gets its name only once it is whole, and never takes another file's.
    """
    source, target = Path(path), Path(to)
    if not source.is_absolute():
        raise CommandError("the path must be absolute")
    if target.is_dir() or os.fspath(to).endswith("/"):
        target /= source.name
    if os.path.lexists(target):
        raise FileExistsError(f"{target} exists, and is never overwritten")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"{target.parent} is not a directory")
    part = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with open(part, "xb") as file:
            transport.copy(source, node, file)
        target.touch(exist_ok=False)
        part.replace(target)
    finally:
        part.unlink(missing_ok=True)
    return target
