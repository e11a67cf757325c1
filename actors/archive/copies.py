"""Asks the archives, just before files are deleted, whether they still have them."""

import posixpath
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from pixelyard.actors.archive.link import ArchiveLink, SameFileError
from pixelyard.actors.archive.records import FileRecords
from pixelyard.actors.archive.retention_rules import Hold, Why
from pixelyard.drivers.archive import local_files, upload_queue
from pixelyard.drivers.archive.rclone import CALLS_AT_ONCE, FarFile, Rclone, RcloneError
from pixelyard.drivers.storage.mounts import is_over_network
from pixelyard.protocol.archive.kept_files import KeptFile
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import explain
from pixelyard.protocol.jobs.history import DAY_S
from pixelyard.protocol.wire.messages import Problem

RETENTION = "retention"
LOSS_IS_SHOWN_S = DAY_S
_LISTED_FOR_ONE_QUESTION = 20  # entries of a listing that cost the link as much as one question
_LATER_S = 2.0  # since some file systems round times


class _Content(NamedTuple):
    """What a copy must be. `md5` is empty if it has not been worked out."""

    name: str
    size: int
    md5: str


class CopyChecker:
    """Looks for copies in one archive, without reading any back over a link.

    A copy stands if it has the file's size, and its MD5 where the far end can work that out. Where
    it cannot, the copy must not have been written since it was verified.
    """

    def __init__(
        self, config: Config, link: ArchiveLink, records: FileRecords, warn: Callable[[str], object]
    ) -> None:
        self.link = link
        self._config = config
        self._upload = link.upload
        self._records = records
        self._warn = warn
        self._folder_entries: dict[str, int] = {}  # of the last listing of each large folder
        self._lost_files = 0
        self._lost_text = ""
        self._lost_at_s = 0.0

    def doubts(self, files: Sequence[KeptFile]) -> dict[int, Hold]:
        """Return why each file whose copy is not seen must stay, by the file's id.

        One whose copy has gone or changed goes back in the queue.
        """
        answers: dict[int, Hold | None] = {}
        if files and self._records.now().uptime_s >= self.link.retry_at_s:
            try:
                self._ask(files, answers)
            except (RcloneError, OSError) as error:
                self.link.note_failure(error, self._records.now().uptime_s)
            else:
                self.link.note_success()
        unasked = Hold(Why.UNCONFIRMED, f"{self._upload.label}: {self.link.fault or 'not asked'}")
        holds = {file.id: answers.get(file.id, unasked) for file in files}
        if lost := [f for f in files if holds[f.id] == Hold(Why.UNSENT, self._upload.label)]:
            self._send_again(lost)
        return {number: hold for number, hold in holds.items() if hold}

    def problems(self) -> list[Problem]:
        if self._lost_files and self._records.now().uptime_s - self._lost_at_s < LOSS_IS_SHOWN_S:
            return [Problem(RETENTION, "lost", self._lost_text)]
        return []

    def _ask(self, files: Sequence[KeptFile], answers: dict[int, Hold | None]) -> None:
        """Fill in `answers`. Raises if the archive cannot be reached."""
        far = self.link.open()
        self.link.forget_proofs()
        by_md5 = far.has_md5
        if far.local_root and is_over_network(far.local_root.stat().st_dev):
            by_md5 = False
        listed = {} if by_md5 or far.is_object_store else self._listings(far, files)
        failures: list[RcloneError] = []

        def find(wanted: _Content) -> FarFile | None:
            if (listing := listed.get(posixpath.dirname(wanted.name))) is not None:
                return listing.get(wanted.name)
            return far.find_with_md5(wanted.name, wanted.size) if by_md5 else far.find(wanted.name)

        def answer(file: KeptFile) -> None:
            if failures and len(failures) % CALLS_AT_ONCE == 0:
                self.link.leave_mark(far)  # which ends the batch if the link is down
            try:
                self.link.prove_apart(far, file.path)
                is_there = self._has_copy(file, find)
                answers[file.id] = None if is_there else Hold(Why.UNSENT, self._upload.label)
            except SameFileError:
                answers[file.id] = Hold(Why.ITSELF, self._upload.label)
            except RcloneError as error:
                failures.append(error)
                answers[file.id] = Hold(Why.UNCONFIRMED, f"{self._upload.label}: {error}")
            except OSError as error:
                answers[file.id] = Hold(Why.FAILED, explain(error))

        far.for_each(answer, files)

    def _listings(self, far: Rclone, files: Sequence[KeptFile]) -> dict[str, dict[str, FarFile]]:
        """List each folder for which that is cheaper than asking after its files one by one."""
        wanted: dict[str, int] = defaultdict(int)
        for file in files:
            wanted[posixpath.dirname(local_files.archive_name(self._config, file.path))] += 1
        listings = {}
        for folder, count in wanted.items():
            entries = self._folder_entries.get(folder, _LISTED_FOR_ONE_QUESTION)
            if entries < count * _LISTED_FOR_ONE_QUESTION:
                listings[folder] = far.files_in(folder)
                if len(listings[folder]) > 10 * _LISTED_FOR_ONE_QUESTION:
                    self._folder_entries[folder] = len(listings[folder])
        return listings

    def _has_copy(self, file: KeptFile, find: Callable[[_Content], FarFile | None]) -> bool:
        wanted = _Content(local_files.archive_name(self._config, file.path), file.size, file.md5)
        there = find(wanted)
        if there is None and file.path.endswith(".gz"):  # it may have been sent before its gzipping
            md5, size = local_files.unzipped_digest(file.path) or ("", -1)
            wanted = _Content(wanted.name.removesuffix(".gz"), size, md5)
            there = find(wanted)
        if there is None or there.size != wanted.size:
            return False
        if there.md5:
            return there.md5 == (wanted.md5 or local_files.md5_of(file.path))
        with self._records.reading() as opened:
            verified_s = upload_queue.copy_mtime_s(opened, self._upload.key, file)
        # Not "equal": an FTP listing drops the time of day once a file is six months old.
        return verified_s is None or there.mtime_s <= verified_s + _LATER_S

    def _send_again(self, lost: list[KeptFile]) -> None:
        key = self._upload.key
        for file in lost:
            change = partial(upload_queue.send_again, target=key, file=file)
            self._records.note_upload(change, (key, file.state), is_verified=False)
        if not self.problems():
            self._lost_files = 0
        self._lost_files += len(lost)
        self._lost_at_s = self._records.now().uptime_s
        which = lost[0].path
        if self._lost_files > 1:
            which += f" (and {self._lost_files - 1} more)"
        self._lost_text = (
            f"{self._upload.label} had lost or changed its copy of {which}, which is kept until it "
            "has been sent again; see whether the archive still has the files deleted before"
        )
        self._warn(self._lost_text)
