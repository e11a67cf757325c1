"""What every actor that carries out commands has in common."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, Protocol, TypeVar

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.drivers.storage.lanes import HungError, Lane, note_progress
from pixelyard.protocol.errors import CommandError, PixelyardError, explain
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.camera_status import SlotStatus
from pixelyard.protocol.wire.messages import DISPATCHER, Call, Origin, Reply

Result = TypeVar("Result")

# A handler returns its reply: one line, several, or None if it will reply later.
Answer = str | list[str] | None
MAX_UNFINISHED_IO = 1024
_MAX_BACKGROUND_IO = 128
_OVERTAKE_S = 1.0
_WATCH_S = 0.5


def handler_name(family: str, verb: str) -> str:
    """Return the name of a command's method, such as `camera_noautoonstacks`."""
    return f"{family}_{verb.lower()}"


def run_handler(call: Call, *owners: object) -> Answer:
    """Carry out a command with the first of `owners` that has its handler."""
    name = handler_name(call.family, call.verb)
    for owner in owners:
        if hasattr(owner, name):
            answer: Answer = getattr(owner, name)(call, **call.arguments)
            return answer
    raise TypeError(f"the command {call.verb} has no handler {name}")


class Replier(Protocol):
    """What a handler needs from its actor in order to answer later.

    Every callback runs on the actor's own thread. Only `work` runs on another.
    """

    def reply(
        self,
        origin: Origin,
        text: str,
        code: int = ...,
        files: Sequence[str] = ...,
        is_incomplete: bool = ...,
        added: SlotStatus | None = ...,
    ) -> None: ...

    def refuse(self, origin: Origin, cause: str) -> None: ...

    def answer(self, origin: Origin, handler: Callable[[], Answer]) -> None: ...

    def after(self, delay_s: float, action: Callable[[], object]) -> None: ...

    def run_io(self, work: Callable[[], object]) -> None: ...

    def run_io_then_reply(
        self,
        origin: Origin,
        work: Callable[[], Result],
        then: Callable[[Result], Answer],
        failed: Callable[[Exception], object] = ...,
    ) -> None: ...

    def run_io_then(
        self,
        work: Callable[[], Result],
        then: Callable[[Result], object],
        failed: Callable[[Exception], object],
    ) -> None: ...


class CommandActor(Actor):
    """An actor that answers commands, and does their disk work on other threads.

    A user's mistake is a reply. Any other exception is a bug, and ends the actor. Disk work that
    hangs costs only its own command, which is refused after `io_timeout_s`.
    """

    io_timeout_s = 15.0

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._background = Lane("log")
        self._unfinished_io: list[Future[Any]] = []

    def teardown(self, final: bool) -> None:
        if self._background.is_working(_OVERTAKE_S):
            with suppress(HungError):
                self._background.call(lambda: None, _OVERTAKE_S)

    def serve(self, call: Call, *other_owners: object) -> None:
        """Answer a command by its handler, which is this actor's or one of `other_owners`'."""
        self.answer(call.origin, lambda: run_handler(call, self, *other_owners))

    def answer(self, origin: Origin, handler: Callable[[], Answer]) -> None:
        """Reply with what `handler` returns, or refuse with what it raises."""
        try:
            result = handler()
        except PixelyardError as error:
            self.refuse(origin, explain(error))
            return
        if isinstance(result, str):
            self.reply(origin, result)
        elif result is not None:
            for line in result[:-1]:
                self.reply(origin, line, wire.MORE)
            self.reply(origin, result[-1], wire.FINISHED)

    def reply(
        self,
        origin: Origin,
        text: str,
        code: int = wire.ACCEPTED,
        files: Sequence[str] = (),
        is_incomplete: bool = False,
        added: SlotStatus | None = None,
    ) -> None:
        reply = Reply(
            origin, code, text, self.name, list(files), is_incomplete=is_incomplete, added=added
        )
        self.tell(DISPATCHER, reply)

    def refuse(self, origin: Origin, cause: str) -> None:
        self.reply(origin, cause, wire.REFUSED)

    def run_io(self, work: Callable[[], object]) -> None:
        """Do disk work that nobody waits for. It is skipped if the disk is far behind."""

        def guarded() -> None:
            try:
                work()
            except OSError as error:
                self.log.warning("disk", cause=explain(error))

        if len(self._background) < _MAX_BACKGROUND_IO:
            self._background.submit(guarded)

    def run_io_then_reply(
        self,
        origin: Origin,
        work: Callable[[], Result],
        then: Callable[[Result], Answer],
        failed: Callable[[Exception], object] = lambda _: None,
    ) -> None:
        """Do `work` off the inbox, and answer with `then`. `failed` hears why either refused."""

        def give_up(error: Exception) -> None:
            failed(error)
            self.refuse(origin, explain(error))

        def go_on(result: Result) -> None:
            try:
                answer = then(result)
            except PixelyardError as error:
                give_up(error)
            else:
                self.answer(origin, lambda: answer)

        self.run_io_then(work, go_on, give_up)

    def run_io_then(
        self,
        work: Callable[[], Result],
        then: Callable[[Result], object],
        failed: Callable[[Exception], object],
    ) -> None:
        """Do `work` off the inbox, and then call exactly one of `then` and `failed`.

        Work keeps its order unless some is slow.
        """
        self._unfinished_io = [each for each in self._unfinished_io if not each.done()]
        if len(self._unfinished_io) >= MAX_UNFINISHED_IO:
            failed(CommandError(f"{MAX_UNFINISHED_IO} commands are already waiting for the disk"))
            return
        earlier = self._unfinished_io[-1:]
        lane = Lane("its disk", linger_s=0)
        is_settled = False

        def in_turn() -> Result:
            wait(earlier, _OVERTAKE_S)
            note_progress()
            return work()

        def settle() -> None:
            nonlocal is_settled
            if is_settled:
                return
            is_settled = True
            try:
                result = lane.wait(future, 0)
            except (OSError, PixelyardError) as error:
                failed(error)
            else:
                then(result)

        def watch() -> None:
            if lane.stalled_s > self.io_timeout_s:
                settle()
            elif not future.done():
                self.after(_WATCH_S, watch)

        future = lane.submit(in_turn)
        future.add_done_callback(lambda _: self.call_soon(settle))
        self._unfinished_io.append(future)
        self.after(_WATCH_S, watch)
