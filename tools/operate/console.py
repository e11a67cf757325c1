"""The operator's console: every command, with history, completion, help and live events.

Commands run in order, but `abort` and `stop` act at once during a `wait` or a macro.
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
from pixelyard.protocol.commands.help import completions
from pixelyard.protocol.errors import PixelyardError
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.tools.arguments import Parser
from pixelyard.tools.operate import status
from pixelyard.tools.operate.console_runner import ConsoleRunner

_HEALTH_PERIOD_S = 2.0
_PROMPT_REPLY_S = 0.5
_READ_BYTES = 65536
_ARRAY_OBJECTS = ("Acquire", "CLOCK", "IDAC", "IMAGE", "OUT", "FF", "FS", "DHS", "QL")


class _CommandCompleter(Completer):
    """Completes commands for the instruments that were running when the console began."""

    def __init__(self, actors: list[str]) -> None:
        self._objects = ["SM", "status", "abort", "stop", "recover", "quit"]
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
    """The console at a terminal.

    The main thread prompts, whatever the runner is waiting for. A thread for each system follows
    its events, and one more keeps the toolbar's health up to date.
    """

    def __init__(self, name: str | None) -> None:
        self._name = name
        report = finder.report(name)
        self._actors = [actor["name"] for actor in report["actors"]]
        self._error: str = report["error"]
        self._health = status.summary(report["health"])
        self._progress = ""
        self._in_contact = True
        self._runner = ConsoleRunner(name, draws_progress=False)  # the toolbar shows it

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
        running = threading.Thread(target=self._runner.run, daemon=True)
        running.start()
        print("Type help for the commands, status for the actors, Tab to complete, quit to leave.")
        with patch_stdout():
            while running.is_alive() and self._take_input(session):
                pass
        self._runner.end_input()
        running.join(_PROMPT_REPLY_S)
        if running.is_alive():
            print(f"leaving after {self._runner.activity()}; Ctrl-C leaves now")
            running.join()

    def _take_input(self, session: PromptSession[str]) -> bool:
        """Prompt once, and queue what is typed. Return False if the operator asks to leave."""
        try:
            lines = session.prompt().splitlines()
        except KeyboardInterrupt:
            if not session.default_buffer.text:
                self._stop_waiting()
            return True
        except EOFError:
            return False
        commands, leaves = _commands_in(lines)
        if len(commands) == 1:
            self._runner.add_typed(commands[0])
        elif commands:
            self._runner.add_script(commands)
        return not leaves

    def _stop_waiting(self) -> None:
        was_waiting = bool(self._runner.activity())
        for line in self._runner.abandon():
            print(f"not sent: {line}")
        if was_waiting:
            print("no longer waiting; the command goes on")

    def _toolbar(self) -> str:
        if not self._in_contact:
            return "no contact"
        if self._error:
            return f"ERROR {self._error}: type RECOVER"
        activity = self._runner.activity()
        if activity:
            return f"{self._health} {self._progress} | waiting for {activity}"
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


def _commands_in(lines: list[str]) -> tuple[list[str], bool]:
    """Return the commands up to any `quit`, less blanks and comments; and whether there is one."""
    commands: list[str] = []
    for line in map(str.strip, lines):
        if line.partition(" ")[0].lower() in ("quit", "exit"):
            return commands, True
        if line and not line.startswith("#"):
            commands.append(line)
    return commands, False


def _piped_lines() -> Iterator[list[str]]:
    """Yield the whole lines of standard input, as many at a time as have arrived."""
    unfinished = b""
    while data := os.read(sys.stdin.fileno(), _READ_BYTES):
        *lines, unfinished = (unfinished + data).replace(b"\r", b"\n").split(b"\n")
        unfinished = unfinished[: wire.MAX_COMMAND_BYTES + 1]  # still long enough to be refused
        yield [line.decode(sys.stdin.encoding, "replace") for line in lines]
    yield [unfinished.decode(sys.stdin.encoding, "replace")]


def _read_pipe(runner: ConsoleRunner) -> None:
    try:
        for lines in _piped_lines():
            commands, leaves = _commands_in(lines)
            runner.add_script(commands)
            if leaves:
                break
            runner.wait_for_room()
    except OSError as error:
        runner.end_input(error)
    finally:
        runner.end_input()


def main(arguments: list[str]) -> int:
    parser = Parser("console", __doc__, "--name lab")
    parser.add_name()
    name = parser.parse_args(arguments).name
    if sys.stdin.isatty():
        Console(name).run()
    else:
        finder.report(name)  # fails at once if nothing is running
        runner = ConsoleRunner(name, draws_progress=True)
        threading.Thread(target=_read_pipe, args=[runner], daemon=True).start()
        runner.run()
    return 0
