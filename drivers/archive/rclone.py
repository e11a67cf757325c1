"""One place that rclone can write to, through one long run of `rclone rcd`.

That keeps its connections open, and answers for each file apart. It listens on loopback, with a
password that is new for each run. The password and `to` are given in its environment alone.
"""

import base64
import http.client
import json
import os
import re
import secrets
import select
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pixelyard.drivers.archive import programs
from pixelyard.drivers.archive.local_files import CHUNK_BYTES, digest
from pixelyard.drivers.files.durable import sync
from pixelyard.protocol.archive import UploadConfig
from pixelyard.protocol.errors import PixelyardError, explain, one_line

_FAR = "pixelyardfar:"
_START_S = 60.0
_ANSWER_S = 300.0
_SLOWEST_BYTES_S = 500
_MAX_ERROR_CHARACTERS = 400
_FLAGS = (
    "--rc-addr=127.0.0.1:0", "--rc-serve", "--rc-job-expire-duration=1s",
    "--rc-job-expire-interval=1s", "--rc-server-read-timeout=10000h",
    "--rc-server-write-timeout=10000h", "--max-stats-groups=16", "--ask-password=false",
    "--contimeout=20s", "--timeout=60s", "--low-level-retries=2", "--buffer-size=1M",
    "--multi-thread-streams=0", "--use-json-log",
)  # fmt: skip


class RcloneError(PixelyardError):
    """rclone could not do it. The text holds no credentials."""


def config_flags(upload: UploadConfig) -> list[str]:
    return [f"--config={upload.rclone_config}"] if upload.rclone_config else []


