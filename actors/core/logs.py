"""Logging: readable on a terminal, one JSON object a line elsewhere. It never blocks the caller."""

import atexit
import json
import logging
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache, partial
from pathlib import Path

import structlog

from pixelyard.actors.core.log_buffer import LogBuffer
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.config.system import Config

MAX_FILE_BYTES = 5 << 20
KEPT_FILES = 3
_RETRY_S = 1.0
_FLUSH_S = 1.0
_STDERR = 2

Write = Callable[[bytes], int]  # returns how many bytes it took

_write_to_stderr: Write = partial(os.write, _STDERR)


class _LogWriter:
    """Owns a process's unwritten lines, and the one thread that writes them.

    Any thread may log, and waits only for a lock that is never held during a write. While the disk
    is full, absent or hung the lines are held, and they are written when it is back.
    """

    def __init__(self) -> None:
        self.write = _write_to_stderr
        self._buffer = LogBuffer(_describe_drops)
        self._changed = threading.Condition()
        self._exiting = threading.Event()
        threading.Thread(target=self._run, name="log-writer", daemon=True).start()
        atexit.register(self.flush)

    def msg(self, line: str) -> None:
        data = f"{line}\n".encode(errors="backslashreplace")
        with self._changed:
            self._buffer.add(data)
            self._changed.notify_all()

    debug = info = warning = error = critical = exception = msg  # as structlog calls them

    def flush(self) -> None:
        self._exiting.set()
        with self._changed:
            self._changed.wait_for(lambda: not self._buffer, _FLUSH_S)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._buffer)
                data = self._buffer.oldest()
            count = self._try_to_write(data)
            if count:
                with self._changed:
                    self._buffer.written(count)
                    self._changed.notify_all()
            else:
                self._exiting.wait(_RETRY_S)

    def _try_to_write(self, data: bytes) -> int:
        with suppress(OSError):
            return self.write(data)
        if not self._exiting.is_set():
            return 0
        with suppress(OSError):  # there is no later, so standard error gets what the disk refused
            return _write_to_stderr(data)
        return len(data)


@cache
def _writer() -> _LogWriter:
    return _LogWriter()


def _describe_drops(count: int) -> bytes:
    line = {
        "event": "log",
        "text": f"{count} lines were dropped while the log could not be written",
        "dropped": count,
        "level": "warning",
        "timestamp": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
    }
    return f"{json.dumps(line)}\n".encode()


def _append_to_file(config: Config, path: Path, data: bytes) -> int:
    """Append to a log file, rotating it when full, and return the count of bytes written.

    The file is opened each time, so that it follows a disk that comes or goes.
    """
    check_mounted(config, path)
    if not path.parent.is_dir():
        path.parent.mkdir(parents=True, exist_ok=True)
    if path.exists() and path.stat().st_size + len(data) > MAX_FILE_BYTES:
        _rotate(path)
    with open(path, "ab", buffering=0) as file:
        return file.write(data)


def _rotate(path: Path) -> None:
    names = [str(path), *(f"{path}.{number}" for number in range(1, KEPT_FILES + 1))]
    for at in reversed(range(KEPT_FILES)):
        with suppress(FileNotFoundError):
            os.replace(names[at], names[at + 1])


def configure_logging(level: str, config: Config | None = None, process: str = "") -> None:
    """Log to standard error; or to a rotated file for each process, if `config` has a log_dir."""
    writer = _writer()
    writer.write = _write_to_stderr
    is_terminal = sys.stderr.isatty()
    if config and config.log_dir:
        writer.write = partial(_append_to_file, config, Path(config.log_dir, f"{process}.log"))
        is_terminal = False
    stamp = structlog.processors.TimeStamper(fmt="iso", utc=True)
    processors: list[structlog.typing.Processor] = [structlog.processors.add_log_level, stamp]
    if is_terminal:
        plain = structlog.dev.plain_traceback
        processors.append(structlog.dev.ConsoleRenderer(exception_formatter=plain))
    else:
        processors += [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    structlog.configure(
        processors,
        structlog.make_filtering_bound_logger(logging.getLevelNamesMapping()[level.upper()]),
        logger_factory=lambda *_: writer,
    )


def flush_logs() -> None:
    """Wait for the lines in hand as the process ends, but not long for a disk that has hung."""
    _writer().flush()
