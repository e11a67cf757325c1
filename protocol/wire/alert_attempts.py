"""One attempt to send a message to an alert URL: what is asked, and how it went.

A URL may have several recipients. Each is known by an id that shows nothing of the URL.
"""

from typing import Literal

from msgspec import Struct

WHOLE_URL = ""  # the recipient of a URL that has no others, or that fails before it comes to them


class Notice(Struct, frozen=True):
    """One message for people. `level` is one of apprise's."""

    level: Literal["failure", "warning", "success", "info"]
    title: str
    body: str


class Receipt(Struct, frozen=True):
    """A recipient has taken this piece of a message. Only a message that is split has several."""

    recipient: str
    piece: int = 1


class Attempt(Struct, frozen=True):
    """Send `notice`, but no piece that has a receipt, and nothing to the recipients in `skip`."""

    notice: Notice
    receipts: frozenset[Receipt] = frozenset()
    skip: frozenset[str] = frozenset()


class Failure(Struct, frozen=True):
    """Why a recipient did not take a message. `name` is safe to show, and empty for a whole URL.

    With `is_refusal`, the message may be to blame. Without, the link or the service is down.
    """

    reason: str
    is_refusal: bool = False
    name: str = ""

    def recipient_at(self, url_name: str) -> str:
        """Name the recipient for people."""
        return f"{self.name} at {url_name}" if self.name else url_name


class Outcome(Struct, frozen=True):
    """An attempt's new receipts, its failures by recipient, and who was skipped."""

    receipts: frozenset[Receipt] = frozenset()
    failures: dict[str, Failure] = {}
    skipped: frozenset[str] = frozenset()
