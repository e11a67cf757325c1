"""Reading an entry of any version from a journal, as it applies to this data_dir."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from pixelyard.drivers.storage.journal import version_1, version_2
from pixelyard.drivers.storage.journal.files import (
    SEQUENCE_OF_VERSION_1,
    DamagedEntryError,
    JournalFiles,
)
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.jobs.journal import VERSION, AnyEntry, JournalEntry, Note, decode_entry

_NOTE: msgspec.json.Decoder[Note | version_2.LedgerChanged] = msgspec.json.Decoder(
    Note | version_2.LedgerChanged
)


class LaterVersionError(FormatError):
    """A later pixelyard wrote the entry. It is left exactly as it is."""


class FoundEntry(NamedTuple):
    """An earlier process's entry."""

    entry: JournalEntry
    old_files: list[Path]  # to be removed once it has been saved anew
    is_damaged: bool = False  # part of it could not be read


class _Versioned(msgspec.Struct):
    version: int


def read_entry(files: JournalFiles, job_id: str, data_dir: str) -> FoundEntry:
    """Return an entry as its notes leave it, or raise DamagedEntryError or LaterVersionError."""
    log = files.lines(job_id, ".log")
    heads = [*log[:1], *files.lines(job_id, ".json")[:1]]
    version, path = next(_versions(heads), VERSION), files.directory / f"{job_id}.json"
    if version == 1 or job_id == SEQUENCE_OF_VERSION_1:
        return FoundEntry(*version_1.read_job(files.directory, job_id))
    if version > VERSION:
        raise LaterVersionError(f"{path} is of version {version}, and is left for that pixelyard")
    copies = [_entry_in(line) for line in heads]
    entry = next(filter(None, copies), None)
    if entry is None:
        raise DamagedEntryError(f"{path} is damaged")
    is_damaged = None in copies
    for number, line in enumerate(log[1:], 2):
        try:
            note = _NOTE.decode(line)
        except msgspec.MsgspecError:
            is_damaged |= number < len(log)  # the last may have been cut off as it was written
            continue
        if not isinstance(note, version_2.LedgerChanged):
            entry.apply(note)
    return FoundEntry(_moved_to(entry, data_dir), [], is_damaged)


def _versions(heads: list[bytes]) -> Iterator[int]:
    for line in heads:
        with suppress(msgspec.MsgspecError):
            yield msgspec.json.decode(line, type=_Versioned).version


def _entry_in(line: bytes) -> JournalEntry | None:
    with suppress(msgspec.MsgspecError):
        if next(_versions([line]), VERSION) == 2:
            return msgspec.json.decode(line, type=version_2.Entry).migrated()
        return decode_entry(line)
    return None


def _moved_to(entry: JournalEntry, data_dir: str) -> JournalEntry:
    """Return the entry with its paths below the present data_dir, if that has moved."""
    if entry.data_dir in ("", data_dir):
        return entry
    moved: JournalEntry = msgspec.convert(
        _with_root(msgspec.to_builtins(entry), entry.data_dir, data_dir), AnyEntry
    )
    for output in moved.outputs.values():
        output.place = output.place and ""  # a copy of a directory is another directory
    return moved


def _with_root(value: object, old: str, new: str) -> object:
    if isinstance(value, str) and (value == old or value.startswith(f"{old}/")):
        return new + value.removeprefix(old)
    if isinstance(value, dict):
        return {key: _with_root(item, old, new) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_root(item, old, new) for item in value]
    return value
