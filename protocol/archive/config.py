"""The tables `[[upload]]`, `[hook]` and `[retention]`."""

import hashlib
import re
from typing import Annotated

from msgspec import Meta

from pixelyard.protocol.config.value_types import Table, Text
from pixelyard.protocol.jobs.kinds import JobKind

UPLOAD = "upload"  # the actor, and the process that it shares with the hook and retention
STAGING = ".pixelyard-partial"  # at the top of every archive, which it also marks as one
KINDS_BY_PRIORITY: tuple[JobKind, ...] = (
    "products", "planview", "stack", "sequence", "script", "raw",
)  # fmt: skip

_TIME = r"([01][0-9]|2[0-3]):[0-5][0-9]"
_VALUE = r"""(?:"(?:[^"]|"")*"|'(?:[^']|'')*'|[^,:"'][^,:]*|)"""
_PARAMETER = re.compile(rf",(\w+)(?:=({_VALUE}))?")
_REMOTE = re.compile(rf"(?P<name>:?[\w.+@ -]+)(?P<parameters>(?:,\w+(?:={_VALUE})?)*):")
_NOT_SECRET = ("host", "port", "url", "endpoint", "provider", "region", "vendor")
_URL_SECRETS = re.compile(r"(?<=://)[^/\s]*@|(?<=\?)[^\s\"']+")
_SHORTEST_SECRET = 3

Seconds = Annotated[float, Meta(ge=0.01, le=1e8)]


class UploadConfig(Table, frozen=True):
    """One place that files are sent to. `to` may hold credentials, so show only `label`."""

    to: Annotated[str, Meta(min_length=1, max_length=8192, pattern=r"\A[^\x00-\x1f]*\Z")]
    kinds: Annotated[tuple[JobKind, ...], Meta(min_length=1, max_length=16)] = KINDS_BY_PRIORITY
    bandwidth_kb_s: Annotated[float, Meta(ge=1, le=1e8)] | None = None
    hours: Text = ""
    rclone_config: Text = ""
    retry_s: Seconds = 30.0
    late_s: Seconds = 86_400.0

    def __post_init__(self) -> None:
        if self.hours and not re.fullmatch(rf"{_TIME}-({_TIME}|24:00)", self.hours):
            raise ValueError('hours must be like "22:00-06:00"')
        if self.hours and self.hours[:5] == self.hours[6:]:
            raise ValueError("hours must not end when they begin")
        if len(set(self.kinds)) < len(self.kinds):
            raise ValueError("kinds names a kind twice")
        if not self.is_local and (not _REMOTE.match(self.to) or re.match(r"\w+://", self.to)):
            raise ValueError("to must be a path, REMOTE:PATH or an rclone connection string")

    @property
    def is_local(self) -> bool:
        """Whether `to` is a path. As in rclone, a remote's name comes before any slash."""
        return not re.match(r"[^/]*:", self.to) and not _REMOTE.match(self.to)

    @property
    def remote(self) -> str:
        """Its name in rclone's configuration, or `:BACKEND`. Empty for a path."""
        found = _REMOTE.match(self.to)
        return found["name"] if found else ""

    @property
    def label(self) -> str:
        """The form of `to` that is safe to show: without a remote's parameters."""
        found = _REMOTE.match(self.to)
        if found is None:
            return self.to
        return f"{found['name']}:{self.to[found.end() :]}"

    @property
    def key(self) -> str:
        """What the catalogue calls it. Any change to `to` makes it another place."""
        return hashlib.sha256(self.to.encode()).hexdigest()[:12]

    def is_open(self, now_s: float) -> bool:
        """Whether a file may be started at that time."""
        if not self.hours:
            return True
        start, end = (int(time[:2]) * 60 + int(time[3:]) for time in self.hours.split("-"))
        minute = now_s % 86_400 / 60
        if start < end:
            return start <= minute < end
        return minute >= start or minute < end

    def without_secrets(self, text: str) -> str:
        """Return a message of rclone's with this upload's credentials hidden."""
        text = text.replace(self.to, self.label)
        found = _REMOTE.match(self.to)
        for name, quoted in _PARAMETER.findall(found["parameters"] if found else ""):
            value = quoted.strip("\"'")
            if name not in _NOT_SECRET and len(value) >= _SHORTEST_SECRET:
                for form in (value, value.replace("''", "'"), value.replace('""', '"')):
                    text = text.replace(form, "***")
        return _URL_SECRETS.sub("***", text)


class HookConfig(Table, frozen=True):
    """The operator's program, which is given each finished job's files."""

    command: Annotated[tuple[Text, ...], Meta(min_length=1, max_length=256)]
    timeout_s: Seconds = 60.0


class RetentionConfig(Table, frozen=True):
    """When files are deleted."""

    days: dict[JobKind, Annotated[float, Meta(ge=0, le=1e6)]] = {}
    free_mb: Annotated[float, Meta(ge=0, le=1e12)] = 0.0
    without_upload: bool | Annotated[tuple[JobKind, ...], Meta(max_length=16)] = False
    dry_run: bool = False
    every_s: Seconds = 60.0
    delete_found: bool = False

    def __post_init__(self) -> None:
        if not self.days and not self.free_mb:
            raise ValueError("give days, free_mb or both")
        if self.delete_found and not self.without_upload:
            raise ValueError("delete_found needs without_upload")

    def may_lose(self, kind: str) -> bool:
        """Whether files of that kind may be deleted though no archive has them."""
        if isinstance(self.without_upload, bool):
            return self.without_upload
        return kind in self.without_upload
