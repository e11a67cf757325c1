"""The log lines that have yet to be written."""

from collections import deque
from collections.abc import Callable

MAX_HELD_BYTES = 4 << 20
_BATCH_BYTES = 64 << 10


class LogBuffer:
    """Holds lines in order, up to a limit, and counts those that did not fit. It has no lock.

    The oldest lines are kept, as they say how the trouble began. `describe_drops` makes the line
    that stands in the place of the others.
    """

    def __init__(
        self, describe_drops: Callable[[int], bytes], max_bytes: int = MAX_HELD_BYTES
    ) -> None:
        self._describe_drops = describe_drops
        self._max_bytes = max_bytes
        self._lines: deque[bytes] = deque()
        self._bytes = 0
        self._dropped = 0

    def __bool__(self) -> bool:
        return bool(self._lines)

    def add(self, line: bytes) -> None:
        is_full = self._bytes + len(line) > self._max_bytes
        if self._lines and (is_full or self._dropped):
            self._dropped += 1
        else:
            self._append(line)

    def oldest(self) -> bytes:
        """Return the next bytes to write. They stay here until `written` is called."""
        batch = bytearray()
        for line in self._lines:
            batch += line
            if len(batch) >= _BATCH_BYTES:
                break
        return bytes(batch)

    def written(self, count: int) -> None:
        """Let go of the oldest `count` bytes, which may end in mid-line."""
        self._bytes -= count
        while count:
            line = self._lines.popleft()
            if len(line) > count:
                self._lines.appendleft(line[count:])
                break
            count -= len(line)
        if self._dropped:
            self._append(self._describe_drops(self._dropped))
            self._dropped = 0

    def _append(self, line: bytes) -> None:
        self._lines.append(line)
        self._bytes += len(line)
