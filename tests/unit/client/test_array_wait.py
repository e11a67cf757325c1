from pathlib import Path

import pytest

from pixelyard.actors.array.acquire.file_list import FileList
from pixelyard.client import Array, CommandError
from pixelyard.protocol.array.commands import FILES_PER_REPLY
from pixelyard.protocol.commands.words import join_words
from pixelyard.protocol.wire.queue_wire import ACCEPTED, FILE


class FinishedArray:
    """A transport to an array that has written these files."""

    def __init__(self, names, is_restarted=False):
        self._files = FileList(names)
        self._is_restarted = is_restarted

    def ask(self, command):
        _, verb, *page = command.split()
        if verb == "files":
            yield ACCEPTED, join_words(self._files.page(int(*page)))
            return
        yield from ((FILE, name) for name in self._files.latest())
        if self._is_restarted:
            self._files = FileList()
        yield ACCEPTED, "done"


def names_of(count):
    return [f"/my data/{{a_{number:04d}.fits" for number in range(count)]


@pytest.mark.parametrize("pages", [0, 1, 3])
@pytest.mark.parametrize("more", [0, 1, FILES_PER_REPLY - 1])
def test_wait_returns_every_file(pages, more):
    names = names_of(pages * FILES_PER_REPLY + more)
    assert Array(FinishedArray(names), 1).wait() == list(map(Path, names))


def test_wait_never_returns_another_sequences_files():
    with pytest.raises(CommandError, match="another sequence began"):
        Array(FinishedArray(names_of(FILES_PER_REPLY), is_restarted=True), 1).wait()
