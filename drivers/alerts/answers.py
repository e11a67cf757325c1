"""Telling an outage from a refusal, by the HTTP and SMTP answers that apprise keeps to itself."""

import smtplib
from collections.abc import Callable
from typing import Any

_HTTP_TRY_LATER = (408, 425, 429, 502, 503, 504)


class Answers:
    """What the far end has said since `clear`."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._has_outage = self._has_refusal = False

    @property
    def is_outage(self) -> bool:
        """Whether the link failed or the service said to try later, and nothing was refused."""
        return self._has_outage and not self._has_refusal

    def note_http_status(self, status: int) -> None:
        if status in _HTTP_TRY_LATER:
            self._has_outage = True
        elif status >= 400:
            self._has_refusal = True

    def note_smtp_code(self, code: int) -> None:
        if code >= 500:
            self._has_refusal = True
        elif code >= 400:
            self._has_outage = True

    def listen(self) -> None:
        """Wrap the HTTP and SMTP clients for good. Only the sender's own process may do this."""
        import requests

        self._wrap(requests.Session, "send", lambda reply: self.note_http_status(reply.status_code))
        self._wrap(smtplib.SMTP, "getreply", lambda reply: self.note_smtp_code(reply[0]))
        for method in ("connect", "send"):
            self._wrap(smtplib.SMTP, method, lambda _: None)

    def _wrap(self, client: type, method: str, note: Callable[[Any], None]) -> None:
        original = getattr(client, method)

        def wrapped(*arguments: Any, **options: Any) -> Any:
            try:
                reply = original(*arguments, **options)
            except OSError as error:
                # requests raises errors that are both of these for what it cannot encode.
                self._has_outage |= not isinstance(error, ValueError)
                raise
            note(reply)
            return reply

        setattr(client, method, wrapped)
