"""The frames that `pixelyard track` was given, in the order of their times."""

import argparse
import os
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path

from pixelyard.drivers.formats.clips.folders import header_or_none, is_picture, picture_start
from pixelyard.drivers.formats.clips.interface import UnreadableFrameError
from pixelyard.drivers.formats.clips.opening import open_clip
from pixelyard.drivers.formats.pictures import read_picture
from pixelyard.imaging.camera.colour import picture, unpacked
from pixelyard.imaging.tracking.overlay import Grey
from pixelyard.imaging.tracking.tracker import as_grey
from pixelyard.protocol.errors import CommandError, FormatError, explain
from pixelyard.protocol.geometry.planview import argus_image
from pixelyard.tools.offline.clips.sources import find_recordings
from pixelyard.tools.offline.clips.time_flags import TimeFlags
from pixelyard.tools.offline.clips.times import ClipTimes

Timed = tuple[float, Grey | None]  # None for a frame that cannot be read


def timed_frames(given: argparse.Namespace, notes: list[str]) -> Generator[Timed, None, None]:
    """Yield each frame with its time. What is assumed or left out is added to `notes`."""
    pictures = [path for path in given.sources if _is_one_picture(path)]
    if pictures and len(pictures) < len(given.sources):
        raise CommandError("give pictures or recordings, not both")
    pictures = pictures or _archive(given, notes)
    frames = _of_pictures(pictures, given, notes) if pictures else _of_recordings(given, notes)
    last_s = -float("inf")
    for time_s, grey in frames:
        if time_s <= last_s:
            raise CommandError("two frames have one time, or overlap; are they of one camera?")
        last_s = time_s
        yield time_s, grey


def _is_one_picture(path: Path) -> bool:
    header = header_or_none(path)
    return is_picture(path) and not path.is_dir() and not (header and len(header.pages) > 1)


def _archive(given: argparse.Namespace, notes: list[str]) -> list[Path]:
    """Return one camera's products of one kind, from in and below the folders."""
    if not all(path.is_dir() for path in given.sources):
        return []
    kind = given.kind or "timex"
    named = (
        argus_image(os.path.join(folder, name))
        for top in given.sources
        for folder, _, names in os.walk(top)
        for name in names
        if not name.startswith(".")
    )
    images = [
        each for each in named if each and each.kind == kind and given.c in (None, each.camera)
    ]
    if not images and given.kind:
        raise CommandError(f"found no {kind} with an Argus name")
    if images and not given.kind and find_recordings(given.sources).recordings:
        notes.append("only the timex pictures are used; name any recording to track that instead")
    return [Path(each.path) for each in images]


def _of_pictures(paths: list[Path], given: argparse.Namespace, notes: list[str]) -> Iterator[Timed]:
    named = [image for path in paths if (image := argus_image(str(path)))]
    owners = {f"camera {image.camera}" for image in named}
    if len(owners) < 2:
        owners = {image.station for image in named if image.station}
    if len(owners) > 1:
        raise CommandError(f"the pictures are of {' and '.join(sorted(owners))}; choose with -c")
    flags, starts = TimeFlags.of(given, 1), list(map(picture_start, paths))
    rate = flags.capture_fps or flags.fps
    times_s = [start.time_s for start in starts if start]
    if flags.capture_fps or len(set(times_s)) < len(paths):
        if len(named) == len(paths) and not rate:
            raise CommandError("two pictures have one time; give those of one kind")
        if not rate:
            notes.append("the pictures have no times of their own, so each one's is its number")
        times_s = [(flags.start_s or 0) + number / (rate or 1) for number in range(len(paths))]
    else:
        notes += [start.doubt for start in starts if start and start.doubt and not flags.start_s]
        shift_s = flags.start_s - min(times_s) if flags.start_s else 0
        times_s = [time_s + shift_s for time_s in times_s]
    for time_s, path in sorted(zip(times_s, paths, strict=True)):
        try:
            yield time_s, as_grey(read_picture(path))
        except (OSError, FormatError) as error:
            notes.append(explain(error))
            yield time_s, None


def _of_recordings(given: argparse.Namespace, notes: list[str]) -> Iterator[Timed]:
    found = find_recordings(given.sources)
    if found.errors:
        raise CommandError(found.errors[0])
    flags = TimeFlags.of(given, len(found.recordings))
    notes += found.notes

    def start_s(recording: tuple[Path, ...]) -> float:
        start = len(found.recordings) > 1 and open_clip(recording, given.c).start
        return start.time_s if start else 0.0

    for recording in sorted(found.recordings, key=start_s):
        clip = open_clip(recording, given.c)
        times, description = ClipTimes(clip, flags), clip.description
        if times.lacks:
            notes.append(f"{clip.path}: {times.lacks}, so its times count from 0")
        with closing(times.frames(len(os.sched_getaffinity(0)))) as frames:
            for number, frame in enumerate(frames):
                try:
                    grey = as_grey(picture(unpacked(frame.read(None), description), description))
                except UnreadableFrameError as error:
                    notes.append(f"{clip.path}: {error}")
                    grey = None
                yield times.time_of(frame, number), grey
        notes += [*times.notes, *clip.warnings]
