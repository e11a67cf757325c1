"""Whether this host could upload, run the hook and delete as a configuration says."""

import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pixelyard.drivers.archive.rclone import OLDEST_VERSION, config_flags
from pixelyard.drivers.archive.territory import is_data_dir, own_directories
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.archive.config import UploadConfig
from pixelyard.protocol.config.limits import KeyProblem
from pixelyard.protocol.config.system import Config

_ASK_S = 20


def archive_problems(config: Config) -> Iterator[KeyProblem]:
    """Yield what is wrong with the tables for upload, the hook and retention.

    No far end is contacted: one that is down now may come right.
    """
    for at, upload in enumerate(config.upload):
        if upload.to in [earlier.to for earlier in config.upload[:at]]:
            yield ["upload", at, "to"], "another [[upload]] goes to the same place"
        for key, text in _upload_problems(config, upload):
            yield ["upload", at, key], text
    if config.hook and not shutil.which(config.hook.command[0]):
        yield ["hook", "command"], f"{config.hook.command[0]!r} is not a program that can be run"
    retention = config.retention
    if retention and not config.upload and not retention.without_upload:
        yield ["retention"], "it could delete nothing: add an [[upload]], or without_upload = true"


def version_problem(said: str) -> str:
    """Return why the rclone that printed this version cannot serve, or else nothing."""
    found = re.match(r"rclone v?([0-9]+)\.([0-9]+)", said)
    if found is None or (int(found[1]), int(found[2])) >= OLDEST_VERSION:
        return ""
    needed = ".".join(map(str, OLDEST_VERSION))
    return f"rclone {found[1]}.{found[2]} is too old: it needs version {needed} or later"


def retention_warnings(config: Config) -> Iterator[str]:
    """Yield what [retention] asks for and could never do."""
    rules = config.retention
    if rules is None:
        return
    for kind in rules.days:
        if not config.uploads_of(kind) and not rules.may_lose(kind):
            yield f"{kind} files are never deleted: no [[upload]] takes them; see without_upload"
    places: dict[int, tuple[Path, int]] = {}
    for directory in map(Path, own_directories(config)):
        with suppress(OSError):  # an absent disk has a warning of its own
            check_mounted(config, directory)
            place = next(path for path in (directory, *directory.parents) if path.exists())
            places.setdefault(place.stat().st_dev, (directory, shutil.disk_usage(place).total))
    for directory, size in places.values():
        if rules.free_mb * 1e6 >= size:
            yield (
                f"free_mb is {rules.free_mb:.0f}, and the whole disk of {directory} holds only "
                f"{size / 1e6:.0f} MB: every file would be deleted as soon as it may be"
            )


def _upload_problems(config: Config, upload: UploadConfig) -> Iterator[tuple[str, str]]:
    if not shutil.which("rclone"):
        yield "to", "it needs rclone: apt install rclone"
    elif upload.rclone_config and not os.path.isfile(upload.rclone_config):
        yield "rclone_config", f"{upload.rclone_config} is not a file"
    elif problem := version_problem(_ask(upload, "version") or ""):
        yield "to", problem
    elif upload.is_local:
        if is_data_dir(config, Path(upload.to)):
            yield "to", f"{upload.to} is within data_dir"
        elif os.path.isfile(upload.to):
            yield "to", f"{upload.to} is not a directory"
    elif upload.remote.startswith(":"):
        if _ask(upload, "help", "backend", upload.remote[1:]) is None:
            yield "to", f"rclone has no backend called {upload.remote[1:]}"
    else:
        remotes = _ask(upload, "listremotes")
        if remotes is None:
            yield "rclone_config", "rclone cannot read its configuration"
        elif f"{upload.remote}:".lower() not in remotes.lower().splitlines():
            yield "to", f"rclone has no remote called {upload.remote}; see rclone_config"


def _ask(upload: UploadConfig, *words: str) -> str | None:
    command = ["rclone", *words, "--ask-password=false", *config_flags(upload)]
    try:
        said = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_ASK_S, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return said.stdout.decode(errors="replace")
