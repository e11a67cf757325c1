"""The MKIR clocker's ASCII protocol over TCP, and the SL240's byte stream.

docs/internals/array-hardware.md defines both. No MKIR hardware has been attached to this driver.
"""

import math
import os
import select
import socket
import stat
import struct
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.controllers.timed import (
    WRAP,
    Clocker,
    Fibre,
    Interrupted,
    ScanError,
    TimedController,
    Warn,
    unwrap,
)
from pixelyard.drivers.network.keepalive import probe_peer
from pixelyard.imaging.array.patterns import has_patterns, pattern_for
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import ScanArea, choose_detector
from pixelyard.protocol.array.settings import host_and_port
from pixelyard.protocol.errors import CommandError, ConfigError, DeviceError, explain

MARK = struct.Struct("<8sII")  # magic, the scan's starting tick, pixels
BEGIN = b"SL240BEG"
END = b"SL240END"
MAX_LINE_BYTES = 1 << 17
_POLL_S = 0.02
_PROBE_S = 1.0
_PATIENCE_S = 6
_BATCH_SCANS = 256


def connect(what: str, address: str, timeout_s: float) -> socket.socket:
    """Open a TCP connection that notices a pulled cable. Errors name the device as `what`."""
    try:
        connection = socket.create_connection(host_and_port(address), timeout_s)
    except CommandError as error:
        raise ConfigError(f"{what}: {error}") from None
    except (OSError, UnicodeError) as error:
        raise DeviceError(f"{what} at {address}: {explain(error)}") from None
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    # A wait for a trigger has no time limit, so the kernel must notice a pulled cable.
    probe_peer(connection, _PATIENCE_S)
    return connection


def _readable(descriptor: int, timeout_s: float) -> bool:
    poll = select.poll()
    poll.register(descriptor, select.POLLIN)
    return bool(poll.poll(timeout_s * 1000))


class MkirController(TimedController):
    """Makes the clocker's and the SL240's drivers. Each is then used by one thread."""

    def open(self) -> ArrayDescription:
        detector = choose_detector(self.array.detector)
        if not has_patterns(detector):
            raise ConfigError("driver mkir clocks only the Aladdin's size, outputs and order")
        full_read_us = self.array.full_read_us
        return ArrayDescription(detector, full_read_us, takes_patterns=True, has_trigger=True)

    def clocker(
        self, description: ArrayDescription, cancel: threading.Event, warn: Warn
    ) -> Clocker:
        return MkirClocker(self.array.clocker, self.array.timeout_s, cancel)

    def fibre(self, cancel: threading.Event) -> Fibre:
        return Sl240(self.array.sl240, self.array.read_timeout_s, cancel)


class MkirClocker:
    """Owns the TCP connection to the clocker. Every reply is checked, and none is waited for
    longer than the command should take plus `timeout_s`."""

    def __init__(self, address: str, timeout_s: float, cancel: threading.Event) -> None:
        self._address = address
        self._timeout_s = timeout_s
        self._cancel = cancel
        self._socket = connect("clocker", address, timeout_s)
        self._received = b""
        self._needs_trigger = False
        self._scan_s = 0.0
        self._tick, self._tick_at_s = 0, time.monotonic()
        self.abort()

    def sync(self) -> int:
        self._send("SYNC")
        return self._time("OK", 0)

    def probe(self) -> None:
        self.sync()

    def select(self, area: ScanArea) -> None:
        pattern = pattern_for(area)
        self._send(f"DSCP {len(pattern)} {pattern.hex()}")
        self._scan_s = self._number("OK", 0) / 1e6

    def set_mask(self, select: int, level: int, outputs: int) -> None:
        self._send(f"SSCM {select} {level} {outputs}")
        self._reply("OK", 0)
        self._needs_trigger = select != 0

    def set_dac(self, name: str, volts: float) -> None:
        self._send(f"IDAC {name.upper()} {round(volts * 1e6)}")
        self._reply("OK", 0)

    def set_inputs(self, bits: int) -> None:
        raise CommandError("this clocker's inputs come from its external pins")

    def reset(self, cadence_us: int, duration_ns: int, at: int) -> int:
        command = f"RESET {cadence_us} {duration_ns}"
        if at:
            command += f" {at}"
        self._send(command)
        if cadence_us < 0:  # it waits for a trigger
            return self._time("OK", math.inf)
        return self._time("OK", self._wait_s(at))

    def scan(self, at: int, count: int, delay_us: int) -> Iterator[list[int]]:
        self._send(f"SCAN {at} {count} {delay_us}")
        wait_s = self._wait_s(at)
        if self._needs_trigger:
            wait_s = math.inf
        ticks = []
        for left in reversed(range(count)):
            ticks.append(self._time("SCAN", wait_s))
            wait_s = max(delay_us / 1e6, self._scan_s)
            if not left or b"\n" not in self._received or len(ticks) == _BATCH_SCANS:
                yield ticks
                ticks = []
        self._reply("OK", wait_s)

    def idle(self, duration_us: int) -> None:
        until_s = time.monotonic() + duration_us / 1e6
        while True:
            left_s = until_s - time.monotonic()
            if left_s <= 0:
                return
            if self._cancel.wait(min(left_s, _PROBE_S)):
                raise Interrupted
            self.sync()

    def abort(self) -> None:
        token = os.urandom(4).hex()
        self._send(f"ABORT {token}")
        deadline_s = time.monotonic() + self._timeout_s
        while self._line(deadline_s) != f"ABORTED {token}":
            pass

    def close(self) -> None:
        self._socket.close()

    def _wait_s(self, at: int) -> float:
        """Return how long until a scan ends, if it starts at the tick `at` (0 for at once)."""
        if not at:
            return self._scan_s
        now = self._tick + round((time.monotonic() - self._tick_at_s) * 1e6)
        until_start_us = max(unwrap(at, now) - now, 0)
        return self._scan_s + until_start_us / 1e6

    def _failure(self, cause: str) -> DeviceError:
        return DeviceError(f"clocker at {self._address}: {cause}")

    def _send(self, line: str) -> None:
        try:
            self._socket.sendall(line.encode() + b"\n")
        except OSError as error:
            raise self._failure(explain(error)) from None

    def _line(self, deadline_s: float) -> str:
        while b"\n" not in self._received:
            if self._cancel.is_set():
                raise Interrupted
            if _readable(self._socket.fileno(), _POLL_S):
                try:
                    data = self._socket.recv(65536)
                except OSError as error:
                    raise self._failure(explain(error)) from None
                if not data:
                    raise self._failure("the link dropped")
                if len(self._received) > MAX_LINE_BYTES:
                    raise self._failure("an endless line")
                self._received += data
            elif time.monotonic() > deadline_s:
                raise self._failure("no reply in time")
        line, _, self._received = self._received.partition(b"\n")
        return line.decode(errors="replace").strip()

    def _reply(self, expected: str, wait_s: float) -> str:
        line = self._line(time.monotonic() + wait_s + self._timeout_s)
        word, _, rest = line.partition(" ")
        if word.upper() != expected:
            raise self._failure(f"replied {line[:100]!r}")
        return rest

    def _number(self, expected: str, wait_s: float) -> int:
        rest = self._reply(expected, wait_s)
        if not (rest.isascii() and rest.isdigit() and int(rest[:11]) < WRAP):
            raise self._failure(f"replied {rest[:100]!r} where a 32-bit number was due")
        return int(rest)

    def _time(self, expected: str, wait_s: float) -> int:
        self._tick, self._tick_at_s = self._number(expected, wait_s), time.monotonic()
        return self._tick


