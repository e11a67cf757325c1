"""The main program of a process that a `ProcessActor` has started."""

import faulthandler
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable
from typing import NoReturn

from pixelyard.actors.otp.actor import Actor
from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.actors.otp.events import announce_summaries
from pixelyard.actors.otp.process import HEARTBEAT_S
from pixelyard.actors.otp.watchdog import StuckWatchdog
from pixelyard.drivers.ipc.lifetime import die_with_parent
from pixelyard.drivers.ipc.link import Link
from pixelyard.protocol.errors import ConfigError, FormatError, explain
from pixelyard.protocol.wire.codec import Message, decode, encode
from pixelyard.protocol.wire.messages import Boot, ExitReason, Heartbeat, Stop

_ENDING_POLL_S = 0.02


def host(
    start: Callable[[bytes, ActorDirectory], Actor],
    answer_for_absent: Callable[[ActorDirectory, str, Message], object],
    each_heartbeat: Callable[[], object] = lambda: None,
    before_exit: Callable[[], object] = lambda: None,
) -> NoReturn:
    """Run the actor that `start` launches from the boot arguments, and exit when it ends.

    `answer_for_absent` gets each message that found nobody, which its sender has no way of knowing.
    """
    link_descriptor, parent_pid = int(sys.argv[1]), int(sys.argv[2])
    die_with_parent(parent_pid)
    faulthandler.enable()
    sys.setswitchinterval(0.001)  # commands should not wait long behind busy threads
    link = Link(socket.socket(fileno=link_descriptor))
    messages = link.messages()
    _, first_message = next(messages)
    boot = decode(first_message)
    assert isinstance(boot, Boot)
    directory = ActorDirectory(link.send, boot.kept, timeouts=boot.timeouts)
    directory.restarted_for = boot.cause
    top = start(boot.arguments, directory)
    signalled = threading.Event()

    def read() -> None:
        for address, data in messages:
            if not address:
                top.deliver(data)
                continue
            actor = directory.local_actors.get(address)
            if actor is None or not actor.deliver(data):
                answer_for_absent(directory, address, decode(data))

    def terminate(*_: object) -> None:
        signalled.set()
        top.deliver(encode(Stop(final=True)))

    threading.Thread(target=read, name="link-reader", daemon=True).start()
    signal.signal(signal.SIGTERM, terminate)
    exit_reason = _watch(top, directory, link, each_heartbeat)
    announce_summaries(directory, final=True)
    before_exit()
    if signalled.is_set():
        exit_reason = ExitReason("process got SIGTERM")
    link.send("", encode(exit_reason))
    link.close()
    sys.stderr.flush()
    failed = bool(exit_reason.cause)
    os._exit(int(failed))  # a stuck thread must not hold the exit up


def _watch(
    top: Actor, directory: ActorDirectory, link: Link, each_heartbeat: Callable[[], object]
) -> ExitReason:
    """Send heartbeats until the top actor has ended, or any actor is stuck."""
    watchdog = StuckWatchdog()
    while not top.ended.is_set():
        if top.ending.is_set():
            directory.changed.wait(_ENDING_POLL_S)
        else:
            directory.changed.wait(HEARTBEAT_S)
        directory.changed.clear()
        ready = top.setup_done.is_set() and not top.error
        link.send("", encode(Heartbeat(directory.statuses(), ready)))
        announce_summaries(directory)
        each_heartbeat()
        stuck = watchdog.check(directory.stuck_actors())
        if stuck is not None:
            return ExitReason(f"{stuck} is stuck")
    if top.error is None:
        return ExitReason("")
    fatal = isinstance(top.error, ConfigError | FormatError)
    return ExitReason(explain(top.error), fatal)
