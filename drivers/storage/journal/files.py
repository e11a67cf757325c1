"""Reading and writing one instrument's journal. docs/reference/formats.md describes its files."""

import json
import os
import time
from contextlib import suppress
from pathlib import Path

import msgspec

from pixelyard.drivers.storage.durable import PART, make_directory, replace_state, sync_open
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.jobs.journal import VERSION, JournalEntry, Note

MAX_DIRECTORIES = 1000
_UNFINISHED_S = 3600  # a newer copy may be one that this process is writing
_NOTE: msgspec.json.Decoder[Note] = msgspec.json.Decoder(Note)


class DamagedEntryError(FormatError):
    """Neither copy of an entry can be read."""


class _Versioned(msgspec.Struct):
    """The one field that the entries of every version have."""

    version: int  # of the journal's format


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
        return {path.stem for path in paths if path.suffix in (".json", ".log")}

    def version_of(self, job_id: str) -> int:
        """Return an entry's format version, from the first copy that gives one.

        A damaged entry is taken to be of the present version.
        """
        for line in [*self._lines(job_id, ".log")[:1], *self._lines(job_id, ".json")[:1]]:
            with suppress(msgspec.MsgspecError):
                return msgspec.json.decode(line, type=_Versioned).version
        return VERSION

    def read(self, job_id: str) -> tuple[JournalEntry, bool]:
        """Return the entry as its notes leave it, and whether any of it was damaged."""
        log = self._lines(job_id, ".log")
        copies = [_entry_in(line) for line in [*log[:1], *self._lines(job_id, ".json")[:1]]]
        entry = next(filter(None, copies), None)
        if entry is None:
            raise DamagedEntryError(f"{self.directory / job_id}.json is damaged")
        is_damaged = None in copies
        for number, line in enumerate(log[1:], 2):
            try:
                entry.apply(_NOTE.decode(line))
            except msgspec.MsgspecError:
                # The last may have been cut off as it was written, and counts for nothing.
                is_damaged |= number < len(log)
        return entry, is_damaged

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

    def remove(self, job_id: str) -> None:
        """Remove a job's files. The log goes last, since it alone says that the job has ended."""
        for suffix in (".json", ".gaps", ".log"):
            path = self.directory / f"{job_id}{suffix}"
            if os.path.lexists(path):
                path.unlink()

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
        for line in self._lines("directories", ""):
            with suppress(ValueError):
                found.append(str(json.loads(line)))
        return found

    def add_directory(self, name: str) -> None:
        known = self.directories()
        if name not in known:
            make_directory(self.directory)
            lines = [json.dumps(each) + "\n" for each in [*known, name][-MAX_DIRECTORIES:]]
            replace_state(self.directory / "directories", "".join(lines).encode())

    def _lines(self, stem: str, suffix: str) -> list[bytes]:
        try:
            return (self.directory / f"{stem}{suffix}").read_bytes().splitlines() or [b""]
        except FileNotFoundError:
            return []


def _entry_in(line: bytes) -> JournalEntry | None:
    try:
        return msgspec.json.decode(line, type=JournalEntry)
    except msgspec.MsgspecError:
        return None
