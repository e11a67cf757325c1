"""`rclone serve` on loopback, behind a link that can be cut."""

import socket
import subprocess
import threading
from contextlib import suppress

from support import free_port, need, until

PASSWORD = "sesame-4-the-archive"


class Archive:
    """`to` leads to `root`/site.

    The link stalls once `stall_after` bytes have gone up it, and breaks each connection down which
    more than `drop_after` have come.
    """

    def __init__(self, directory, protocol, dir_cache_s=0):
        self.root = directory / "far"
        self.site = self.root / "site"
        self.site.mkdir(parents=True, exist_ok=True)
        self.stall_after, self.sent = None, 0
        self.drop_after, self.received = None, 0
        self.stalled = threading.Event()
        self._port, self._sockets = free_port(), []
        self._changing_sockets = threading.Lock()
        self._command = [
            need("rclone"), "serve", protocol, self.root, f"--addr=127.0.0.1:{self._port}",
            f"--config={directory}/none.conf", f"--cache-dir={directory}/cache",
            f"--dir-cache-time={dir_cache_s}s", "--user=station", "--log-level=ERROR",
        ]  # fmt: skip
        self._listener = socket.create_server(("127.0.0.1", 0))
        port = self._listener.getsockname()[1]
        obscured = subprocess.check_output(["rclone", "obscure", PASSWORD], text=True).strip()
        self.secret = obscured
        address = f"host=127.0.0.1,port={port}"
        if protocol == "webdav":
            address = f"url='http://127.0.0.1:{port}/'"
        self.to = f":{protocol},{address},user=station,pass={obscured}:site"
        threading.Thread(target=self._accept, daemon=True).start()
        self.start()

    def start(self):
        environment = {"RCLONE_PASS": PASSWORD, "HOME": "/", "GOMAXPROCS": "1"}
        self.server = subprocess.Popen(self._command, env=environment)

        def listens():
            with socket.socket() as trial:
                return trial.connect_ex(("127.0.0.1", self._port)) == 0

        until(listens)

    def kill(self):
        self.server.kill()
        self.server.wait()

    def stall(self, after_bytes):
        self.stalled.clear()
        self.stall_after = self.sent + after_bytes

    def cut(self, stall_after_bytes=None):
        """Break every connection. New ones wait for that, and then work."""
        with self._changing_sockets:
            while self._sockets:
                with suppress(OSError), self._sockets.pop() as each:
                    each.shutdown(socket.SHUT_RDWR)
            self.stall_after = None
            if stall_after_bytes:
                self.stall(stall_after_bytes)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()
        self.kill()

    def _accept(self):
        with suppress(OSError):  # the listener has closed
            while True:
                near, _ = self._listener.accept()
                with self._changing_sockets, suppress(OSError):
                    self._join_to_server(near)

    def _join_to_server(self, near):
        far = socket.socket()
        self._sockets += [near, far]
        if far.connect_ex(("127.0.0.1", self._port)):
            near.shutdown(socket.SHUT_RDWR)
            return
        for ends in ((near, far, True), (far, near, False)):
            ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink, is_upward):
        carried = 0
        with suppress(OSError):
            while data := source.recv(1 << 16):
                carried += len(data)
                self.received += len(data) * (not is_upward)
                if not is_upward and self.drop_after and carried > self.drop_after:
                    break
                self.sent += len(data) * is_upward
                if is_upward and self.stall_after and self.sent > self.stall_after:
                    self.stalled.set()
                    return
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


def visible(root):
    """The content of each file in an archive, by its name there."""
    files = {}
    for path in root.rglob("*"):
        name = str(path.relative_to(root))
        if not name.startswith(".pixelyard-partial") and path.is_file():
            files[name] = path.read_bytes()
    return files
