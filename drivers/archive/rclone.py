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
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from urllib.parse import quote

from pixelyard.drivers.archive import programs
from pixelyard.drivers.archive.local_files import CHUNK_BYTES, digest
from pixelyard.drivers.storage.durable import sync
from pixelyard.protocol.archive.config import UploadConfig
from pixelyard.protocol.errors import PixelyardError, explain, one_line

# The first to keep an SFTP link alive while the server sums a large file.
OLDEST_VERSION = (1, 58)
CALLS_AT_ONCE = 4
_FAR = "pixelyardfar:"
_START_S = 60.0
_ANSWER_S = 300.0
_SLOWEST_BYTES_S = 100
_IDLE_S = 90.0  # longer than the minute between rclone's SFTP keep-alives
_PIECE_BYTES = 128_000  # twice the most that a transfer writes between two waits for the limit
_MAX_ERROR_CHARACTERS = 400
_FLAGS = (
    "--rc-addr=127.0.0.1:0", "--rc-serve", "--rc-job-expire-duration=1s",
    "--rc-job-expire-interval=1s", "--rc-server-read-timeout=10000h",
    "--rc-server-write-timeout=10000h", "--max-stats-groups=16", "--ask-password=false",
    "--contimeout=20s", "--low-level-retries=2", "--multi-thread-streams=0", "--use-json-log",
    # A buffer is written in one go, and the link then idles until the limit has caught up.
    "--buffer-size=0",
    # A back end is shut down this long after a call last began, even if that call still runs.
    "--fs-cache-expire-duration=10000h",
)  # fmt: skip

Item = TypeVar("Item")


class RcloneError(PixelyardError):
    """rclone could not do it. The text holds no credentials."""


class NotFoundError(RcloneError):
    """The far end has no such file or folder."""


class CutOffError(RcloneError):
    """The link dropped while a file was being read back."""


class FarFile(NamedTuple):
    """A file at the far end."""

    size: int
    mtime_s: float  # 0 if the far end keeps no times
    md5: str = ""  # empty unless it was asked for, and the far end gave it


def config_flags(upload: UploadConfig) -> list[str]:
    return [f"--config={upload.rclone_config}"] if upload.rclone_config else []


def link_flags(upload: UploadConfig) -> list[str]:
    """Return the bandwidth limit, and an idle time-out that waiting for the limit cannot reach."""
    if not upload.bandwidth_kb_s:
        return [f"--timeout={_IDLE_S:.0f}s"]
    bytes_s = upload.bandwidth_kb_s * 1000
    idle_s = _IDLE_S + CALLS_AT_ONCE * _PIECE_BYTES / bytes_s
    return [f"--timeout={idle_s:.0f}s", f"--bwlimit={bytes_s:.0f}B"]


