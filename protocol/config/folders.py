"""Dated folders for what is collected."""

import re
import time

from pixelyard.protocol.camera.names import station_word

ARGUS = "argus"
_ARGUS_PATTERN = "{site}/%Y/c{camera}/%j_%b.%d"
_MAX_DEPTH = 8
_MAX_NAME_BYTES = 200
_DIRECTIVES = "YymdjHMbBaAGVUWuwF%"
_EXAMPLE_S = 1_443_657_599  # a Wednesday in September, whose names are the longest


def check_folders(pattern: str) -> None:
    """Raise ValueError unless it always gives plain folders, below where it starts."""
    unknown = re.sub(f"%[{_DIRECTIVES}]", "", pattern).partition("%")
    if unknown[1]:
        raise ValueError(f"folders cannot have %{unknown[2][:1]}; try %Y, %m, %d, %j or %H")
    names = folder_for(pattern, _EXAMPLE_S).split("/")
    if pattern.startswith("/") or any(name.startswith(".") for name in names):
        raise ValueError("no name in folders may begin with a slash or a dot")
    if len(names) > _MAX_DEPTH or any(len(name.encode()) > _MAX_NAME_BYTES for name in names):
        raise ValueError(f"folders may have {_MAX_DEPTH} names, of {_MAX_NAME_BYTES} bytes")


def folder_for(pattern: str, time_s: float, site: str = "", camera: int | str = 0) -> str:
    """Return the folder for a time, in UTC.

    `pattern` is strftime's, or ARGUS for that archive's own layout.
    """
    if pattern.lower() == ARGUS:
        pattern = _ARGUS_PATTERN
    folder = time.strftime(pattern, time.gmtime(time_s))
    return folder.replace("{site}", station_word(site) or "_").replace("{camera}", str(camera))
