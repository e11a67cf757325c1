"""The client's side of a camera's System V queue."""

import os
import struct
import time
from collections.abc import Generator

import sysv_ipc

from pixelyard.drivers.ipc.queue_client import SILENCE_S
from pixelyard.protocol.errors import NoAnswerError
from pixelyard.protocol.wire import queue_wire as wire

_POLL_S = 0.005


def ask(camera: int, command: str, follow: bool) -> Generator[tuple[int, str], None, None]:
    """Send a command as HOTM's clients do, and yield each (code, text) up to the final one."""
    replies = sysv_ipc.MessageQueue(None, sysv_ipc.IPC_CREX, 0o622)
    try:
        demon = sysv_ipc.MessageQueue(camera, max_message_size=65536)
        demon.send(struct.pack("<I", replies.key) + command.encode(errors="replace"), False, 1)
        deadline_s = time.monotonic() + SILENCE_S
        while time.monotonic() < deadline_s:
            try:
                body, code = replies.receive(False)
            except sysv_ipc.BusyError:
                time.sleep(_POLL_S)
                continue
            yield code, body[4:].decode(errors="replace")
            if follow and code == wire.ACCEPTED:
                while not replies.current_messages:
                    time.sleep(0.1)
                    # A demon that was stopped has removed its queue. One that was killed has not.
                    if not os.path.exists(f"/proc/{demon.last_receive_pid or 'self'}"):
                        raise NoAnswerError(f"camera {camera} has died")
            elif code != wire.MORE:
                return
            deadline_s = time.monotonic() + SILENCE_S
    except (sysv_ipc.Error, ValueError):
        pass
    finally:
        replies.remove()
    raise NoAnswerError(f"no answer from camera {camera}")
