"""Warnings about a link, which would otherwise come at every retry."""

import time

from pixelyard.actors.otp.actor import Actor

_REPEAT_S = 600.0
_MAX_KINDS = 100


class LinkWarnings:
    def __init__(self, actor: Actor) -> None:
        self._actor = actor
        self._said: dict[str, float] = {}

    def __call__(self, text: str) -> None:
        now_s = time.monotonic()
        self._said = {
            said: at_s for said, at_s in self._said.copy().items() if now_s - at_s < _REPEAT_S
        }
        if text not in self._said and len(self._said) < _MAX_KINDS:
            self._said[text] = now_s
            self._actor.event("link", text, "error")
