"""The files that a configuration, or an array's settings, name as inputs."""

import json
import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec

from pixelyard.drivers.formats.text_files import read_text
from pixelyard.drivers.storage.access import state_dir
from pixelyard.protocol.config.lines import ConfigSource
from pixelyard.protocol.config.parsing import read_table
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import PixelyardError


class Inputs:
    """Knows the inputs of one moment by their inodes, so that any path to one finds it.

    Every text that is a file's name counts, so a plug-in's parameters do, and any later key.
    Raises OSError if an array's settings cannot be read.
    """

    def __init__(self, config: Config) -> None:
        values = [msgspec.to_builtins(config), *_saved_settings(config)]
        bases = [config.data_dir]
        for path in config.read_from[:1]:
            bases.append(os.path.dirname(path))
            with suppress(OSError, PixelyardError):  # as the next start will read it
                values.append(read_table(ConfigSource(path, read_text(Path(path)))))
        names = set(map(os.path.expanduser, _texts(values)))
        paths = {os.path.join(base, name) for base in bases for name in names}
        self._files = _inodes(paths, stat.S_IFREG)
        sources = {each.source for each in config.camera}
        sources.update(*(each.sources for each in config.array))
        self._folders = _inodes(set(filter(os.path.isabs, sources)), stat.S_IFDIR)

    def __contains__(self, path: str) -> bool:
        """Whether the file is named, or is in a folder that is replayed."""
        if self._files & _inodes({path}, stat.S_IFREG):
            return True
        return bool(self._folders & _inodes({os.path.dirname(path)}, stat.S_IFDIR))


def _saved_settings(config: Config) -> Iterator[object]:
    for array in config.array:
        with suppress(FileNotFoundError, ValueError):  # the array would not use them either
            yield json.loads(state_dir(config, array.name, "settings").read_bytes())


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str) and "\0" not in value:
        yield value
    elif isinstance(value, dict):
        yield from _texts(list(value.values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item)


def _inodes(paths: set[str], file_type: int) -> set[tuple[int, int]]:
    found = set()
    for path in paths:
        with suppress(OSError):
            status = os.stat(path)
            if stat.S_IFMT(status.st_mode) == file_type:
                found.add((status.st_dev, status.st_ino))
    return found
