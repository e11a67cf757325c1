"""Reading what can still be read of a damaged catalogue."""

import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pixelyard.drivers.catalogue import rows
from pixelyard.drivers.catalogue.database import CatalogueError, DamagedError, reading
from pixelyard.drivers.catalogue.moves import MoveFinder
from pixelyard.protocol.jobs.history_records import CatalogueRecord, within_limits

_MAX_SKIP_ROWS = 2**40
_SKIP_GROWTH = 1.2


def salvage(path: Path, moves: MoveFinder | None = None) -> Iterator[CatalogueRecord]:
    """Yield the jobs that had ended. Past a damaged page it probes in ever longer steps."""
    with (
        suppress(CatalogueError),
        reading(path, moves, ignore_locks=True, is_damaged=True) as database,
    ):
        after, skip = 0, 1.0
        while skip < _MAX_SKIP_ROWS:
            try:
                query = f"{rows.SELECT} WHERE change > ? ORDER BY change"
                for row in database.execute(query, [after]):
                    if row[0] <= after:  # a damaged tree can lead in a circle
                        raise sqlite3.DatabaseError
                    after, skip = row[0], 1.0
                    with suppress(DamagedError):
                        entry = rows.entry_of(row)
                        if entry.job.is_final:
                            yield CatalogueRecord(within_limits(entry.job), entry.is_found)
                return
            except (sqlite3.DatabaseError, UnicodeDecodeError, OverflowError):
                after += int(skip)
                skip *= _SKIP_GROWTH
