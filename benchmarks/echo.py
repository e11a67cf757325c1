"""The least that a ping can cost here: a process that only echoes one POSIX queue to another."""

import ctypes
import subprocess
import sys
from contextlib import contextmanager

import posix_ipc


@contextmanager
def echo():
    """Yields a function that makes one round trip."""
    out, back = queues = [
        posix_ipc.MessageQueue(None, posix_ipc.O_CREX, max_messages=1, max_message_size=64)
        for _ in range(2)
    ]
    for queue in queues:
        queue.unlink()
    ends = [queue.mqd for queue in queues]
    with subprocess.Popen([sys.executable, __file__, *map(str, ends)], pass_fds=ends) as process:
        try:
            yield lambda: (out.send(b"ping"), back.receive(10))
        finally:
            process.kill()
            out.close(), back.close()


if __name__ == "__main__":
    libc, text = ctypes.CDLL("librt.so.1"), ctypes.create_string_buffer(64)
    source, target = map(int, sys.argv[1:])
    while (size := libc.mq_receive(source, text, 64, None)) >= 0:
        libc.mq_send(target, text, size, 0)
