"""The names of all the files that a sequence has written."""

import json
import zlib
from collections import deque
from collections.abc import Iterable

from pixelyard.protocol.array.commands import FILES_PER_REPLY


class FileList:
    """A list of file names, in pages.

    Full pages are kept compressed, at a few bytes a name, since a sequence may run for weeks.
    """

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._full_pages: list[bytes] = []
        self._last_page: list[str] = []
        self._latest: deque[str] = deque(maxlen=FILES_PER_REPLY)
        self.extend(names)

    def __len__(self) -> int:
        return FILES_PER_REPLY * len(self._full_pages) + len(self._last_page)

    def extend(self, names: Iterable[str]) -> None:
        for name in names:
            self._latest.append(name)
            self._last_page.append(name)
            if len(self._last_page) == FILES_PER_REPLY:
                self._full_pages.append(zlib.compress(json.dumps(self._last_page).encode()))
                self._last_page = []

    def latest(self) -> list[str]:
        """Return the latest names, as many as fit one reply."""
        return list(self._latest)

    def page(self, number: int) -> list[str]:
        """Return one page of names, counting from 1. A page beyond the last is empty."""
        if number <= len(self._full_pages):
            return list(json.loads(zlib.decompress(self._full_pages[number - 1])))
        if number == len(self._full_pages) + 1:
            return list(self._last_page)
        return []
