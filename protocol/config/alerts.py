"""The `[alerts]` table of a configuration."""

from typing import Annotated

from msgspec import Meta

from pixelyard.protocol.config.value_types import FileName, Table

ALERTS = "alerts"


class AlertsConfig(Table, frozen=True):
    """Where and when people are told of problems.

    `urls` are apprise's, and may hold passwords. `summary_at` is a time of day in UTC.
    """

    urls: Annotated[tuple[FileName, ...], Meta(max_length=16)] = ()
    after_s: Annotated[float, Meta(ge=0.1, le=7 * 86400)] = 300.0
    summary_at: Annotated[str, Meta(pattern=r"\A(([01]?[0-9]|2[0-3]):[0-5][0-9])?\Z")] = ""
    heartbeat_url: Annotated[str, Meta(max_length=1024, pattern=r"\A(https?://[!-~]+)?\Z")] = ""
    heartbeat_s: Annotated[float, Meta(ge=0.1, le=86400)] = 300.0

    def __post_init__(self) -> None:
        if not self.urls and (self.summary_at or not self.heartbeat_url):
            raise ValueError("missing key `urls`")

    def last_summary_s(self, now_s: float) -> float:
        """Return when the latest summary was due."""
        hours, minutes = map(int, self.summary_at.split(":"))
        return now_s - (now_s - 3600 * hours - 60 * minutes) % 86400
