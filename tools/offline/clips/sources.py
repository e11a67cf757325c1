"""Finding the recordings that a user's files and folders stand for."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from pixelyard.drivers.formats.clips import folders
from pixelyard.drivers.formats.clips.chapter_names import joined
from pixelyard.drivers.formats.clips.interface import is_video
from pixelyard.protocol.errors import explain

Recording = tuple[Path, ...]  # one file or folder, or a video's chapters


@dataclass
class FoundRecordings:
    """Recordings, each once. `notes` name the pictures and videos that are not among them."""

    recordings: list[Recording] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def find_recordings(paths: list[Path]) -> FoundRecordings:
    """Find the raw files, videos and folders of images."""
    found, files = FoundRecordings(), []
    for path in paths:
        if path.is_dir():
            files += _recordings_below(path, found)
        else:
            files.append(path)
    found.recordings = joined(files)
    return found


def _recordings_below(top: Path, found: FoundRecordings) -> list[Path]:
    """Return a folder's raw files; or if it has none, its videos and its folders of frames."""
    files = []
    for folder, _, names in os.walk(top, onerror=lambda error: found.errors.append(explain(error))):
        files += [Path(folder, name) for name in names if not name.startswith(".")]
    recordings = [file for file in files if file.name.lower().endswith((".raw", ".raw.gz"))]
    shown = {
        each for each in {file.parent for file in files} if not _is_hidden(each.relative_to(top))
    }
    files = [file for file in files if file.parent in shown]
    videos = list(filter(is_video, files))
    found.notes += folders.unreadable_notes(files)
    if recordings:
        others = [*videos, *filter(folders.could_be_frame, files)]
        found.notes += folders.left_out_notes(others, f"{top} has raw files")
    else:
        recordings = videos + [folder for folder in shown if folders.pictures_in(folder).frames]
    if not recordings:
        problem = "holds no .raw or .raw.gz file, no video, and no images but products"
        found.errors.append(f"{top}: {problem}")
    return sorted(recordings)


def _is_hidden(folder: Path) -> bool:
    return any(part.startswith(".") for part in folder.parts)
