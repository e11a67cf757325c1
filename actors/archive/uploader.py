"""Works through the queue of one `[[upload]]`."""

import errno
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from pixelyard.actors.archive.link import (
    MAX_LINK_DOUBLINGS,
    ArchiveLink,
    SameFileError,
    StartRclone,
)
from pixelyard.actors.archive.records import FileRecords
from pixelyard.actors.archive.transfer import ConflictError, transfer
from pixelyard.drivers.archive import kept_files, local_files, upload_queue
from pixelyard.drivers.archive.rclone import CALLS_AT_ONCE, CutOffError, Rclone, RcloneError
from pixelyard.drivers.archive.territory import Territory
from pixelyard.drivers.archive.upload_queue import Queued, Trouble
from pixelyard.drivers.catalogue.database import CatalogueError
from pixelyard.drivers.storage.mounts import NotMountedError
from pixelyard.protocol.archive.config import UPLOAD, UploadConfig
from pixelyard.protocol.archive.kept_files import ORIGINALS_FILE, KeptFile
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import PixelyardError, explain
from pixelyard.protocol.jobs.history import Backlog
from pixelyard.protocol.jobs.history_text import backlog_text
from pixelyard.protocol.wire.messages import Problem

BATCH_FILES = 200
BATCH_BYTES = 8_000_000  # past this, the queue is asked again for what is most urgent
_IDLE_S = 30.0
_FILES_IN_ONE_RUN = 50_000  # so that rclone's own memory stays level
_MAX_FILE_DOUBLINGS = 7
_FIRST_RETRY_S = 1e-9

Failure = tuple[Queued, RcloneError]


class NotOursError(PixelyardError):
    """The file is the original's, in a station that is a copy."""


