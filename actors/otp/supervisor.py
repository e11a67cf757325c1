"""An actor that starts, watches, restarts and stops other actors."""

import math
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.actors.otp.policy import FailureHistory, Policy, Restart
from pixelyard.protocol.errors import PixelyardError, StuckError, explain
from pixelyard.protocol.wire.codec import Message, encode
from pixelyard.protocol.wire.messages import MONITOR, ActorState, ActorStatus, Down, Exited, Stop


class EscalationError(PixelyardError):
    """A supervisor has given up, and its own supervisor must decide."""


@dataclass(frozen=True)
class ChildSpec:
    """How to run one child.

    A child that fails its first start fails its supervisor, unless the error is one of
    `retry_start`. When a `significant` child ends normally, so does its supervisor.
    """

    name: str
    make: Callable[[Context], Actor]
    restart: Restart = Restart.PERMANENT
    start_s: float = 120.0
    shutdown_s: float = 30.0
    retry_start: tuple[type[BaseException], ...] = ()
    significant: bool = False


def launch(actor: Actor, state: ActorState) -> Actor:
    """Enter an actor in its directory and start it."""
    directory = actor.context.directory
    before = directory.status(actor.name)
    status = ActorStatus(actor.name, type(actor).__name__, os.getpid(), state)
    if before:
        status = replace(
            status, restarts=before.restarts + 1, cause=before.cause, failures=before.failures
        )
    directory.record(status)
    directory.local_actors[actor.name] = actor
    actor.launch()
    return actor


@dataclass
class _Child:
    """A child's present life. `actor` is None while it is down."""

    spec: ChildSpec
    actor: Actor | None = None
    incarnation: int = 0
    started_s: float = math.inf
    last_ran_s: float = 0.0
    wanted: bool = True


class Supervisor(Actor):
    """Owns its children, which start in order and stop in reverse order.

    Its own thread waits for each start and stop, within the child's time limits. `before_start`
    runs before they all start or restart, and `after_stop` once they have ended.
    """

    stuck_after_s = math.inf  # it waits on its children, each with its own time limit

    def __init__(
        self,
        context: Context,
        policy: Policy,
        children: Sequence[ChildSpec],
        before_start: Callable[[], None] = lambda: None,
        after_stop: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(context)
        self._policy = policy
        self._history = FailureHistory(policy)
        self._children = [_Child(spec) for spec in children]
        self._before_start = before_start
        self._after_stop = after_stop

    def setup(self) -> None:
        self._before_start()
        for child in self._children:
            error = self._start_child(child)
            if error and not isinstance(error, child.spec.retry_start):
                raise error

    def receive(self, message: Message) -> None:
        if not isinstance(message, Exited):
            super().receive(message)
            return
        # An Exited that matches no living child is from one that was stopped on purpose.
        for at, child in enumerate(self._children):
            same_life = child.spec.name == message.name and child.incarnation == message.incarnation
            if child.actor and same_life:
                self._exited(at, message.cause)

    def teardown(self, final: bool) -> None:
        if final:
            cause = ""
        elif self.error:
            cause = explain(self.error)
        else:
            cause = f"{self.name} restarted"
        for child in reversed(self._children):
            try:
                self._stop_child(child, final, cause)
            except StuckError as error:
                self.error = error
        self._after_stop()

    def _exited(self, at: int, cause: str) -> None:
        child = self._children[at]
        now_s = time.monotonic()
        if cause:
            self._count_failure(child, now_s)
        child.wanted = child.spec.restart.wanted(crashed=bool(cause))
        self._stop_child(child, not child.wanted, cause, asked=False)
        if not child.wanted:
            if child.spec.significant:
                self.finish()
            return
        wait_s = self._history.failed(child.spec.name, now_s, now_s - child.started_s)
        if wait_s is None:
            raise EscalationError(f"{child.spec.name} keeps failing: {cause}")
        group = [self._children[i] for i in self._policy.strategy.affected(at, len(self._children))]
        for other in reversed(group):
            if other.spec.restart is Restart.TEMPORARY:
                other.wanted = False
            self._stop_child(other, not other.wanted, f"{child.spec.name} failed: {cause}")
        self.after(wait_s, lambda: self._restart(group))

    def _restart(self, group: list[_Child]) -> None:
        if len(group) == len(self._children):
            self._before_start()
        for child in group:
            if child.wanted and not child.actor:
                error = self._start_child(child)
                if error:
                    return  # its Exited message is on the way, and brings the next attempt

    def _start_child(self, child: _Child) -> BaseException | None:
        spec, directory = child.spec, self.context.directory
        child.incarnation += 1
        child.started_s = math.inf
        actor = child.actor = spec.make(Context(spec.name, directory, self.name, child.incarnation))
        launch(actor, "starting")
        if not actor.setup_done.wait(spec.start_s):
            child.actor = None
            raise StuckError(f"{spec.name} did not start within {spec.start_s:g} s")
        if actor.error:
            self._mark(spec.name, "restarting", explain(actor.error))
        else:
            child.started_s = time.monotonic()
            self._mark(spec.name, "running", "")
            settled = partial(self._forget_failures, child, actor)
            self.after(self._policy.settling_s(child.last_ran_s), settled)
        return actor.error

    def _stop_child(self, child: _Child, final: bool, cause: str, asked: bool = True) -> None:
        actor, child.actor = child.actor, None
        if actor is None:
            return
        name = child.spec.name
        self._mark(name, "stopped" if final else "restarting", cause)
        if asked:
            actor.deliver(encode(Stop(final)))
        ended = actor.ended.wait(child.spec.shutdown_s)
        self.tell(MONITOR, Down(name, cause, collateral=asked))
        if not ended:
            raise StuckError(f"{name} is stuck: {cause or 'it did not stop'}")
        if isinstance(actor.error, StuckError):
            raise actor.error

    def _count_failure(self, child: _Child, now_s: float) -> None:
        child.last_ran_s = max(now_s - child.started_s, 0.0)
        status = self.context.directory.status(child.spec.name)
        if status:
            self.context.directory.record(replace(status, failures=status.failures + 1))

    def _forget_failures(self, child: _Child, actor: Actor) -> None:
        """Clear a child's count of failures, if the same life of it still runs."""
        status = self.context.directory.status(child.spec.name)
        if status and status.failures and child.actor is actor and not actor.ending.is_set():
            self.context.directory.record(replace(status, failures=0))

    def _mark(self, name: str, state: ActorState, cause: str) -> None:
        status = self.context.directory.status(name)
        if status:
            self.context.directory.record(replace(status, state=state, cause=cause or status.cause))
