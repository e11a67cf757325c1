"""How much room each disk lacks during one sweep, and which file stands in the way."""

import os
import shutil
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from pixelyard.actors.archive.retention_rules import NEVER_DELETED, Hold
from pixelyard.drivers.archive.territory import own_directories
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.archive.kept_files import KeptFile
from pixelyard.protocol.config.system import Config

Kept = tuple[KeptFile, Hold]


@dataclass(eq=False)
class Disk:
    """One disk that files are written to."""

    path: str
    lacking_bytes: float  # falls as files are chosen, and rises if one of them then stays
    is_done: bool = False  # a file was passed over as not needed, so no newer one may go
    oldest_kept: dict[str, Kept] = field(default_factory=dict)  # by kind; newer ones wait for it
    passed_over: Kept | None = None  # the oldest file that is none of retention's business

    @property
    def is_short(self) -> bool:
        return self.lacking_bytes > 0 and not self.is_done

    def note_kept(self, file: KeptFile, hold: Hold) -> None:
        if hold.why in NEVER_DELETED:
            self.passed_over = self.passed_over or (file, hold)
        elif not self.keeps_older_than(file):
            self.oldest_kept[file.kind] = file, hold

    def keeps_older_than(self, file: KeptFile) -> bool:
        """Whether an earlier job's file of the same kind is staying."""
        if file.kind not in self.oldest_kept:
            return False
        kept, _ = self.oldest_kept[file.kind]
        return kept.job != file.job and (kept.born_s, kept.id) < (file.born_s, file.id)

    def obstacle(self) -> str:
        """Say why no more room could be made."""
        oldest = sorted(self.oldest_kept.values(), key=lambda kept: kept[0].born_s)
        texts = [
            f"the oldest {file.kind} file, {file.path}, must go before newer ones, but {hold}"
            for file, hold in oldest
        ]
        if self.passed_over and not texts:
            texts.append(f"{self.passed_over[0].path} stays, since {self.passed_over[1]}")
        return ". Also, ".join(texts) or "no more files may be deleted"


def look_at_disks(config: Config) -> dict[int, Disk]:
    """Return the disks of the configuration's directories by device: none without `free_mb`."""
    assert config.retention
    free_bytes = config.retention.free_mb * 1e6
    disks: dict[int, Disk] = {}
    for root in own_directories(config) if free_bytes else ():
        with suppress(OSError):  # the actor `disk` reports it
            check_mounted(config, Path(root))
            disk = Disk(root, free_bytes - shutil.disk_usage(root).free)
            disks.setdefault(os.stat(root).st_dev, disk)
    return disks