class Sl240:
    """Reads scans from a device, a FIFO, a Unix socket or `tcp://HOST:PORT`."""

    def __init__(self, address: str, timeout_s: float, cancel: threading.Event) -> None:
        self._address = address
        self._timeout_s = timeout_s
        self._cancel = cancel
        try:
            self._descriptor = self._open()
        except OSError as error:
            raise DeviceError(f"SL240 at {address}: {error.strerror}") from None
        os.set_blocking(self._descriptor, False)

    def read_scan(self, tick: int, into: NDArray[Any], skip_stale: bool) -> None:
        expected = MARK.pack(BEGIN, tick, into.size)
        mark = bytearray(MARK.size)
        self._fill(memoryview(mark), f"the scan at {tick} is late: its data never arrived")
        data = into.view(np.uint8).data
        ahead = b""
        if mark != expected and skip_stale:
            ahead = self._skip_to(expected, bytes(mark), len(data), tick)
        elif mark != expected:
            magic, other, pixels = MARK.unpack(mark)
            found = "surplus data"
            if magic == BEGIN:
                found = f"a scan of {pixels} pixels at {other}"
            raise ScanError(f"{found} came where {into.size} pixels at {tick} were due")
        data[: len(ahead)] = ahead
        short = f"the scan at {tick} is short: its data stopped early"
        self._fill(data[len(ahead) :], short)
        self._fill(memoryview(mark), short)
        if mark != MARK.pack(END, tick, into.size):
            raise ScanError(
                f"the scan at {tick} is short or has surplus data: its end is misplaced"
            )

    def has_data(self) -> bool:
        return _readable(self._descriptor, 0)

    def close(self) -> None:
        os.close(self._descriptor)

    def _open(self) -> int:
        if self._address.startswith("tcp://"):
            return connect("SL240", self._address.removeprefix("tcp://"), self._timeout_s).detach()
        mode = os.stat(self._address).st_mode
        if stat.S_ISSOCK(mode):
            with socket.socket(socket.AF_UNIX) as connection:
                connection.connect(self._address)
                return connection.detach()
        if stat.S_ISREG(mode) or stat.S_ISDIR(mode):
            raise ConfigError(f"sl240: {self._address} is not a device, FIFO or socket")
        # Holding a FIFO open for writing too means that it never reads as ended.
        access = os.O_RDWR if stat.S_ISFIFO(mode) else os.O_RDONLY
        return os.open(self._address, access | os.O_NONBLOCK | os.O_NOCTTY)

    def _read(self, into: memoryview, timeout_text: str) -> int:
        deadline_s = time.monotonic() + self._timeout_s
        while not self._cancel.is_set():
            try:
                count = os.readv(self._descriptor, [into])
                if count:
                    return count
                raise DeviceError(f"SL240 at {self._address}: the link dropped")
            except BlockingIOError:
                if not _readable(self._descriptor, _POLL_S) and time.monotonic() > deadline_s:
                    raise ScanError(timeout_text) from None
            except OSError as error:
                raise DeviceError(f"SL240 at {self._address}: {error.strerror}") from None
        raise Interrupted

    def _fill(self, into: memoryview, timeout_text: str) -> None:
        while into:
            into = into[self._read(into, timeout_text) :]

    def _skip_to(self, mark: bytes, seen: bytes, scan_bytes: int, tick: int) -> bytes:
        """Discard up to the mark, and return what was read beyond it: never a whole scan more."""
        chunk = memoryview(bytearray(min(scan_bytes, 1 << 16)))
        timeout_text = f"the scan at {tick} is late: only older data arrived"
        deadline_s = time.monotonic() + 10 * self._timeout_s
        while mark not in seen:
            if time.monotonic() > deadline_s:
                raise ScanError(timeout_text)
            seen = seen[-len(mark) :] + chunk[: self._read(chunk, timeout_text)]
        return seen.partition(mark)[2]
