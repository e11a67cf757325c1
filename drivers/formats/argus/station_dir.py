"""A station's directory of HOTM files."""

import os
from pathlib import Path

import structlog

from pixelyard.drivers.formats.text_files import read_text
from pixelyard.drivers.host.registry import MODULES
from pixelyard.protocol.station.parameters import Station

_STDERR = 2


def station_in(directory: Path, files_read: list[Path] | None = None) -> Station:
    """Return the station whose files are in a directory.

    Each file that it reads is added to `files_read`.
    """
    log = structlog.get_logger()

    def read(name: str) -> str | None:
        path = directory / name
        if not path.exists() and path.parent.is_dir():  # copied from a disk that ignores case
            path = next(
                (p for p in path.parent.iterdir() if p.name.lower() == path.name.lower()), path
            )
        if not path.exists():
            return None
        if files_read is not None:
            files_read.append(path)
        return read_text(path)

    return Station(
        read,
        lambda text: log.warning("station", text=text),
        lambda topic, text: log.info(topic, text=text),
        os.environ.get("CAMERAMAPFILE", ""),
        os.environ.get("CAMERADATAFILE", ""),
        os.isatty(_STDERR),
        MODULES.names(),
    )