class Uploader:
    """Sends the queue's files a batch at a time. One thread calls `step`; any may use the rest.

    A file that fails waits ever longer for its next try, and such files get every other batch at
    most. While the place cannot be reached, no file is blamed.
    """

    def __init__(
        self,
        config: Config,
        upload: UploadConfig,
        records: FileRecords,
        warn: Callable[[str], object],
        start_rclone: StartRclone = Rclone,
    ) -> None:
        self.backlog: Backlog | None = None
        self.link = ArchiveLink(config, upload, start_rclone)
        self._config = config
        self._upload = upload
        self._records = records
        self._warn = warn
        self._files_in_run = 0
        self._used_s = 0.0
        self._troubles: list[Trouble] = []
        self._is_turn_of_retries = False

    def step(self) -> bool:
        """Send one batch. True if there may be more to do at once."""
        now = self._records.now()
        due = []
        if self._upload.is_open(now.wall_s) and now.uptime_s >= self.link.retry_at_s:
            due = self._due()
        is_idle = not due and now.uptime_s - self._used_s > _IDLE_S
        if is_idle or self._files_in_run > _FILES_IN_ONE_RUN:
            self.link.close()
        if not due:
            return False
        if batch := self._batch_of(due):
            try:
                self._send_batch(batch)
            except (RcloneError, OSError) as error:
                self.link.note_failure(error, self._records.now().uptime_s)
            else:
                self.link.note_success()
            self._used_s = self._records.now().uptime_s
        with suppress(CatalogueError):  # the intake tries again, and reports it
            self._records.save()
        return True

    def measure(self) -> None:
        """Bring `backlog` and `problems` up to date."""
        with self._records.reading() as opened:
            steady_s = self._records.steady_s(opened)
            self.backlog = upload_queue.backlog(opened, steady_s, self._upload.key)
            self._troubles = upload_queue.troubles(opened, self._upload.key)

    def problems(self) -> list[Problem]:
        place, backlog = self._upload.label, self.backlog or Backlog()
        problems = []
        if self.link.fault and backlog.waiting_files:
            text = f"cannot send to {place}: {self.link.fault}; {backlog_text(backlog)}"
            problems.append(Problem(UPLOAD, "link", text))
        elif backlog.oldest_s > self._upload.late_s:
            problems.append(Problem(UPLOAD, "backlog", f"{place}: {backlog_text(backlog)}"))
        for kind, files, text in self._troubles:
            if files > 1:
                text += f" (and {files - 1} more)"
            problems.append(Problem(UPLOAD, kind, f"{place}: {text}"))
        return problems

    def _due(self) -> list[Queued]:
        self._records.save_if_many()
        self._is_turn_of_retries = not self._is_turn_of_retries
        with self._records.reading() as opened:
            unsaved = self._records.unsaved_uploads
            ranges = [(0.0, 0.0), (_FIRST_RETRY_S, self._records.steady_s(opened))]
            if self._is_turn_of_retries:
                ranges.reverse()
            for retry_s in ranges:
                due = upload_queue.due(opened, self._upload, retry_s, BATCH_FILES + len(unsaved))
                due = [each for each in due if (self._upload.key, each.file.state) not in unsaved]
                if due:
                    return due[:BATCH_FILES]
        return []

    def _batch_of(self, due: list[Queued]) -> list[Queued]:
        """Return the first files that are here to be sent. The others cost the link nothing."""
        batch: list[Queued] = []
        size = 0
        for queued in due:
            if queued.file.original:
                self._put_off(queued, NotOursError(ORIGINALS_FILE.format(queued.file.original)))
                continue
            try:
                file = self._brought_up_to_date(queued.file)
            except OSError as error:
                self._put_off(queued, error)
                continue
            if file is None:
                continue
            size += file.size
            if batch and size > BATCH_BYTES:
                break
            batch.append(queued._replace(file=file))
        return batch

    def _brought_up_to_date(self, file: KeptFile) -> KeptFile | None:
        now = local_files.as_it_is_now(self._config, file)
        if now is None:
            self._drop(file)
            if not self._config.retention or not self._config.retention.may_lose(file.kind):
                self._warn(f"{file.path} was removed before it reached {self._upload.label}")
        elif now != file:
            self._records.note_state(file, now)
        return now

    def _drop(self, file: KeptFile) -> None:
        ending, now_s = file.ending or "missing", self._records.now().wall_s
        change = partial(kept_files.end, file=file, ending=ending, now_s=now_s)
        self._records.note_upload(change, (self._upload.key, file.state), is_verified=False)

    def _send_batch(self, batch: list[Queued]) -> None:
        """Send these files. Raises if the place cannot be reached."""
        far = self._connected()
        self._files_in_run += len(batch)
        failures: list[Failure] = []
        far.for_each(partial(self._try, far, failures), batch)
        if not failures or self.link.is_interrupted:
            return
        is_link_up = False
        try:
            self.link.leave_mark(far)
            is_link_up = True
        finally:
            for queued, error in failures:
                self._put_off(queued, error, is_link_up)

    def _connected(self) -> Rclone:
        was_open = self.link.is_open
        far = self.link.open()
        if not was_open:
            self._files_in_run = 0
            self.link.fault = ""
            for left_over in () if far.is_object_store else far.files_in(self.link.staging):
                with suppress(RcloneError):  # a server may still hold it open
                    far.delete(left_over)
        return far

    def _try(self, far: Rclone, failures: list[Failure], queued: Queued) -> None:
        """Send one file. After a few failures the rest are left, since the link may be down."""
        is_open = self._upload.is_open(self._records.now().wall_s)
        if self.link.is_interrupted or not is_open or len(failures) >= CALLS_AT_ONCE:
            return
        try:
            self._send(far, queued.file)
        except RcloneError as error:
            failures.append((queued, error))
        except (ConflictError, SameFileError, CatalogueError, OSError) as error:
            self._put_off(queued, error)

    def _send(self, far: Rclone, file: KeptFile) -> None:
        folder = Path(file.path).parent
        if file.origin == "found" and Territory(self._config).holds_only_copies(folder):
            self._drop(file)  # it was found before its archive had been marked as one
            return
        self.link.prove_apart(far, file.path)
        md5 = local_files.md5_of(file.path)
        if file.md5 not in ("", md5):
            raise OSError(errno.EIO, "it has been damaged since it was first uploaded")
        file, key = file._replace(md5=md5), self._upload.key
        name = local_files.archive_name(self._config, file.path)
        copy = transfer(far, file, name, self.link.staging, self._earlier_halves(file))
        self._records.note_upload(
            lambda opened: upload_queue.note_verified(opened, key, file, copy.mtime_s),
            (key, file.state),
            is_verified=True,
        )

    def _earlier_halves(self, file: KeptFile) -> list[str]:
        """Return the MD5s that a whole DHS dataset may replace. A half notes its own first."""
        if not local_files.is_dataset(self._config, file.path):
            return []
        images = local_files.images_in(file.path)
        with self._records.writing() as opened:
            if len(images) == 1:
                upload_queue.note_half(opened, file.path, images[0], file.md5)
                return []
            return upload_queue.halves(opened, file.path, images)

    def _put_off(self, queued: Queued, error: Exception, is_link_up: bool = True) -> None:
        file, key = queued.file, self._upload.key
        trouble, detail = _trouble_of(queued, error) if is_link_up else ("", "")
        most_doublings = _MAX_FILE_DOUBLINGS
        if not is_link_up or isinstance(error, NotMountedError | CutOffError):
            most_doublings = MAX_LINK_DOUBLINGS
        wait_s = self._upload.retry_s * 2 ** min(queued.failures, most_doublings)
        with self._records.reading() as opened:
            retry_s = self._records.steady_s(opened) + wait_s
        self._records.note_upload(
            lambda opened: upload_queue.note_failed(opened, key, file, retry_s, trouble, detail),
            (key, file.state),
            is_verified=False,
        )


def _trouble_of(queued: Queued, error: Exception) -> tuple[str, str]:
    """Return the kind and text of the problem that a failure is, or nothing if it is none yet."""
    if isinstance(error, ConflictError):
        return "conflict", f"a different file is already there as {error}"
    if isinstance(error, SameFileError):
        return "itself", f"it leads to {error} itself, not to a place for a copy"
    if isinstance(error, NotOursError):
        return "file", f"{queued.file.path} is not sent: {error}"
    if not queued.failures:  # the first may be from a link that is back by now
        return "", ""
    if isinstance(error, CutOffError):
        return "link", f"the link dropped while the copy of {queued.file.path} was being checked"
    return "file", f"cannot send {queued.file.path}: {explain(error)}"
