"""The base of every supervised actor."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import pykka
import structlog

from pixelyard.actors.otp import events
from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.actors.otp.inbox import InboxWithTimers
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.protocol.errors import PixelyardError, explain
from pixelyard.protocol.wire.codec import Message, decode
from pixelyard.protocol.wire.messages import Event, Exited, Gauges, Inject, Problem, Stop

Task = Callable[[], object]

_DEFAULT_BLOCK_S = 3600


@dataclass(frozen=True)
class Context:
    """An actor's place in the tree."""

    name: str
    directory: ActorDirectory
    supervisor: str = ""
    incarnation: int = 0


class Actor(pykka.ThreadingActor):
    """A pykka actor that takes msgpack messages and tells its supervisor when it ends.

    Any exception ends it, whether from `tell`, `ask`, a timer or one of its linked threads.
    `teardown` runs however it ends.
    """

    use_daemon_thread = True
    actor_inbox: InboxWithTimers

    def __init__(self, context: Context) -> None:
        super().__init__()
        self.context = context
        self.name = context.name
        self.log = structlog.get_logger().bind(actor=context.name)
        self.setup_done = threading.Event()  # set-up has succeeded or failed
        self.ended = threading.Event()  # torn down, and no linked thread is left
        self.ending = threading.Event()
        self.error: BaseException | None = None
        self._threads: list[threading.Thread] = []
        self._busy_since: float | None = None

    # For subclasses to override

    def setup(self) -> None:
        """Get ready. The next sibling starts only after this returns."""

    def receive(self, message: Message) -> None:
        """Handle one message. Subclasses pass on to this any that they do not know."""
        raise TypeError(f"{self.name} cannot handle {type(message).__name__}")

    def teardown(self, final: bool) -> None:
        """Let go of everything, even after a failed `setup`. Not `final` before a restart."""

    def on_unread(self, message: Message) -> None:
        """Handle a message that was still in the inbox at the end. By default it is dropped."""

    def inject(self, fault: Inject) -> None:
        """Act out a fault that is particular to this actor."""
        self.event("warning", f"{self.name} has no fault called {fault.fault}", "warning")

    def gauges(self) -> Gauges:
        """Return figures for `status`. Called from other threads."""
        return {}

    def lost_frames(self) -> dict[str, int]:
        """Return the counts of lost frames, by cause. Called from other threads."""
        return {}

    def problems(self) -> list[Problem]:
        """Return what is wrong now, for `health`. Called from other threads."""
        return []

    @property
    def stuck_after_s(self) -> float:
        """How long one message may take."""
        return self.context.directory.timeouts.stuck_actor_s

    def stuck(self) -> bool:
        """Whether one message has taken longer than `stuck_after_s`. Called from other threads."""
        since = self._busy_since
        return since is not None and time.monotonic() - since > self.stuck_after_s

    # For subclasses to call

    def tell(self, address: str, message: Message) -> bool:
        """Send a message. False if nobody is there to take it."""
        return self.context.directory.tell(address, message)

    def event(
        self, kind: str, text: str, level: Literal["debug", "info", "warning", "error"] = "info"
    ) -> None:
        """Announce an event whose source is this actor's instrument."""
        self.announce(Event(self.name.partition("/")[0], kind, text, level))

    def announce(self, event: Event) -> None:
        """Log an event, and tell the monitor.

        It is logged here, so that the record does not depend on the monitor being up.
        """
        events.announce(self.context.directory, self.log, event)

    def after(self, delay_s: float, action: Task) -> None:
        """Run `action` later, on the actor's own thread. Only that thread may call this."""
        self.actor_inbox.add_timer(delay_s, action)

    def every(self, period_s: float, action: Task) -> None:
        """Run `action` each period until the actor ends, on the same terms as `after`."""

        def tick() -> None:
            self.after(period_s, tick)
            action()

        self.after(period_s, tick)

    def call_soon(self, action: Task) -> bool:
        """Have the actor's own thread run `action`. This is how linked threads talk to it."""
        return self.deliver(action)

    def spawn(self, work: Task) -> None:
        """Run a loop on a thread that the actor's end waits for. It must heed `ending`."""

        def run() -> None:
            try:
                work()
            except BaseException as error:
                self.crash(error)

        thread = threading.Thread(target=run, name=f"{self.name}-thread", daemon=True)
        alive = [other for other in self._threads if other.is_alive()]
        self._threads = [*alive, thread]
        thread.start()

    def make_lane(self) -> Lane:
        """Make a lane whose failure ends this actor. It keeps its thread until it is closed."""
        return Lane(self.name, linger_s=None, on_failure=self.crash)

    def run_on_own_lane(self, work: Task) -> Future[object]:
        """Start work that a disk may hang, which the actor's end therefore does not wait for."""
        return Lane(self.name, linger_s=0, on_failure=self.crash).submit(work)

    def crash(self, error: BaseException) -> None:
        """End the actor with an error, from any thread."""
        self.call_soon(partial(self._end, error))

    def join_threads(self) -> None:
        for thread in self._threads:
            thread.join()

    def finish(self) -> None:
        """End normally."""
        self._end(None)

    # For the directory

    def deliver(self, data: bytes | Task) -> bool:
        """Put a message or a job in the inbox, from any thread. False if the actor has ended."""
        try:
            self.actor_ref.tell(data)
        except pykka.ActorDeadError:
            return False
        return True

    def backlog(self) -> int:
        return len(self.actor_inbox)

    # pykka's hooks

    @staticmethod
    def _create_actor_inbox() -> InboxWithTimers:
        return InboxWithTimers()

    def launch(self) -> None:
        """Start an actor that its supervisor has already made, as pykka's `start` would."""
        pykka.ActorRegistry.register(self.actor_ref)
        self._start_actor_loop()

    def on_start(self) -> None:
        try:
            self.setup()
        except BaseException as error:
            self._end(error)
        self.setup_done.set()

    def on_receive(self, message: Any) -> None:
        # pykka would hand an exception during `ask` to the caller and let the actor live on.
        self._busy_since = time.monotonic()
        try:
            if not self.ending.is_set():
                self._handle(message)
            elif isinstance(message, bytes):
                self.on_unread(decode(message))
        except BaseException as error:
            self._end(error)
        finally:
            self._busy_since = None

    def _handle(self, data: bytes | Task) -> None:
        if not isinstance(data, bytes):
            data()
            return
        message = decode(data)
        match message:
            case Stop(final):
                self._end(None, final)
            case Inject("crash"):
                raise RuntimeError("injected crash")
            case Inject("block", seconds):
                time.sleep(seconds or _DEFAULT_BLOCK_S)
            case Inject():
                self.inject(message)
            case _:
                self.receive(message)

    def _end(self, error: BaseException | None, final: bool = True) -> None:
        if self.ending.is_set():
            return
        self._busy_since = None  # from here on the supervisor keeps the time
        self.error = error
        self.ending.set()
        self._log_failure(error)
        if self.context.directory.local_actors.get(self.name) is self:
            del self.context.directory.local_actors[self.name]
        cause = explain(error) if error else ""
        self.tell(self.context.supervisor, Exited(self.name, self.context.incarnation, cause))
        try:
            self.teardown(final and error is None)
        except BaseException as later:
            self._log_failure(later)
        self.join_threads()
        self.stop()
        self.ended.set()

    def _log_failure(self, error: BaseException | None) -> None:
        if error and not isinstance(error, PixelyardError):  # the monitor reports expected ones
            events.log_crash(self.context.directory, self.log, self.name, error)
