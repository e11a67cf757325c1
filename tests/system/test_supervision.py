"""The supervisor, with actors that only record what happens to them."""

import threading

import pykka
import pytest

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.actors.otp.policy import Policy, Restart, Strategy
from pixelyard.actors.otp.supervisor import ChildSpec, Supervisor, launch
from pixelyard.protocol.errors import StuckError
from pixelyard.protocol.wire.codec import encode
from pixelyard.protocol.wire.messages import Inject, Stop
from support import until


class Probe(Actor):
    def __init__(self, context, seen):
        super().__init__(context)
        self.seen = seen

    def setup(self):
        self.seen.append(f"+{self.name}")

    def teardown(self, final):
        self.seen.append(f"-{self.name}")


class Tree:
    def __init__(self):
        self.directory, self.seen, self.top = ActorDirectory(), [], None

    def probe(self, name, **options):
        return ChildSpec(name, lambda context: Probe(context, self.seen), **options)

    def start(self, policy, children):
        self.top = launch(Supervisor(Context("top", self.directory), policy, children), "running")
        assert self.top.setup_done.wait(30)

    def after(self, action, events):
        self.seen.clear()
        action()
        until(lambda: len(self.seen) >= events)
        return " ".join(self.seen)

    def crash(self, name, events):
        until(lambda: self.directory.status(name).state == "running")
        return self.after(lambda: self.directory.tell(name, Inject("crash")), events)

    def stop(self):
        self.top.deliver(encode(Stop(final=True)))
        assert self.top.ended.wait(30)


@pytest.fixture
def tree():
    tree = Tree()
    yield tree
    tree.stop()
    until(lambda: not pykka.ActorRegistry.get_all())


@pytest.mark.parametrize(
    ("strategy", "expected"),
    [
        (Strategy.ONE_FOR_ONE, "-b +b"),
        (Strategy.REST_FOR_ONE, "-b -c +b +c"),
        (Strategy.ONE_FOR_ALL, "-b -c -a +a +b +c"),
    ],
)
def test_strategies_and_ordered_shutdown(tree, strategy, expected):
    tree.start(Policy(strategy), [tree.probe(name) for name in "abc"])
    assert tree.seen == ["+a", "+b", "+c"]
    assert tree.crash("b", len(expected.split())) == expected
    assert [tree.directory.status(n).restarts for n in "abc"] == [
        f"+{n}" in expected for n in "abc"
    ]
    assert "injected crash" in tree.directory.status("b").cause
    assert tree.after(tree.stop, 3) == "-c -b -a"


@pytest.mark.parametrize("how", ["ask", "thread", "timer", "undecodable"])
def test_every_kind_of_exception_is_a_crash(tree, how):
    tree.start(Policy(), [tree.probe("a")])
    actor = tree.directory.local_actors["a"]
    action = {
        "ask": lambda: actor.actor_ref.ask(encode(Inject("crash"))),
        "thread": lambda: actor.call_soon(lambda: actor.spawn(lambda: 1 / 0)),
        "timer": lambda: actor.call_soon(lambda: actor.after(0, lambda: 1 / 0)),
        "undecodable": lambda: actor.deliver(b"\xc1"),
    }[how]
    assert tree.after(action, 2) == "-a +a"


def test_too_many_restarts_escalate(tree):
    def middle(context):
        return Supervisor(context, Policy(intensity=1), [tree.probe("a"), tree.probe("b")])

    tree.start(Policy(), [ChildSpec("middle", middle)])
    assert tree.crash("a", 2) == "-a +a"
    assert tree.crash("a", 4) == "-a -b +a +b"
    assert "a keeps failing" in tree.directory.status("middle").cause


def test_transient_and_temporary_children(tree):
    kinds = {"once": Restart.TEMPORARY, "job": Restart.TRANSIENT}
    tree.start(Policy(), [tree.probe(name, restart=kind) for name, kind in kinds.items()])
    assert tree.crash("once", 1) == "-once"
    assert tree.crash("job", 2) == "-job +job"
    tree.directory.tell("job", Stop(final=True))
    until(lambda: [tree.directory.status(name).state for name in kinds] == ["stopped"] * 2)


def test_a_child_that_will_not_stop_escalates(tree):
    release = threading.Event()
    tree.start(Policy(), [tree.probe("a", shutdown_s=0.1)])
    actor = tree.directory.local_actors["a"]
    actor.call_soon(lambda: actor.spawn(release.wait))
    tree.crash("a", 1)
    assert tree.top.ended.wait(30)
    release.set()
    assert isinstance(tree.top.error, StuckError)
