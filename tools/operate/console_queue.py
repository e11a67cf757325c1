"""The order in which the console's lines run."""

from collections import deque
from dataclasses import dataclass

from pixelyard.protocol.commands.table import parse_command
from pixelyard.protocol.errors import CommandError

MAX_QUEUED_LINES = 10_000
_SHORTHANDS = {"recover": "SM RECOVER", "abort": "Acquire abort", "stop": "Acquire stop"}
_URGENT = (("acquire", "abort"), ("acquire", "stop"))
_WAITING = (("acquire", "wait"), ("general", "source"), ("general", "tcl"))
_HEAD_START_S = 0.1  # for a wait or a macro to reach the system before what interrupts it
_STUCK_S = 2.0  # after which any other command may be interrupted too
_SAME_SCRIPT_S = 0.25  # lines that arrive closer together than this were not written by hand


@dataclass(frozen=True)
class _Line:
    text: str
    interrupts: bool


class ConsoleQueue:
    """The console's lines that have yet to run. It has no threads of its own.

    Lines run in order, each once the one before has its reply. The exception is an `abort` or
    `stop` that is given while a command is waiting: it runs at once. One that arrives as part of a
    script keeps its place there.
    """

    def __init__(self) -> None:
        self.in_hand = ""
        self._lines: deque[_Line] = deque()
        self._interruptible_from_s = 0.0
        self._last_arrival_s = 0.0

    def __len__(self) -> int:
        return len(self._lines)

    def add_typed(self, text: str) -> None:
        """Queue a line from the keyboard."""
        text = expanded(text)
        self._lines.append(_Line(text, _verb(text) in _URGENT))

    def add_script(self, texts: list[str], now_s: float) -> None:
        """Queue lines that came together, through a pipe or by pasting.

        The first counts as typed if it comes during a command, and not on the heels of others.
        """
        follows_others = bool(self._lines) and now_s - self._last_arrival_s < _SAME_SCRIPT_S
        self._last_arrival_s = now_s
        if texts and self.in_hand and not follows_others:
            self.add_typed(texts[0])
            texts = texts[1:]
        self._lines.extend(_Line(expanded(text), interrupts=False) for text in texts)

    def wait_ahead_of(self, text: str) -> str | None:
        """Return the wait or macro that would hold up a line typed now."""
        if _verb(expanded(text)) in _URGENT:
            return None
        lines = [self.in_hand, *(line.text for line in self._lines)]
        return next((line for line in lines if _verb(line) in _WAITING), None)

    def start_next(self, now_s: float) -> str | None:
        """Take the next line in hand and return it, if one is due."""
        if self.in_hand or not self._lines:
            return None
        self.in_hand = self._lines.popleft().text
        patience_s = _HEAD_START_S if _verb(self.in_hand) in _WAITING else _STUCK_S
        self._interruptible_from_s = now_s + patience_s
        return self.in_hand

    def take_interruption(self, now_s: float) -> str | None:
        """Remove and return a line that must run now, beside the one in hand, if there is one."""
        if not self.in_hand or now_s < self._interruptible_from_s:
            return None
        for line in self._lines:
            if line.interrupts:
                self._lines.remove(line)
                return line.text
        return None

    def finish(self) -> None:
        """Note that the line in hand has its reply."""
        self.in_hand = ""

    def drop_queued(self) -> list[str]:
        """Drop the queued lines and return them. An `abort` or `stop` will still run."""
        dropped = [line.text for line in self._lines if not line.interrupts]
        self._lines = deque(line for line in self._lines if line.interrupts)
        return dropped


def expanded(text: str) -> str:
    """Return a line with its object put before a bare `recover`, `abort` or `stop`."""
    first, space, rest = text.strip().partition(" ")
    return _SHORTHANDS.get(first.lower(), first) + space + rest


def _verb(text: str) -> tuple[str, str] | None:
    try:
        parsed = parse_command(text)
    except CommandError:
        return None
    return parsed.family.name, parsed.command.name
