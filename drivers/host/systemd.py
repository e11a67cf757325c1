"""Telling systemd that the service is ready, alive or stopping. Elsewhere it does nothing."""

import os
import socket
import time
from contextlib import suppress

_PINGS_PER_TIMEOUT = 3


class Notifier:
    """The main thread's line to systemd. It never waits, and a failure to send is ignored."""

    def __init__(self) -> None:
        self._address = os.environ.pop("NOTIFY_SOCKET", "")  # children must not speak for us
        if self._address.startswith("@"):  # Linux's abstract namespace
            self._address = "\0" + self._address[1:]
        self._period_s: float | None = None
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        if timeout_us.isdecimal():
            self._period_s = int(timeout_us) / 1e6 / _PINGS_PER_TIMEOUT
        self._due_s = 0.0

    def notify(self, state: str) -> None:
        """Send one of sd_notify's states, such as READY=1."""
        if self._address:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link, suppress(OSError):
                link.setblocking(False)
                link.sendto(state.encode(), self._address)

    def alive(self) -> None:
        """Ping systemd's watchdog, if it has one and a ping is due."""
        if self._period_s and time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + self._period_s
            self.notify("WATCHDOG=1")
