"""What every actor that carries out commands has in common."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from pixelyard.actors.otp.actor import Actor, Worker
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.errors import PixelyardError, explain
from pixelyard.protocol.messages import DISPATCHER, Call, Origin, Reply

Result = TypeVar("Result")

# A handler returns its reply: one line, several, or None if it will reply later.
Answer = str | list[str] | None
MAX_QUEUED_IO = 256


class CommandActor(Actor):
    """A user's mistake is a reply. Any other exception is a bug, and ends the actor."""

    _io_worker: Worker | None = None

    def teardown(self, final: bool) -> None:
        if self._io_worker is not None:
            self._io_worker.close()

    def serve(self, call: Call, owner: object = None) -> None:
        handler = getattr(owner or self, f"{call.family}_{call.verb.lower()}")
        self.answer(call.origin, lambda: handler(call, **call.arguments))

    def answer(self, origin: Origin, handler: Callable[[], Answer]) -> None:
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
