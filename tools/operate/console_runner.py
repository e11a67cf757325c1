"""Carries out the console's lines, while more are being read."""

import sys
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import closing

from pixelyard.drivers.ipc import finder
from pixelyard.protocol.errors import PixelyardError
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.tools.operate import send, status
from pixelyard.tools.operate.console_queue import MAX_QUEUED_LINES, ConsoleQueue

_POLL_S = 0.05


class ConsoleRunner:
    """Owns the queue of lines, and a thread for the line in hand. Any thread may add lines.

    `run` returns once the input has ended and every line has its reply.
    """

    def __init__(self, name: str | None, draws_progress: bool) -> None:
        self._name = name
        self._draws_progress = draws_progress
        self._queue = ConsoleQueue()
        self._changed = threading.Condition()
        self._abandoned = threading.Event()  # of the line in hand
        self._has_input_ended = False
        self._failure: Exception | None = None

    def add_typed(self, line: str) -> None:
        """Queue a line, and tell the operator if it will be held up. It may not be blank."""
        with self._changed:
            wait = self._queue.wait_ahead_of(line)
            self._queue.add_typed(line)
            self._changed.notify_all()
        if wait:
            print(f"queued behind {wait}; stop, abort and Ctrl-C act at once")

    def add_script(self, lines: list[str]) -> None:
        """Queue lines that came together. None may be blank."""
        with self._changed:
            self._queue.add_script(lines, time.monotonic())
            self._changed.notify_all()

    def wait_for_room(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: len(self._queue) < MAX_QUEUED_LINES)

    def end_input(self, failure: Exception | None = None) -> None:
        """Note that no more lines will come. `run` raises the failure, if there is one."""
        with self._changed:
            self._has_input_ended = True
            self._failure = self._failure or failure
            self._changed.notify_all()

    def activity(self) -> str:
        """Return the line in hand, and how many are behind it. Empty if there is none."""
        with self._changed:
            if self._queue.in_hand and len(self._queue):
                return f"{self._queue.in_hand}, then {len(self._queue)} more"
            return self._queue.in_hand

    def abandon(self) -> list[str]:
        """Stop waiting for the line in hand. Returns the lines that will now not be sent."""
        with self._changed:
            self._abandoned.set()
            self._queue.finish()
            self._changed.notify_all()
            return self._queue.drop_queued()

    def run(self) -> None:
        """Carry out lines until the input has ended and each has its reply.

        Interruptions are sent from this thread, so no later line can overtake one.
        """
        while (line := self._start_lines_until_interruption()) is not None:
            self._carry_out(line, threading.Event())

    def _start_lines_until_interruption(self) -> str | None:
        """Start lines in turn until one must interrupt, and return that. None when all is done."""
        with self._changed:
            while self._failure is None:
                line = self._queue.start_next(time.monotonic())
                if line is not None:
                    self._start(line)
                interruption = self._queue.take_interruption(time.monotonic())
                if interruption is not None:
                    return interruption
                if self._has_input_ended and not self._queue.in_hand:
                    return None
                self._changed.wait(_POLL_S if len(self._queue) else None)
            raise self._failure

    def _start(self, line: str) -> None:
        self._abandoned = threading.Event()
        threading.Thread(target=self._work, args=[line, self._abandoned], daemon=True).start()

    def _work(self, line: str, abandoned: threading.Event) -> None:
        try:
            self._carry_out(line, abandoned)
        except Exception as error:  # such as a closed stdout, which must end the console
            self.end_input(error)
        with self._changed:
            if not abandoned.is_set():
                self._queue.finish()
            self._changed.notify_all()

    def _carry_out(self, line: str, abandoned: threading.Event) -> None:
        target, _, words = line.partition(" ")
        try:
            if line.lower() == "status":
                print(status.table(finder.report(self._name), time.time()), flush=True)
                return
            replies = self._shown(finder.ask(self._name, target, words), abandoned)
            if send.show(replies, as_hotm=finder.camera_number(target) is not None):
                send.suggest_camera_command(line.split())
        except PixelyardError as error:
            print(error, file=sys.stderr)

    def _shown(
        self, replies: Generator[tuple[int, str], None, None], abandoned: threading.Event
    ) -> Iterator[tuple[int, str]]:
        with closing(replies):
            for code, text in replies:
                if abandoned.is_set():
                    return
                if code != wire.PROGRESS or self._draws_progress:
                    yield code, text
