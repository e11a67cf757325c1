"""Naming a network camera without giving away its password, which may be anywhere in its URL."""

import re

_URL = re.compile(
    r"[a-z][a-z0-9+]*://([^/?#]*@)?"
    r"(?P<address>([\w.-]+|\[[0-9a-f:.]+(%\w+)?\])(:\d{1,5})?)"
    r"(?P<rest>[/?#].*)?",
    re.IGNORECASE | re.DOTALL,
)
_UNNAMED = "the network camera"


def is_url(source: str) -> bool:
    """Whether it has a scheme, a host, and a port that is a number or absent."""
    return _URL.fullmatch(source) is not None


def public_address(url: str) -> str:
    """Return the host and port; or neither, if what looks like them could be part of a password."""
    found = _URL.fullmatch(url)
    if found is None or "@" in (found["rest"] or ""):
        return _UNNAMED
    return found["address"]


def public_source(source: str) -> str:
    """Return a camera's `source`, which may be a path or a URL, as it can be shown."""
    if ":/" in source or source.startswith("//"):  # a parameter line splits at the first colon
        return public_address(source)
    return source
