"""Telling systemd that the service is ready, alive or stopping. Elsewhere it does nothing."""

import os
import socket
import time
from contextlib import suppress


class Notifier:
    def __init__(self) -> None:
        self._address = os.environ.pop("NOTIFY_SOCKET", "")  # children must not speak for us
        period_us = os.environ.get("WATCHDOG_USEC", "")
        self._period_s = int(period_us) / 3e6 if period_us.isdecimal() else None
        self._due_s = 0.0

    def say(self, state: str) -> None:
        if self._address:
            abstract = self._address.startswith("@")
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link, suppress(OSError):
                link.setblocking(False)
                link.sendto(state.encode(), "\0" + self._address[1:] if abstract else self._address)

    def alive(self) -> None:
        if self._period_s and time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + self._period_s
            self.say("WATCHDOG=1")
