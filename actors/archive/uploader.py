"""Works through the queue of one `[[upload]]`."""

import hashlib
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

from pixelyard.actors.archive.records import FileRecords
from pixelyard.actors.archive.transfer import ConflictError, transfer
from pixelyard.drivers.archive import local_files
from pixelyard.drivers.archive.checks import is_data_dir
from pixelyard.drivers.archive.rclone import Rclone, RcloneError
from pixelyard.drivers.catalogue import kept_files, upload_queue
from pixelyard.drivers.catalogue.database import CatalogueError
from pixelyard.drivers.catalogue.upload_queue import Queued, Trouble
from pixelyard.drivers.files.mounts import check_mounted
from pixelyard.protocol.archive import UPLOAD, UploadConfig
from pixelyard.protocol.config import Config
from pixelyard.protocol.errors import explain
from pixelyard.protocol.history import Backlog
from pixelyard.protocol.history_text import backlog_text
from pixelyard.protocol.kept_files import KeptFile
from pixelyard.protocol.messages import Problem

STAGING = ".pixelyard-partial"
BATCH_FILES = 200
BATCH_BYTES = 8_000_000  # past this, the queue is asked again for what is most urgent
_AT_ONCE = 4
_IDLE_S = 30.0
_FILES_IN_ONE_RUN = 50_000  # so that rclone's own memory stays level
_MAX_LINK_DOUBLINGS = 3
_MAX_FILE_DOUBLINGS = 7
_FIRST_RETRY_S = 1e-9

Failure = tuple[Queued, Exception]


