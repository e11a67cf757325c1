"""The names of the chapters into which a camera splits a long video."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

_NAMES = (
    re.compile(r"(?i)(?P<kind>G[HXS])(?P<chapter>\d\d)(?P<number>\d{4}\.mp4)"),
    re.compile(r"(?i)(?P<kind>G)(?:OPR|P(?P<chapter>\d\d))(?P<number>\d{4}\.mp4)"),
    re.compile(r"(?i)(?P<kind>DJI_\d{4})_(?P<chapter>\d{3})(?P<number>\.mp4|\.mov)"),
)


class Chapter(NamedTuple):
    """A video's place in its recording."""

    recording: tuple[Path, str]  # the same for all its chapters
    number: int  # from 1


def chapter_of(path: Path) -> Chapter | None:
    """Return what a GoPro's or a DJI's name says. Older GoPros number the second chapter 01."""
    for pattern in _NAMES:
        if found := pattern.fullmatch(path.name):
            number = int(found["chapter"] or 0) + (len(found["kind"]) == 1)
            return Chapter((path.parent, (found["kind"] + found["number"]).upper()), number)
    return None


def chapters_beside(path: Path) -> dict[int, Path]:
    """Return all the chapters of a chapter's recording that are in its folder, by number."""
    own = chapter_of(path)
    found = ((chapter_of(file), file) for file in path.parent.iterdir())
    return {
        each.number: file
        for each, file in found
        if each and own and each.recording == own.recording
    }


def joined(paths: Iterable[Path]) -> list[tuple[Path, ...]]:
    """Group files into recordings. Chapters that follow one another are one recording."""
    places = {path: chapter_of(path) for path in paths}
    by_place = {place: path for path, place in places.items()}
    recordings = []
    for path, place in places.items():
        if place and Chapter(place.recording, place.number - 1) in by_place:
            continue
        files = [path]
        while place and (place := Chapter(place.recording, place.number + 1)) in by_place:
            files.append(by_place[place])
        recordings.append(tuple(files))
    return recordings
