"""The client's side of the POSIX queue gateway. `send` imports this, so its imports are few."""

from __future__ import annotations

import os
import select

import posix_ipc

from pixelyard.protocol.errors import CommandError, NoAnswerError
from pixelyard.protocol.wire import queue_wire as wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

SILENCE_S = 2.0
_REPLY_DEPTH = 4
_LEAVE_S = 0.2


def ask(
    name: str, command: str, follow: bool = False, silence_s: float = SILENCE_S
) -> Generator[tuple[int, str], None, None]:
    """Send a command and yield each (code, text) up to the final one.

    With `follow`, go on past ACCEPTED: to the end of a collection, or through events.
    """
    if len(command.encode(errors="replace")) > wire.MAX_COMMAND_BYTES:
        raise CommandError(f"command is longer than the limit of {wire.MAX_COMMAND_BYTES} bytes")
    server = _open_server(name)
    replies, ended = None, False
    try:
        replies = _open_replies(name, server.mqd)
        for packet in wire.packets(command, reply=replies.name, pid=os.getpid(), follow=follow):
            server.send(packet, silence_s)
        text = b""
        arrival = select.poll()
        arrival.register(replies.mqd, select.POLLIN)
        while True:
            if not arrival.poll(silence_s * 1e3):  # unlike `receive`, this outlasts a signal
                raise posix_ipc.BusyError
            piece, fields = wire.unpack(replies.receive(0)[0])
            text += piece
            if not fields.get("more"):
                code = int(str(fields.get("code")))
                ended = code in wire.FINAL_CODES and not (follow and code == wire.ACCEPTED)
                yield code, text.decode(errors="replace")
                if ended:
                    return
                text = b""
    except posix_ipc.BusyError:
        raise NoAnswerError(f"no answer from {name} for {silence_s:g} s") from None
    finally:
        if replies is not None:
            _leave(server, replies, ended)
        server.close()


def _leave(server: posix_ipc.MessageQueue, replies: posix_ipc.MessageQueue, ended: bool) -> None:
    try:  # noqa: SIM105 (contextlib is slow to import)
        replies.unlink()
    except posix_ipc.ExistentialError:  # the gateway has done it
        pass
    replies.close()
    try:
        if not ended:
            server.send(wire.packets("", reply=replies.name, leave=True)[0], _LEAVE_S)
    except posix_ipc.BusyError:
        pass


def _open_server(name: str) -> posix_ipc.MessageQueue:
    try:
        return posix_ipc.MessageQueue(wire.ipc_name(name, "commands"), read=False)
    except posix_ipc.ExistentialError:
        raise NoAnswerError(f"no pixelyard named {name} is running") from None
    except posix_ipc.PermissionsError:
        raise NoAnswerError(f"this user is not in the group that may command {name}") from None


def _open_replies(name: str, server: int) -> posix_ipc.MessageQueue:
    try:
        replies = posix_ipc.MessageQueue(
            wire.ipc_name(name, "reply", os.urandom(8).hex()),
            posix_ipc.O_CREX,
            max_messages=_REPLY_DEPTH,
            max_message_size=wire.PACKET_BYTES,
        )
    except (OSError, posix_ipc.Error) as error:
        raise NoAnswerError(f"cannot make a reply queue (see ulimit -q): {error}") from None
    owner = os.fstat(server)
    if owner.st_uid != os.geteuid():  # the gateway is another user, so let its group reply
        os.fchown(replies.mqd, -1, owner.st_gid)
        os.fchmod(replies.mqd, 0o660)
    return replies
