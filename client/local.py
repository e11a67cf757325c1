"""The transport to a pixelyard on this host: its queues, shared memory and disks."""

import shutil
import stat
import threading
from collections.abc import Iterator
from contextlib import closing, nullcontext
from pathlib import Path
from typing import IO, Any

from pixelyard.client.transport import Image, Replies, Transport
from pixelyard.drivers.ipc import finder, queue_client
from pixelyard.drivers.ipc.history_client import ask_history
from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.protocol.errors import CommandError, explain
from pixelyard.protocol.jobs.history import History, Query
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.messages import MONITOR
from pixelyard.protocol.wire.remote import pixlist_commands

_PIXEL_LIST_LOCK = threading.Lock()  # a camera tells lists apart by process, and not by thread


class LocalTransport:
    """A `Transport` that also reaches the `hotm` cameras that run under its name."""

    def __init__(self, name: str | None, silence_s: float = queue_client.SILENCE_S) -> None:
        self._name = name
        self._silence_s = silence_s

    def __str__(self) -> str:
        return self._name or wire.default_name()

    def ask(self, command: str, follow: bool = False) -> Replies:
        target, _, words = command.partition(" ")
        return finder.ask(self._name, target, words, follow, self._silence_s)

    def collect(self, add_command: str, pixels: bytes) -> Replies:
        with closing(self.ask(add_command, follow=True)) as replies:
            with _PIXEL_LIST_LOCK if pixels else nullcontext():
                acceptance = finder.result(replies)
                for command in pixlist_commands(add_command, pixels):
                    with closing(self.ask(command)) as answer:
                        finder.result(answer)
            yield wire.ACCEPTED, acceptance
            yield from replies

    def events(self) -> Replies:
        return queue_client.ask(finder.systems(self._name)[0], "events on", True, self._silence_s)

    def report(self) -> dict[str, Any]:
        return finder.report(self._name, self._silence_s)

    def health(self) -> dict[str, Any]:
        return finder.health(self._name, self._silence_s)

    def history(self, query: Query) -> History:
        return ask_history(self._name, query, self._silence_s)

    def frames(self, instrument: str, timeout_s: float) -> Iterator[Image]:
        reader = LiveReader(finder.system_of(self._name, instrument), instrument)
        while image := reader.follow(timeout_s):
            yield image

    def opened(self, path: Path, instrument: str) -> IO[bytes]:
        if not path.exists():
            raise CommandError(
                f"{path} was written, but cannot be seen from this host; connect by URL"
            )
        return open(path, "rb")

    def copy(self, path: Path, node: str, to: IO[bytes]) -> None:
        # Nodes share a configuration, so this host may well have another file of that name.
        here = next(each["node"] for each in self.report()["actors"] if each["name"] == MONITOR)
        if here and node not in ("", here):
            raise CommandError(f"{path} is on node {node}; connect by URL to download it")
        try:
            if not stat.S_ISREG(path.stat().st_mode):
                raise CommandError(f"{path} is not a regular file")
            file = path.open("rb")
        except OSError as error:
            raise CommandError(explain(error)) from None
        with file:
            shutil.copyfileobj(file, to)


def transport_to(name: str | Transport | None) -> Transport:
    """Return the transport to the system of that name, or the transport that is given."""
    if name is None or isinstance(name, str):
        return LocalTransport(name)
    return name