class Rclone:
    """Owns the process, which dies with the thread that made this. Any thread may call it.

    Names are relative to `to`. `connect` sets what is known of the place.
    """

    def __init__(self, upload: UploadConfig) -> None:
        self.local_root: Path | None = None  # if it is a directory of this host
        self.is_object_store = False  # it has no rename, and stores a file whole or not at all
        self.has_md5 = False
        self._wraps_another = False
        self._upload = upload
        self._port = 0
        password = secrets.token_hex(16)
        login = base64.b64encode(f"pixelyard:{password}".encode()).decode()
        self._headers = {"Authorization": f"Basic {login}", "Content-Type": "application/json"}
        self._idle: list[http.client.HTTPConnection] = []
        command = ["rclone", "rcd", *_FLAGS, *link_flags(upload), *config_flags(upload)]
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
        features = about["Features"]
        self.is_object_store = not features["Move"]
        self.has_md5 = "md5" in [name.lower() for name in about["Hashes"] or ()]
        self._wraps_another = features["UnWrap"]
        if features.get("IsLocal") and not self._wraps_another:
            self.local_root = Path("/", about["Root"])

    def kill(self) -> None:
        """End the process, so that the calls that are under way fail."""
        programs.kill_group(self._process)

    def close(self) -> None:
        self.kill()
        self._process.wait()
        while self._idle:
            self._idle.pop().close()
        if not self._port and self._process.stdout:
            self._process.stdout.close()

    def for_each(self, work: Callable[[Item], object], items: Iterable[Item]) -> None:
        """Do `work` for each item, a few at once, since each call waits for the link."""
        with ThreadPoolExecutor(CALLS_AT_ONCE, "rclone") as pool:
            list(pool.map(work, items))

    def make_folder(self, name: str) -> None:
        self._call("operations/mkdir", fs=_FAR, remote=name)

    def remove_folder(self, name: str) -> None:
        self._call("operations/rmdir", fs=_FAR, remote=name)

    def files_in(self, folder: str) -> dict[str, FarFile]:
        """Return a folder's files by name: none, if there is no such folder."""
        options = {"filesOnly": True, "noMimeType": True}
        try:
            listed = self._call("operations/list", fs=_FAR, remote=folder, opt=options)
        except NotFoundError:
            return {}
        return {item["Path"]: _far_file(item) for item in listed["list"]}

    def delete(self, name: str) -> None:
        self._call("operations/deletefile", fs=_FAR, remote=name)

    def find(self, name: str) -> FarFile | None:
        return self._stat(name)

    def find_with_md5(self, name: str, size: int) -> FarFile | None:
        """Find a file, and have the far end sum it if it can. `size` says how long to wait."""
        return self._stat(name, size, showHash=True, hashTypes=["md5"])

    def read_md5(self, name: str, size: int) -> str:
        """Read a file back, and return its MD5."""
        with self._request("GET", quote(f"/[{_FAR}]/{name}"), None, _ANSWER_S) as response:
            md5, size_read = digest(iter(partial(response.read, CHUNK_BYTES), b""))
            if size_read != size:  # rclone has sent its status by then, and can only stop short
                raise CutOffError(f"the link dropped while {name} was being checked")
        return md5

    def send(self, path: str, name: str) -> None:
        """Copy a file to a new name. It is not checked, and may be left there in part."""
        self._copy(path, name, {"NoCheckDest": True, "IgnoreChecksum": True})
        if self.local_root:  # rclone leaves that to the kernel
            sync(self.local_root / name)

    def store(self, path: str, name: str, may_replace: bool) -> None:
        """Put a file in an object store, which checks it by whatever sum it has.

        Without `may_replace`, it does nothing if the name is in use.
        """
        self._copy(path, name, _replacing(may_replace))

    def store_empty(self, name: str) -> None:
        """Put an empty file in an object store, unless the name is in use."""
        with tempfile.NamedTemporaryFile() as empty:
            self.store(empty.name, name, may_replace=False)

    def rename(self, name: str, new_name: str, size: int, may_replace: bool) -> None:
        """Rename a file. Without `may_replace`, it does nothing if the new name is in use."""
        files = {"srcFs": _FAR, "srcRemote": name, "dstFs": _FAR, "dstRemote": new_name}
        self._call("operations/movefile", size, _config=_replacing(may_replace), **files)
        if self.local_root:
            sync((self.local_root / new_name).parent)

    def stored_names(self, name: str) -> set[str]:
        """Return what a file or folder of this name may be called on the far end's own disk."""
        if self._wraps_another:
            with suppress(RcloneError):  # only crypt has this command
                encoded = self._call("backend/command", fs=_FAR, command="encode", arg=[name])
                return {name, *encoded["result"]}
        return {name}

    def _copy(self, path: str, name: str, options: dict[str, bool]) -> None:
        files = {"srcFs": "/", "srcRemote": path.lstrip("/"), "dstFs": _FAR, "dstRemote": name}
        self._call("operations/copyfile", os.path.getsize(path), _config=options, **files)

    def _stat(self, name: str, size: int = 0, **more: object) -> FarFile | None:
        options = {"filesOnly": True, "noMimeType": True, **more}
        item = self._call("operations/stat", size, fs=_FAR, remote=name, opt=options)["item"]
        return _far_file(item) if item else None

    def _call(self, method: str, size: int = 0, **arguments: object) -> Any:
        """Call one of rclone's methods, and return its answer.

        rclone notices an idle link itself. The limit here is for an rclone that has hung.
        """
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
                    kind = RcloneError
                    if response.status == http.client.NOT_FOUND:
                        kind = NotFoundError
                    raise self._error(_field(response.read(), "error"), kind)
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
        """Read and drop rclone's log. It may quote credentials, and errors also come as answers."""
        assert self._process.stdout
        with self._process.stdout as log:
            while os.read(log.fileno(), 1 << 16):
                pass

    def _error(self, text: str, kind: type[RcloneError] = RcloneError) -> RcloneError:
        return kind(one_line(self._upload.without_secrets(text))[:_MAX_ERROR_CHARACTERS])


def _replacing(may_replace: bool) -> dict[str, bool]:
    return {"IgnoreExisting": not may_replace, "IgnoreTimes": may_replace}


def _far_file(item: dict[str, Any]) -> FarFile:
    mtime_s = datetime.fromisoformat(item["ModTime"]).timestamp() if item["ModTime"] else 0.0
    return FarFile(item["Size"], mtime_s, item.get("Hashes", {}).get("md5", "").lower())


def _field(data: bytes, name: str) -> str:
    try:
        return str(json.loads(data)[name])
    except (ValueError, KeyError, TypeError):
        return data.decode(errors="replace").strip()
