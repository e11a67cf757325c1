"""The operator's console: every command, with history, completion, help and live events.

Ctrl-C stops waiting for a reply and leaves the command running. Ctrl-D or `quit` leaves.
"""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from prompt_toolkit import PromptSession
from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.patch_stdout import patch_stdout

from pixelyard.drivers.ipc import finder, queue_client
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.errors import PixelyardError
from pixelyard.protocol.help import completions
from pixelyard.tools import send, status
from pixelyard.tools.arguments import Parser

_HEALTH_PERIOD_S = 2.0
_ARRAY_OBJECTS = ("Acquire", "CLOCK", "IDAC", "IMAGE", "OUT", "FF", "FS", "DHS", "QL")


class _CommandCompleter(Completer):
    """Completes commands for the instruments that were running when the console began."""

    def __init__(self, actors: list[str]) -> None:
        self._objects = ["SM", "status", "quit"]
        for name in actors:
            if name.startswith("array") and "/" not in name:
                self._objects += [kind + name.removeprefix("array") for kind in _ARRAY_OBJECTS]
            elif name.startswith("camera") and "/" not in name:
                self._objects.append(name)

    def get_completions(self, document: Document, event: CompleteEvent) -> Iterator[Completion]:
        # The mark makes a last word even after a space, where the word being typed is empty.
        *before, marked = (document.text_before_cursor + "\0").split()
        typed = marked.removesuffix("\0")
        for word in completions(before, self._objects):
            if word.lower().startswith(typed.lower()):
                yield Completion(word, -len(typed))


class Console:
    """The main thread prompts and sends commands. A thread for each system follows its events.

    One more keeps the toolbar's health up to date.
    """

    def __init__(self, name: str | None) -> None:
        self._name = name
        report = finder.report(name)
        self._actors = [actor["name"] for actor in report["actors"]]
        self._error: str = report["error"]
        self._health = status.summary(report["health"])
        self._progress = ""
        self._in_contact = True

    def run(self) -> None:
        session: PromptSession[str] = PromptSession(
            "pixelyard> ",
            history=_history(),
            completer=_CommandCompleter(self._actors),
            complete_while_typing=False,
            bottom_toolbar=self._toolbar,
            refresh_interval=0.25,
        )
        for system in finder.systems(self._name):
            threading.Thread(target=self._follow, args=[system], daemon=True).start()
        threading.Thread(target=self._follow_health, daemon=True).start()
        print("Type help for the commands, status for the actors, Tab to complete, quit to leave.")
        while True:
            try:
                with patch_stdout():
                    line = session.prompt()
                if not self.run_line(line):
                    return
            except KeyboardInterrupt:
                continue
            except EOFError:
                return

    def run_line(self, line: str) -> bool:
        """Carry out a line. False if it asks to leave."""
        target, _, words = line.strip().partition(" ")
        if target.lower() == "recover":
            target, words = "SM", "RECOVER"
        try:
            if target.lower() == "status" and not words:
                print(status.table(finder.report(self._name), time.time()))
            elif target.lower() not in ("", "quit", "exit") and not target.startswith("#"):
                as_hotm = finder.camera_number(target) is not None
                send.show(finder.ask(self._name, target, words), as_hotm)
        except PixelyardError as error:
            print(error, file=sys.stderr)
        return target.lower() not in ("quit", "exit")

    def _toolbar(self) -> str:
        if not self._in_contact:
            return "no contact"
        if self._error:
            return f"ERROR {self._error}: type RECOVER"
        return f"{self._health} {self._progress}"

    def _follow_health(self) -> None:
        while True:
            time.sleep(_HEALTH_PERIOD_S)
            self._health = status.summary(finder.health(self._name))

    def _follow(self, system: str) -> None:
        while True:
            with suppress(PixelyardError):
                for code, text in queue_client.ask(system, "events on", follow=True):
                    if code == wire.ACCEPTED:
                        self._error = finder.report(self._name)["error"]
                        self._in_contact = True
                    elif code == wire.EVENT:
                        self._on_event(text)
            self._in_contact = False
            time.sleep(1)

    def _on_event(self, event: str) -> None:
        source, kind, text = wire.split_event(event)
        if kind == "progress":
            self._progress = f"{source} {text}"
            return
        self._progress = ""
        if kind == "error":
            self._error = f"{source}: {text}"
        elif kind == "recovered":
            self._error = ""
        print(f"{time.strftime('%H:%M:%S')} {event}")


def _history() -> History:
    directory = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "pixelyard")
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError:
        return InMemoryHistory()
    return FileHistory(directory / "history")


def main(arguments: list[str]) -> int:
    parser = Parser("console", __doc__, "--name lab")
    parser.add_name()
    console = Console(parser.parse_args(arguments).name)
    if sys.stdin.isatty():
        console.run()
    else:
        for line in sys.stdin:
            if not console.run_line(line):
                break
    return 0
