"""Warnings about a link, which would otherwise come at every retry."""

import time

from pixelyard.actors.otp.actor import Actor

_REPEAT_S = 600.0
_MAX_KINDS = 100


class LinkWarnings:
    """Announces each warning that it is called with, at most once in ten minutes.

    Any thread may call it.
    """

    def __init__(self, actor: Actor) -> None:
        self._actor = actor
        self._warned_at_s: dict[str, float] = {}

    def __call__(self, text: str) -> None:
        now_s = time.monotonic()
        self._warned_at_s = {
            warning: at_s
            for warning, at_s in self._warned_at_s.copy().items()
            if now_s - at_s < _REPEAT_S
        }
        if text not in self._warned_at_s and len(self._warned_at_s) < _MAX_KINDS:
            self._warned_at_s[text] = now_s
            self._actor.event("link", text, "error")
