"""The catalogue of a system that need not be running. Nothing of the system's is written."""

import sqlite3
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from pixelyard.drivers.catalogue import database, queries
from pixelyard.drivers.catalogue.database import CatalogueError, DamagedError, UnknownVersionError
from pixelyard.drivers.catalogue.rebuild.scan import batches, find_jobs
from pixelyard.drivers.catalogue.rebuild.scan_process import ScanOrder
from pixelyard.drivers.catalogue.store import Store
from pixelyard.drivers.storage.mounts import absent_mounts
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.jobs.history import History, NodeBacklog, Query, gather, with_backlogs

_FROM_FILES = "this is what the files say"


class OfflineCatalogue:
    """A catalogue that answers from its file while nothing runs.

    If the file is lost, damaged or half rebuilt, it answers from a temporary one that it rebuilds.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._path = database.catalogue_path(config)
        self._moves = database.move_finder(config)
        self._rebuilt: sqlite3.Connection | None = None
        self._notes = [f"{name} is not mounted" for name in absent_mounts(config)]

    def history(self, query: Query) -> History:
        if self._rebuilt is None:
            try:
                return self._completed(self._from_file(query), query)
            except UnknownVersionError:
                raise
            except CatalogueError as error:
                why = str(error) if self._path.exists() else f"there is no {self._path}"
                self._notes.append(f"{why}; {_FROM_FILES}")
                self._rebuild(is_damaged=isinstance(error, DamagedError))
        assert self._rebuilt
        return self._completed(gather([partial(queries.history, self._rebuilt)], query), query)

    def _from_file(self, query: Query) -> History:
        def ask(page: Query) -> History:
            return database.read(self._path, partial(queries.history, query=page), self._moves)

        if database.read(self._path, queries.about).needs_rebuild:
            if self._rebuild(is_damaged=False, start=self._path):
                self._notes.append(f"the catalogue is not yet rebuilt; in part, {_FROM_FILES}")
            assert self._rebuilt
            return gather([partial(queries.history, self._rebuilt)], query)
        return gather([ask], query)

    def _rebuild(self, is_damaged: bool, start: Path | None = None) -> bool:
        """Make the temporary catalogue, from a copy of `start`. True if the search added to it."""
        temporary = self._rebuilt = database.temporary(start, self._moves)
        damaged = database.damaged_files(self._path)
        if is_damaged:
            damaged.insert(0, self._path)
        order = ScanOrder(self._config, list(map(str, damaged)), queries.scanned_places(temporary))
        before = queries.about(temporary).last_change
        for batch in batches(find_jobs(order)):
            for entry in batch.entries:
                Store(temporary).restore(entry)
        return queries.about(temporary).last_change > before

    def _completed(self, answer: History, query: Query) -> History:
        """Add the notes, and mark the backlogs that this file cannot know."""
        config, answer = self._config, replace(answer, notes=self._notes)
        if not (query.summary and config.upload):
            return with_backlogs(answer, [])
        own = answer.backlog if self._rebuilt is None else None
        if not (config.node and config.is_controller):
            return with_backlogs(answer, [NodeBacklog(config.here, own)])
        backlogs = {node.name: None for node in config.node} | {config.controller.name: own}
        if len(backlogs) > 1:
            note = "for other nodes' backlogs, ask the running controller, or there with --node"
            answer = replace(answer, notes=[*answer.notes, note])
        return with_backlogs(answer, [NodeBacklog(*each) for each in backlogs.items()])

    def close(self) -> None:
        if self._rebuilt:
            self._rebuilt.close()
