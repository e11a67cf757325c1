"""Reading and writing one instrument's journal. docs/reference/formats.md describes its files."""

import json
import os
import time
from contextlib import suppress
from pathlib import Path

import msgspec

from pixelyard.drivers.storage.durable import PART, make_directory, replace_state, sync_open
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.jobs.journal import Marks

SEQUENCE_OF_VERSION_1 = "running"  # the stem of its note, beside which are those of its cubes
MAX_DIRECTORIES = 1000
_UNFINISHED_S = 3600  # a newer copy may be one that this process is writing
_MARKS = "series"


class DamagedEntryError(FormatError):
    """Neither copy of an entry can be read."""


class JournalFiles:
    """The files in one journal's directory.

    `ID.log` is an entry and then its notes, one a line. `ID.json` is a second copy of the entry.
    Whatever is written is on the disk when the call returns.
    """

    def __init__(self, directory: Path) -> None:
        self.directory = directory

    def ids(self) -> set[str]:
        try:
            paths = list(self.directory.iterdir())
        except FileNotFoundError:
            return set()
        ids = {path.stem for path in paths if path.suffix in (".json", ".log")}
        if any(path.suffix == ".cube" for path in paths):
            ids.add(SEQUENCE_OF_VERSION_1)
        return ids

    def save(self, job_id: str, entry: bytes) -> None:
        make_directory(self.directory)
        replace_state(self.directory / f"{job_id}.log", entry + b"\n")
        replace_state(self.directory / f"{job_id}.json", entry + b"\n")

    def append(self, job_id: str, notes: list[bytes]) -> None:
        descriptor = os.open(self.directory / f"{job_id}.log", os.O_WRONLY | os.O_APPEND)
        with open(descriptor, "ab") as file:
            file.write(b"".join(note + b"\n" for note in notes))
            file.flush()
            sync_open(descriptor)

    def paths_of(self, job_id: str) -> list[Path]:
        """Return an entry's files. The log is last, since it alone says that the job has ended."""
        return [self.directory / f"{job_id}{suffix}" for suffix in (".json", ".gaps", ".log")]

    def remove(self, job_id: str) -> None:
        for path in filter(os.path.lexists, self.paths_of(job_id)):
            path.unlink()

    def read_marks(self) -> Marks | None:
        """Return the series' marks, or None if there are none that can be read."""
        with suppress(msgspec.MsgspecError):
            return msgspec.json.decode(b"".join(self.lines(_MARKS, "")), type=Marks)
        return None

    def save_marks(self, marks: Marks) -> None:
        make_directory(self.directory)
        replace_state(self.directory / _MARKS, msgspec.json.encode(marks) + b"\n")

    def set_aside(self, job_id: str) -> None:
        """Rename a damaged entry's files to end in `.damaged`."""
        for suffix in (".json", ".log"):
            with suppress(FileNotFoundError):
                path = self.directory / f"{job_id}{suffix}"
                path.rename(f"{path}.damaged")

    def remove_unfinished(self) -> None:
        """Remove the copies that were being written when a process died."""
        for path in self.directory.glob(f".*{PART}"):
            with suppress(OSError):
                if abs(time.time() - path.stat().st_mtime) > _UNFINISHED_S:
                    path.unlink()

    def directories(self) -> list[str]:
        """Return the directories where this instrument has written, for finding its files again."""
        found = []
        for line in self.lines("directories", ""):
            with suppress(ValueError):
                found.append(str(json.loads(line)))
        return found

    def add_directory(self, name: str) -> None:
        known = self.directories()
        if name not in known:
            make_directory(self.directory)
            lines = [json.dumps(each) + "\n" for each in [*known, name][-MAX_DIRECTORIES:]]
            replace_state(self.directory / "directories", "".join(lines).encode())

    def lines(self, stem: str, suffix: str) -> list[bytes]:
        """Return a file's lines: one empty line if it is empty, and none if it is absent."""
        try:
            return (self.directory / f"{stem}{suffix}").read_bytes().splitlines() or [b""]
        except FileNotFoundError:
            return []