class Uploader:
    """One thread calls `step`, which waits for the link. Any other may use the rest.

    A file that fails waits ever longer for its next try, and such files get every other batch at
    most. While the place cannot be reached, no file is blamed.
    """

    def __init__(
        self,
        config: Config,
        upload: UploadConfig,
        records: FileRecords,
        warn: Callable[[str], object],
        start_rclone: Callable[[UploadConfig], Rclone] = Rclone,
    ) -> None:
        self.backlog: Backlog | None = None
        self._config = config
        self._upload = upload
        self._records = records
        self._warn = warn
        self._start_rclone = start_rclone
        sender = f"{socket.gethostname()} {config.name} {config.here} {config.data_dir}"
        self._staging = f"{STAGING}/{hashlib.sha256(sender.encode()).hexdigest()[:12]}"
        self._far: Rclone | None = None
        self._files_in_run = 0
        self._used_s = 0.0
        self._link_fault = ""
        self._link_failures = 0
        self._link_retry_s = 0.0
        self._troubles: list[Trouble] = []
        self._is_turn_of_retries = False
        self._is_stopping = False

    def step(self) -> bool:
        """Send one batch. True if there may be more to do at once."""
        now = self._records.now()
        batch = []
        if self._upload.is_open(now.wall_s) and now.uptime_s >= self._link_retry_s:
            batch = self._next_batch()
        is_idle = not batch and now.uptime_s - self._used_s > _IDLE_S
        if is_idle or self._files_in_run > _FILES_IN_ONE_RUN:
            self.close()
        if not batch:
            return False
        try:
            self._send_batch(batch)
        except (RcloneError, OSError) as error:
            self.close()
            self._link_fault = explain(error)
            wait_s = self._upload.retry_s * 2 ** min(self._link_failures, _MAX_LINK_DOUBLINGS)
            self._link_retry_s = self._records.now().uptime_s + wait_s
            self._link_failures += 1
        else:
            self._link_fault, self._link_failures = "", 0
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
        if self._link_fault and backlog.waiting_files:
            text = f"cannot send to {place}: {self._link_fault}; {backlog_text(backlog)}"
            problems.append(Problem(UPLOAD, "link", text))
        elif backlog.oldest_s > self._upload.late_s:
            problems.append(Problem(UPLOAD, "backlog", f"{place}: {backlog_text(backlog)}"))
        for kind, files, text in self._troubles:
            if files > 1:
                text += f" (and {files - 1} more)"
            problems.append(Problem(UPLOAD, kind, f"{place}: {text}"))
        return problems

    def interrupt(self) -> None:
        """Make `step` return soon."""
        self._is_stopping = True
        far = self._far
        if far:
            far.kill()

    def close(self) -> None:
        far, self._far = self._far, None
        self._files_in_run = 0
        if far:
            far.close()

    def _next_batch(self) -> list[Queued]:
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
                    return self._within_limit(due[:BATCH_FILES])
        return []

    def _within_limit(self, due: list[Queued]) -> list[Queued]:
        size = 0
        for count, queued in enumerate(due):
            size += queued.file.size
            if count and size > BATCH_BYTES:
                return due[:count]
        return due

    def _send_batch(self, batch: list[Queued]) -> None:
        """Raises if the place cannot be reached."""
        far = self._connected()
        self._files_in_run += len(batch)
        failures: list[Failure] = []
        with ThreadPoolExecutor(_AT_ONCE, "upload") as pool:
            list(pool.map(partial(self._try, far, failures), batch))
        if not failures or self._is_stopping:
            return
        is_link_up = False
        try:
            far.make_folder(self._staging)
            far.names_in(self._staging)
            is_link_up = True
        finally:
            for queued, error in failures:
                self._put_off(queued, error, is_link_up)

    def _connected(self) -> Rclone:
        if self._upload.is_local:
            check_mounted(self._config, Path(self._upload.to))
        if self._far is None:
            far = self._far = self._start_rclone(self._upload)
            far.connect()
            if far.local_root and is_data_dir(self._config, far.local_root):
                raise RcloneError("it is within data_dir")
            far.make_folder(self._staging)
            for left_over in far.names_in(self._staging):
                with suppress(RcloneError):  # a server may still hold it open
                    far.delete(left_over)
            self._link_fault = ""
        return self._far

    def _try(self, far: Rclone, failures: list[Failure], queued: Queued) -> None:
        """After a few failures the rest of the batch is left, since the link may be down."""
        is_open = self._upload.is_open(self._records.now().wall_s)
        if self._is_stopping or not is_open or len(failures) >= _AT_ONCE:
            return
        try:
            file = self._brought_up_to_date(queued.file)
            if file:
                queued = queued._replace(file=file)
                self._send(far, file)
        except (ConflictError, RcloneError, CatalogueError, OSError) as error:
            failures.append((queued, error))

    def _brought_up_to_date(self, file: KeptFile) -> KeptFile | None:
        now = local_files.as_it_is_now(self._config, file)
        if now is None:
            ending, now_s = file.ending or "missing", self._records.now().wall_s
            change = partial(kept_files.end, file=file, ending=ending, now_s=now_s)
            self._records.note_upload(change, (self._upload.key, file.state), is_verified=False)
            if not self._config.retention or not self._config.retention.without_upload:
                self._warn(f"{file.path} was removed before it reached {self._upload.label}")
        elif now != file:
            self._records.note_state(file, now)
        return now

    def _send(self, far: Rclone, file: KeptFile) -> None:
        md5 = local_files.md5_of(file.path)
        if file.md5 not in ("", md5):
            raise RcloneError("it has been damaged since it was first uploaded")
        file = file._replace(md5=md5)
        name = local_files.archive_name(self._config, file.path)
        transfer(far, file, name, self._staging, self._earlier_halves(file))
        change = partial(upload_queue.note_verified, target=self._upload.key, file=file)
        self._records.note_upload(change, (self._upload.key, file.state), is_verified=True)

    def _earlier_halves(self, file: KeptFile) -> list[str]:
        """A whole DHS dataset may replace its own half, which is noted before it is sent."""
        if not local_files.is_dataset(self._config, file.path):
            return []
        images = local_files.images_in(file.path)
        with self._records.writing() as opened:
            if len(images) == 1:
                upload_queue.note_half(opened, file.path, images[0], file.md5)
                return []
            return upload_queue.halves(opened, file.path, images)

    def _put_off(self, queued: Queued, error: Exception, is_link_up: bool) -> None:
        file = queued.file
        trouble, detail = "", ""
        if isinstance(error, ConflictError):
            trouble, detail = "conflict", f"a different file is already there as {error}"
        elif is_link_up and queued.failures:  # the first may be from a link that is back by now
            trouble, detail = "file", f"cannot send {file.path}: {explain(error)}"
        wait_s = self._upload.retry_s * 2 ** min(queued.failures, _MAX_FILE_DOUBLINGS)
        with self._records.reading() as opened:
            retry_s = self._records.steady_s(opened) + wait_s
        key = self._upload.key
        self._records.note_upload(
            lambda opened: upload_queue.note_failed(opened, key, file, retry_s, trouble, detail),
            (key, file.state),
            is_verified=False,
        )
