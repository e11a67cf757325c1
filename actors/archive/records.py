"""The catalogue, as upload, the hook and retention share it."""

import sqlite3
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial

from pixelyard.drivers.archive import kept_files
from pixelyard.drivers.archive.kept_files import Standing
from pixelyard.drivers.catalogue import database
from pixelyard.drivers.catalogue.database import CatalogueError
from pixelyard.drivers.host.moment import read_moment
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.archive.kept_files import Ending, FileState, KeptFile, Moment
from pixelyard.protocol.config.system import Config

MAX_UNSAVED = 2000

Attempt = tuple[str, FileState]  # an upload's key, and the file
Change = Callable[[sqlite3.Connection], object]


class NotReadyError(CatalogueError):
    """There is no catalogue yet. Making it is for the catalogue's actor."""


class FileRecords:
    """Runs short transactions one at a time, and keeps the changes that are not saved yet.

    A full disk stops the catalogue too. So `unsaved_uploads` and `unsaved_hooks` tell retention
    what has been done meanwhile, and it can make the room in which to record that.
    """

    def __init__(self, config: Config, now: Callable[[], Moment] = read_moment) -> None:
        self.now = now
        self.unsaved_uploads: dict[Attempt, bool] = {}  # whether it was verified
        self.unsaved_hooks: set[str] = set()
        self._config = config
        self._path = database.catalogue_path(config)
        self._moves = database.move_finder(config)
        self._lock = threading.RLock()
        self._unsaved: dict[Hashable, Change] = {}

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        with self._turn(), database.reading(self._path, self._moves) as opened:
            yield opened

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """Open a transaction, in which the changes that were put off are made first."""
        with self._turn():
            with database.writing(self._path, self._moves) as opened:
                for change in self._unsaved.values():
                    change(opened)
                yield opened
            self._unsaved.clear()
            self.unsaved_uploads.clear()
            self.unsaved_hooks.clear()

    def note_state(self, file: KeptFile, now: KeptFile) -> None:
        """Note a file's new state. Like every note, it is saved by the next good transaction."""
        self._later(("state", file.state), partial(kept_files.restate, file=file, now=now))

    def note_gone(self, file: KeptFile, ending: Ending) -> None:
        change = partial(kept_files.end, file=file, ending=ending, now_s=self.now().wall_s)
        self._later(("gone", file.state), change)

    def note_upload(self, change: Change, attempt: Attempt, is_verified: bool) -> None:
        with self._lock:
            self._unsaved[attempt] = change
            self.unsaved_uploads[attempt] = is_verified

    def note_hook(self, job_id: str) -> None:
        with self._lock:
            self._unsaved[job_id] = partial(kept_files.end_hook, job_id=job_id)
            self.unsaved_hooks.add(job_id)

    def with_unsaved(self, standing: Standing) -> Standing:
        """Return a file's standing as it will be once everything is saved."""
        file, verified = standing.file, set(standing.verified)
        for upload in self._config.upload:
            is_verified = self.unsaved_uploads.get((upload.key, file.state))
            if is_verified:
                verified.add(upload.key)
            elif is_verified is not None:
                verified.discard(upload.key)
        awaits_hook = standing.awaits_hook and file.job not in self.unsaved_hooks
        return Standing(file, frozenset(verified), awaits_hook)

    def save(self) -> None:
        if self._unsaved:
            with self.writing():
                pass

    def save_if_many(self) -> None:
        """Save the notes if no more can be remembered.

        That raises while the disk is full, so that work stops until there is room.
        """
        if len(self._unsaved) >= MAX_UNSAVED:
            self.save()

    def steady_s(self, opened: sqlite3.Connection) -> float:
        """Return the present time by the steady clock that files' ages are counted on."""
        progress = kept_files.progress(opened)
        if progress is None:
            raise NotReadyError(f"{self._path}: it lists no files yet")
        return progress.steady_at(self.now())

    def _later(self, key: Hashable, change: Change) -> None:
        """Keep a change for the next transaction.

        The first for a key stands, since the same thing is seen again until it has been saved.
        """
        with self._lock:
            self._unsaved.setdefault(key, change)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        with self._lock:
            check_mounted(self._config, self._path)
            if not self._path.exists() or not self._path.stat().st_size:
                raise NotReadyError(f"there is no {self._path}")
            yield
