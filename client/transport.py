"""How a session reaches its pixelyard."""

from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Any, Protocol

from numpy.typing import NDArray

from pixelyard.protocol.jobs.history import History, Query

# Each reply's code and text, as in `queue_wire`. While a command waits, one comes twice a second.
Replies = Generator[tuple[int, str], None, None]
Image = tuple[NDArray[Any], dict[str, Any]]


class Transport(Protocol):
    """The calls by which a session reaches pixelyard.

    It holds nothing open between calls, and threads may share it.

    Silence raises NoAnswerError. A refusal is a REFUSED reply, or else raises CommandError.
    """

    def ask(self, command: str) -> Replies:
        """Send a command, and yield its replies up to the final one."""

    def collect(self, add_command: str, pixels: bytes) -> Replies:
        """Send an `add` and its pixels, and yield the replies up to the collection's end.

        The first is ACCEPTED, once the camera has the command and all the pixels.
        """

    def events(self) -> Replies:
        """Yield ACCEPTED, and then every event."""

    def report(self) -> dict[str, Any]:
        """Return the status report."""

    def health(self) -> dict[str, Any]:
        """Return the report's `health`. A system that does not answer is one more problem."""

    def history(self, query: Query) -> History:
        """Answer a query, however many pages it takes."""

    def frames(self, instrument: str, timeout_s: float) -> Iterator[Image]:
        """Yield live images, until none has come for `timeout_s`."""

    def opened(self, path: Path, instrument: str) -> AbstractContextManager[IO[bytes]]:
        """Open a real file with the contents of one that the instrument has just written."""

    def copy(self, path: Path, node: str, to: IO[bytes]) -> None:
        """Write the whole of a node's file to `to`, or raise."""
