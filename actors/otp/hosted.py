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
from pixelyard.actors.otp.process import BEAT_S
from pixelyard.drivers.ipc.lifetime import die_with_parent
from pixelyard.drivers.ipc.link import Link
from pixelyard.protocol.codec import Message, decode, encode
from pixelyard.protocol.errors import ConfigError, FormatError, explain
from pixelyard.protocol.messages import Boot, ExitReason, Heartbeat, Stop


def host(
    start: Callable[[bytes, ActorDirectory], Actor],
    answer_for_absent: Callable[[ActorDirectory, str, Message], object],
) -> NoReturn:
    """Run the actor that `start` launches from the boot arguments, and exit when it ends.

    `answer_for_absent` gets each message that found nobody, which its sender has no way of knowing.
    """
    die_with_parent(int(sys.argv[2]))
    faulthandler.enable()
    sys.setswitchinterval(0.001)  # commands should not wait long behind busy threads
    link = Link(socket.socket(fileno=int(sys.argv[1])))
    messages = link.messages()
    boot = decode(next(messages)[1])
    assert isinstance(boot, Boot)
    directory = ActorDirectory(link.send, boot.kept)
    directory.restarted_for = boot.cause
    top = start(boot.arguments, directory)
    signalled = threading.Event()

    def read() -> None:
        for address, data in messages:
            if not address:
                top.deliver(data)
            elif not (
                (local_actor := directory.local_actors.get(address)) and local_actor.deliver(data)
            ):
                answer_for_absent(directory, address, decode(data))

    def terminate(*_: object) -> None:
        signalled.set()
        top.deliver(encode(Stop(final=True)))

    threading.Thread(target=read, name="link-reader", daemon=True).start()
    signal.signal(signal.SIGTERM, terminate)
    exit_reason = _watch(top, directory, link)
    if signalled.is_set():
        exit_reason = ExitReason("process got SIGTERM")
    link.send("", encode(exit_reason))
    link.close()
    sys.stderr.flush()
    os._exit(1 if exit_reason.cause else 0)  # a stuck thread must not hold the exit up


def _watch(top: Actor, directory: ActorDirectory, link: Link) -> ExitReason:
    suspects: set[str] = set()
    while not top.ended.is_set():
        directory.changed.wait(0.02 if top.ending.is_set() else BEAT_S)
        directory.changed.clear()
        ready = top.setup_done.is_set() and not top.error
        link.send("", encode(Heartbeat(directory.statuses(), ready)))
        stuck = {name for name, actor in directory.local_actors.copy().items() if actor.stuck()}
        if stuck & suspects:  # twice running, so not merely a pause of the whole process
            return ExitReason(f"{min(stuck & suspects)} is stuck")
        suspects = stuck
    if top.error is None:
        return ExitReason("")
    return ExitReason(explain(top.error), isinstance(top.error, ConfigError | FormatError))
