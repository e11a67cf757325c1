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
from pixelyard.actors.otp.exchange import Exchange
from pixelyard.actors.otp.process import BEAT_S
from pixelyard.drivers.ipc.lifetime import die_with_parent
from pixelyard.drivers.ipc.link import Link
from pixelyard.protocol.codec import Message, decode, encode
from pixelyard.protocol.errors import ConfigError, FormatError, explain
from pixelyard.protocol.messages import Boot, Farewell, Heartbeat, Stop


def host(
    start: Callable[[bytes, Exchange], Actor], bounce: Callable[[Exchange, str, Message], object]
) -> NoReturn:
    """Run the actor that `start` launches from the boot arguments, and exit when it ends.

    `bounce` gets each message that found nobody, which its sender has no way of knowing.
    """
    die_with_parent(int(sys.argv[2]))
    faulthandler.enable()
    sys.setswitchinterval(0.001)  # commands should not wait long behind busy threads
    link = Link(socket.socket(fileno=int(sys.argv[1])))
    messages = link.messages()
    boot = decode(next(messages)[1])
    assert isinstance(boot, Boot)
    exchange = Exchange(link.send, boot.kept)
    exchange.restarted_for = boot.cause
    top = start(boot.arguments, exchange)
    signalled = threading.Event()

    def read() -> None:
        for address, data in messages:
            if not address:
                top.deliver(data)
            elif not ((resident := exchange.residents.get(address)) and resident.deliver(data)):
                bounce(exchange, address, decode(data))

    def terminate(*_: object) -> None:
        signalled.set()
        top.deliver(encode(Stop(final=True)))

    threading.Thread(target=read, name="link-reader", daemon=True).start()
    signal.signal(signal.SIGTERM, terminate)
    farewell = _watch(top, exchange, link)
    if signalled.is_set():
        farewell = Farewell("process got SIGTERM")
    link.send("", encode(farewell))
    link.close()
    sys.stderr.flush()
    os._exit(1 if farewell.cause else 0)  # a stuck thread must not hold the exit up


def _watch(top: Actor, exchange: Exchange, link: Link) -> Farewell:
    suspects: set[str] = set()
    while not top.ended.is_set():
        exchange.changed.wait(0.02 if top.ending.is_set() else BEAT_S)
        exchange.changed.clear()
        ready = top.settled.is_set() and not top.error
        link.send("", encode(Heartbeat(exchange.statuses(), ready)))
        stuck = {name for name, actor in exchange.residents.copy().items() if actor.stuck()}
        if stuck & suspects:  # twice running, so not merely a pause of the whole process
            return Farewell(f"{min(stuck & suspects)} is stuck")
        suspects = stuck
    if top.error is None:
        return Farewell("")
    return Farewell(explain(top.error), isinstance(top.error, ConfigError | FormatError))
