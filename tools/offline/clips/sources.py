"""Finding the recordings that a user's files and folders stand for."""

import os
from pathlib import Path

from pixelyard.drivers.formats.clips.images import frames_in
from pixelyard.drivers.formats.clips.interface import is_video
from pixelyard.protocol.errors import explain


def find_recordings(paths: list[Path], errors: list[str]) -> list[Path]:
    """Return the raw files, videos and folders of images, each once.

    Problems are added to `errors`.
    """
    found = []
    for path in paths:
        if path.is_dir():
            found += _recordings_below(path, errors)
        else:
            found.append(path)
    return list(dict.fromkeys(found))


def _recordings_below(top: Path, errors: list[str]) -> list[Path]:
    """Return a folder's raw files; or if it has none, its videos and its folders of frames."""
    files = []
    for folder, _, names in os.walk(top, onerror=lambda error: errors.append(explain(error))):
        files += [Path(folder, name) for name in names if not name.startswith(".")]
    found = [file for file in files if file.name.lower().endswith((".raw", ".raw.gz"))]
    if not found:
        folders = {file.parent for file in files}
        shown = {each for each in folders if not _is_hidden(each.relative_to(top))}
        found = [file for file in files if is_video(file) and file.parent in shown]
        found += [folder for folder in shown if frames_in(folder)]
    if not found:
        errors.append(f"{top}: holds no .raw or .raw.gz file, no video, and no images but products")
    return sorted(found)


def _is_hidden(folder: Path) -> bool:
    return any(part.startswith(".") for part in folder.parts)
