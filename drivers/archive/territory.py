"""Which directories are this configuration's own, and which are archives."""

import os
from pathlib import Path

from pixelyard.protocol.archive.config import STAGING
from pixelyard.protocol.config.system import Config


def own_directories(config: Config) -> list[str]:
    """Return the directories that the configuration names for data, data_dir first."""
    names = [".", *(each.directory for camera in config.camera for each in camera.collect)]
    if config.planview:
        names.append(config.planview.directory)
    if config.control:
        names += config.control.directories
    return list(dict.fromkeys(os.path.normpath(Path(config.data_dir, name)) for name in names))


def is_data_dir(config: Config, directory: Path) -> bool:
    """Whether copies put there would be among the files themselves."""
    return Path(os.path.realpath(directory)).is_relative_to(os.path.realpath(config.data_dir))


class Territory:
    """Says whose a folder is. It remembers where the configured links led when it was made.

    An archive is a directory that `to` names, or one with the folder that every upload leaves at
    its top. So it is known however it was reached, and whichever system sends to it.
    """

    def __init__(self, config: Config) -> None:
        self._own = own_directories(config)
        self._real_own = [_real(name) for name in self._own]
        self._real_data_dir = self._real_own[0]
        self._named_archives = {_real(each.to) for each in config.upload if each.is_local}

    def is_own(self, folder: Path) -> bool:
        """Whether it is below an own directory, by its name or by where that leads."""
        if any(map(Path(os.path.normpath(folder)).is_relative_to, self._own)):
            return True
        return any(map(_real(folder).is_relative_to, self._real_own))

    def archive_of(self, folder: Path) -> Path | None:
        """Return the top of the archive that holds it. One above data_dir does not hold that."""
        real = _real(folder)
        for above in (real, *real.parents):
            if above in self._named_archives or os.path.isdir(above / STAGING):
                return above
            if above == self._real_data_dir:
                break
        return None

    def holds_only_copies(self, folder: Path) -> bool:
        """Whether it is in an archive other than data_dir, where our own files would be too."""
        return self.archive_of(folder) not in (None, self._real_data_dir)


def _real(path: str | Path) -> Path:
    return Path(os.path.realpath(path))