class Rclone:
    """Owns the process, which dies with the thread that made this. Any thread may call it.

    Names are relative to `to`. `local_root` is set by `connect` if that is on this host.
    """

    def __init__(self, upload: UploadConfig) -> None:
        self.local_root: Path | None = None
        self._upload = upload
        self._port = 0
        password = secrets.token_hex(16)
        login = base64.b64encode(f"pixelyard:{password}".encode()).decode()
        self._headers = {"Authorization": f"Basic {login}", "Content-Type": "application/json"}
        self._idle: list[http.client.HTTPConnection] = []
        command = ["rclone", "rcd", *_FLAGS, *config_flags(upload)]
        if upload.bandwidth_kb_s:
            command.append(f"--bwlimit={upload.bandwidth_kb_s * 1000:.0f}B")
        environment = {
            "RCLONE_RC_USER": "pixelyard",
            "RCLONE_RC_PASS": password,
            "RCLONE_CONFIG_PIXELYARDFAR_TYPE": "alias",
            "RCLONE_CONFIG_PIXELYARDFAR_REMOTE": upload.to,
        }
        self._process = programs.start(command, "/", environment)

    def connect(self) -> None:
        self._port = self._read_port()
        threading.Thread(target=self._discard_log, name="rclone-log", daemon=True).start()
        about = self._call("operations/fsinfo", fs=_FAR)
        if about["Features"].get("IsLocal"):
            self.local_root = Path("/", about["Root"])

    def kill(self) -> None:
        """Calls that are under way then fail."""
        programs.kill_group(self._process)

    def close(self) -> None:
        self.kill()
        self._process.wait()
        while self._idle:
            self._idle.pop().close()
        if not self._port and self._process.stdout:
            self._process.stdout.close()

    def make_folder(self, name: str) -> None:
        self._call("operations/mkdir", fs=_FAR, remote=name)

    def names_in(self, folder: str) -> list[str]:
        listed = self._call("operations/list", fs=_FAR, remote=folder, opt={"filesOnly": True})
        return [item["Path"] for item in listed["list"]]

    def delete(self, name: str) -> None:
        self._call("operations/deletefile", fs=_FAR, remote=name)

    def size_of(self, name: str) -> int | None:
        """None if there is no such file."""
        item = self._stat(name)
        return int(item["Size"]) if item else None

    def md5_of(self, name: str, size: int) -> str:
        """By the far end if it can work that out, and otherwise by reading the file back."""
        item = self._stat(name, size, showHash=True, hashTypes=["md5"])
        if item and item.get("Hashes", {}).get("md5"):
            return str(item["Hashes"]["md5"]).lower()
        with self._request("GET", quote(f"/[{_FAR}]/{name}"), None, _ANSWER_S) as response:
            return digest(iter(partial(response.read, CHUNK_BYTES), b""))[0]

    def send(self, path: str, name: str, size: int) -> None:
        """It is not checked, and may be left there in part."""
        options = {"NoCheckDest": True, "IgnoreChecksum": True}
        files = {"srcFs": "/", "srcRemote": path.lstrip("/"), "dstFs": _FAR, "dstRemote": name}
        self._call("operations/copyfile", size, _config=options, **files)
        if self.local_root:  # rclone leaves that to the kernel
            sync(self.local_root / name)

    def rename(self, name: str, new_name: str, size: int, may_replace: bool) -> None:
        """Without `may_replace`, it does nothing if the new name is in use."""
        options = {"IgnoreExisting": not may_replace, "IgnoreTimes": may_replace}
        files = {"srcFs": _FAR, "srcRemote": name, "dstFs": _FAR, "dstRemote": new_name}
        self._call("operations/movefile", size, _config=options, **files)
        if self.local_root:
            sync((self.local_root / new_name).parent)

    def _stat(self, name: str, size: int = 0, **more: object) -> Any:
        options = {"filesOnly": True, "noModTime": True, "noMimeType": True, **more}
        return self._call("operations/stat", size, fs=_FAR, remote=name, opt=options)["item"]

    def _call(self, method: str, size: int = 0, **arguments: object) -> Any:
        """rclone notices an idle link itself. The limit here is for an rclone that has hung."""
        body = json.dumps(arguments | {"_group": "pixelyard"}).encode()
        with self._request(
            "POST", f"/{method}", body, _ANSWER_S + size / _SLOWEST_BYTES_S
        ) as reply:
            return json.load(reply)

    @contextmanager
    def _request(
        self, verb: str, path: str, body: bytes | None, timeout_s: float
    ) -> Iterator[http.client.HTTPResponse]:
        try:
            connection = self._idle.pop()
        except IndexError:
            connection = http.client.HTTPConnection("127.0.0.1", self._port, _ANSWER_S)
        try:
            connection.request(verb, path, body, self._headers)
            connection.sock.settimeout(timeout_s)
            with closing(connection.getresponse()) as response:
                if response.status != http.client.OK:
                    raise self._error(_field(response.read(), "error"))
                yield response
        except (OSError, ValueError, http.client.HTTPException) as error:
            connection.close()
            raise self._error(f"rclone broke off: {explain(error)}") from None
        except RcloneError:
            connection.close()
            raise
        self._idle.append(connection)

    def _read_port(self) -> int:
        log, line = self._process.stdout, b""
        assert log
        while select.select([log], [], [], _START_S)[0] and (more := log.readline()):
            line = more
            address = re.search(rb"http://127\.0\.0\.1:([0-9]+)/", line)
            if address:
                return int(address[1])
        raise self._error(f"rclone did not start: {_field(line, 'msg')}")

    def _discard_log(self) -> None:
        """It may quote credentials, and each error also comes as an answer."""
        assert self._process.stdout
        with self._process.stdout as log:
            while os.read(log.fileno(), 1 << 16):
                pass

    def _error(self, text: str) -> RcloneError:
        return RcloneError(one_line(self._upload.without_secrets(text))[:_MAX_ERROR_CHARACTERS])


def _field(data: bytes, name: str) -> str:
    try:
        return str(json.loads(data)[name])
    except (ValueError, KeyError, TypeError):
        return data.decode(errors="replace").strip()
