"""One attempt to send a message to an alert URL: what is asked, and how it went.

A URL may have several recipients. Each is known by an id that shows nothing of the URL.
"""

from typing import Literal

from msgspec import Struct

WHOLE_URL = ""  # the recipient of a URL that has no others, or that fails before it comes to them


class Notice(Struct, frozen=True):
    """One message for people."""

    level: Literal["failure", "warning", "success", "info"]  # as apprise names them
    title: str
    body: str


class Receipt(Struct, frozen=True):
    """A recipient has taken one piece of a message."""

    recipient: str  # its id, or WHOLE_URL
    piece: int = 1  # from 1; only a message that is split has several


class Attempt(Struct, frozen=True):
    """A request to send a notice to one URL."""

    notice: Notice
    receipts: frozenset[Receipt] = frozenset()  # pieces that are not to be sent again
    skip: frozenset[str] = frozenset()  # the ids of recipients that are to be sent nothing


class Failure(Struct, frozen=True):
    """Why a recipient did not take a message."""

    reason: str  # for people
    is_refusal: bool = False  # the message may be to blame; if not, the link or service is down
    name: str = ""  # the recipient's, safe to show; empty for a whole URL

    def recipient_at(self, url_name: str) -> str:
        """Name the recipient for people."""
        return f"{self.name} at {url_name}" if self.name else url_name


class Outcome(Struct, frozen=True):
    """How an attempt went."""

    receipts: frozenset[Receipt] = frozenset()  # the new ones
    failures: dict[str, Failure] = {}  # by the recipient's id
    skipped: frozenset[str] = frozenset()  # the ids of those that were not tried
