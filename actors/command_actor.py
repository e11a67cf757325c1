"""What every actor that carries out commands has in common."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from pixelyard.actors.otp.actor import Actor, Worker
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.errors import PixelyardError, explain
from pixelyard.protocol.messages import DISPATCHER, Call, Origin, Reply

Result = TypeVar("Result")

# A handler returns its reply: one line, several, or None if it will reply later.
Answer = str | list[str] | None
MAX_QUEUED_IO = 256


def handler_name(family: str, verb: str) -> str:
    """The method that carries out a command, such as `camera_noautoonstacks`."""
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
        self, origin: Origin, text: str, code: int = ..., files: Sequence[str] = ...
    ) -> None: ...

    def refuse(self, origin: Origin, cause: str) -> None: ...

    def after(self, delay_s: float, action: Callable[[], object]) -> None: ...

    def run_io(self, work: Callable[[], object]) -> None: ...

    def run_io_then_reply(
        self,
        origin: Origin,
        work: Callable[[], Result],
        then: Callable[[Result], Answer],
        failed: Callable[[], object] = ...,
    ) -> None: ...


class CommandActor(Actor):
    """An actor that answers commands, with one linked thread for their disk work.

    A user's mistake is a reply. Any other exception is a bug, and ends the actor.
    """

    _io_worker: Worker | None = None

    def teardown(self, final: bool) -> None:
        if self._io_worker is not None:
            self._io_worker.close()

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
        self, origin: Origin, text: str, code: int = wire.ACCEPTED, files: Sequence[str] = ()
    ) -> None:
        self.tell(DISPATCHER, Reply(origin, code, text, self.name, list(files)))

    def refuse(self, origin: Origin, cause: str) -> None:
        self.reply(origin, cause, wire.REFUSED)

    def run_io(self, work: Callable[[], object]) -> None:
        """Do disk work that nobody waits for. It is skipped if the disk is far behind."""

        def guarded() -> None:
            try:
                work()
            except OSError as error:
                self.log.warning("disk", cause=explain(error))

        if len(self.io_worker) < MAX_QUEUED_IO // 2:
            self.io_worker.submit(guarded)

    def run_io_then_reply(
        self,
        origin: Origin,
        work: Callable[[], Result],
        then: Callable[[Result], Answer],
        failed: Callable[[], object] = lambda: None,
    ) -> None:
        """Do `work`, which may touch the disk, off the inbox; then answer with `then`."""

        def give_up(cause: str) -> None:
            failed()
            self.refuse(origin, cause)

        def job() -> None:
            try:
                result = work()
            except (OSError, PixelyardError) as error:
                cause = explain(error)
                self.call_soon(lambda: give_up(cause))
            else:
                self.call_soon(lambda: self.answer(origin, lambda: then(result)))

        if len(self.io_worker) >= MAX_QUEUED_IO:
            give_up(f"{MAX_QUEUED_IO} commands are already waiting for the disk")
        else:
            self.io_worker.submit(job)

    @property
    def io_worker(self) -> Worker:
        if self._io_worker is None:
            self._io_worker = Worker(self)
        return self._io_worker
