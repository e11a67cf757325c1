"""A camera's journal: what it has promised to collect, kept on disk until it is delivered."""

import os
from collections.abc import Iterator
from pathlib import Path

import msgspec

from pixelyard.drivers.files.access import state_dir
from pixelyard.drivers.files.durable import PART, replace_state
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection, Gap
from pixelyard.protocol.config import Config
from pixelyard.protocol.errors import FormatError

VERSION = 1


class _Entry(msgspec.Struct):
    version: int
    collection: Collection
    description: Description | None = None  # once it has begun


class Journal:
    """Each collection has `ID.json`, and may have `ID.gaps` and a checkpoint, `ID.sums`."""

    def __init__(self, config: Config, camera: str) -> None:
        self.directory = state_dir(config, camera)

    def path(self, collection_id: str, suffix: str) -> Path:
        return self.directory / f"{collection_id}{suffix}"

    def enter(self, collection: Collection, description: Description | None = None) -> None:
        self.directory.mkdir(parents=True, exist_ok=True)
        data = msgspec.json.encode(_Entry(VERSION, collection, description))
        replace_state(self.path(collection.id, ".json"), data)

    def read(self, collection_id: str) -> tuple[Collection, Description | None]:
        path = self.path(collection_id, ".json")
        try:
            entry = msgspec.json.decode(path.read_bytes(), type=_Entry)
        except msgspec.MsgspecError as error:
            raise FormatError(f"{path}: {error}") from None
        if entry.version != VERSION:
            raise FormatError(f"{path}: version {entry.version}; this pixelyard reads {VERSION}")
        return entry.collection, entry.description

    def ids(self) -> list[str]:
        return sorted(path.stem for path in self.directory.glob("*.json"))

    def tidy(self) -> None:
        """Remove state files that were being written when a process died."""
        for path in self.directory.glob(f".*{PART}"):
            path.unlink(missing_ok=True)

    def add_gap(self, collection_id: str, gap: Gap) -> None:
        with open(self.path(collection_id, ".gaps"), "ab") as file:
            file.write(msgspec.json.encode(gap) + b"\n")

    def gaps(self, collection_id: str) -> Iterator[Gap]:
        path = self.path(collection_id, ".gaps")
        for line in path.read_bytes().splitlines() if os.path.exists(path) else ():
            try:
                yield msgspec.json.decode(line, type=Gap)
            except msgspec.DecodeError:  # the line being written when the process died
                return

    def set_gaps(self, collection_id: str, gaps: list[Gap]) -> None:
        lines = b"".join(msgspec.json.encode(gap) + b"\n" for gap in gaps)
        replace_state(self.path(collection_id, ".gaps"), lines)

    def remove(self, collection_id: str) -> None:
        for suffix in (".json", ".gaps", ".sums"):
            self.path(collection_id, suffix).unlink(missing_ok=True)
