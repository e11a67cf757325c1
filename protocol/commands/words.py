"""Splitting and joining commands, which are Tcl lists: words grouped by braces or double quotes."""

import re

from pixelyard.protocol.errors import CommandError

MAX_NESTING = 8
_SPACE = " \t\r\n"
_SPECIAL = re.compile(r'([\s{}"\\])')


def split_words(text: str) -> list[str]:
    """Split a Tcl list. Nothing is substituted; a backslash makes the next character plain."""
    words: list[str] = []
    at = 0
    while True:
        while at < len(text) and text[at] in _SPACE:
            at += 1
        if at == len(text):
            return words
        if text[at] == "{":
            word, at = _braced(text, at)
        elif text[at] == '"':
            word, at = _until(text, at + 1, '"')
            if at == len(text):
                raise CommandError("a quote is never closed")
            at += 1
        else:
            word, at = _until(text, at, _SPACE)
        if at < len(text) and text[at] not in _SPACE:
            raise CommandError(f"a space must follow a closing brace or quote, not {text[at]!r}")
        words.append(word)


def join_words(words: list[str]) -> str:
    """Join words into a Tcl list, from which `split_words` gives them back."""
    return " ".join(_quoted(word) for word in words)


def _quoted(word: str) -> str:
    if word and not _SPECIAL.search(word):
        return word
    try:
        if _braced("{" + word + "}", 0) == (word, len(word) + 2):
            return "{" + word + "}"
    except CommandError:
        pass
    return _SPECIAL.sub(r"\\\1", word)


def _braced(text: str, start: int) -> tuple[str, int]:
    depth = 0
    at = start
    while at < len(text):
        if text[at] == "\\":
            at += 1
        elif text[at] == "{":
            depth += 1
            if depth > MAX_NESTING:
                raise CommandError(f"braces nest deeper than the limit of {MAX_NESTING}")
        elif text[at] == "}":
            depth -= 1
            if depth == 0:
                return text[start + 1 : at], at + 1
        at += 1
    raise CommandError("a brace is never closed")


def _until(text: str, at: int, stops: str) -> tuple[str, int]:
    letters = []
    while at < len(text) and text[at] not in stops:
        if text[at] == "\\" and at + 1 < len(text):
            at += 1
        letters.append(text[at])
        at += 1
    return "".join(letters), at
