"""Answers from the catalogue's file and from memory together."""

import sqlite3
from collections.abc import Callable
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from pixelyard.actors.catalogue.held import HeldRecords
from pixelyard.actors.catalogue.keeper import CatalogueKeeper
from pixelyard.drivers.catalogue import database, queries
from pixelyard.drivers.catalogue.database import CatalogueError, DamagedError
from pixelyard.protocol.jobs.history import History, Query
from pixelyard.protocol.wire.nodes import JobChanges, JobCursor

MAX_HELD_CHANGES = 200

Result = TypeVar("Result")


class CatalogueReader:
    """Answers queries from the catalogue's file and the held records together.

    It owns nothing, and any thread may use it. No fault of the file makes it raise.
    What is held is looked at before the file, so a record on its way between them is not missed.
    """

    def __init__(self, held: HeldRecords, keeper: CatalogueKeeper) -> None:
        self._held = held
        self._keeper = keeper

    def history(self, query: Query) -> History:
        """Return the jobs that match a query. It waits for the disk."""
        held = self._held.entries()
        try:
            answer = self._read(lambda opened: queries.history(opened, query, held))
        except CatalogueError as error:
            return self.history_in_memory(query, str(error))
        about = self._keeper.about
        if about and about.needs_rebuild:
            note = "the catalogue is being rebuilt from the files, so older jobs may be missing"
            return replace(answer, notes=[note])
        return answer

    def history_in_memory(self, query: Query, why: str) -> History:
        """Answer a query from the held records alone, with a note of `why`."""
        answer = queries.history_of((entry.job for entry in self._held.entries()), query)
        return replace(answer, notes=[f"{why}; only the jobs that it has yet to store are shown"])

    def changes(self, asked: JobCursor) -> JobChanges:
        """Return the changes after a cursor, for the controller. It waits for the disk."""
        try:
            changes = self._read(lambda opened: queries.changes_after(opened, asked))
        except CatalogueError:
            return self.changes_in_memory(asked)
        if self._keeper.fault:
            return replace(changes, held=self.changes_in_memory(asked).held)
        return changes

    def changes_in_memory(self, asked: JobCursor) -> JobChanges:
        """Return the latest of the held records, as many as fit, without moving the cursor."""
        held: list[bytes] = []
        size = 0
        for entry in reversed(self._held.entries()[-MAX_HELD_CHANGES:]):
            if size > queries.MAX_CHANGES_BYTES:
                break
            held.insert(0, msgspec.msgpack.encode(entry))
            size += len(held[0])
        return JobChanges(asked, asked, held=held)

    def _read(self, reading: Callable[[sqlite3.Connection], Result]) -> Result:
        try:
            return database.read(self._keeper.path, reading, self._keeper.moves)
        except DamagedError:
            self._keeper.failed_reading = reading
            self._held.arrived.set()
            raise
