"""A note on disk of work in hand, so that the next start can report what a crash cost."""

import json
import time
from contextlib import suppress
from pathlib import Path

from pixelyard.drivers.files.durable import replace_state

VERSION = 1


class Promise:
    """A disk that will not take the note must not stop the work, so its errors are ignored."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / "running.json"

    def make(self, text: str) -> None:
        """Empty text says that nothing is in hand."""
        with suppress(OSError):
            if text:
                when = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
                self._path.parent.mkdir(parents=True, exist_ok=True)
                replace_state(
                    self._path,
                    json.dumps({"version": VERSION, "text": f"{text}, begun {when},"}).encode(),
                )
            else:
                self._path.unlink()

    def broken(self) -> str:
        """What an earlier process left undone. It is reported once."""
        try:
            text = str(json.loads(self._path.read_bytes())["text"])
        except (OSError, ValueError, KeyError, TypeError):
            return ""
        self.make("")
        return text
