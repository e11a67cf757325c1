"""Finding the images that `planview` was given, and sorting them into rounds."""

import os
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from pixelyard.drivers.formats.clips.folders import (
    is_map,
    is_picture,
    left_out_notes,
    picture_start,
    unreadable_notes,
)
from pixelyard.drivers.formats.clips.interface import is_video
from pixelyard.drivers.formats.geometry.site_file import Site
from pixelyard.protocol.camera.names import station_word
from pixelyard.protocol.errors import CommandError, explain, one_line
from pixelyard.protocol.geometry.planview import ArgusImage, Round, argus_image, group_images


class Report:
    """Says each note and fault once on standard error, and counts the faults."""

    def __init__(self) -> None:
        self.faults = 0
        self._said: set[str] = set()

    def note(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            print(f"pixelyard planview: {one_line(text)}", file=sys.stderr)

    def fault(self, text: str) -> None:
        self.faults += 1
        self.note(text)


def argus_rounds(
    paths: list[Path], kinds: list[str], within_s: float, site: Site, report: Report
) -> list[Round]:
    """Return the rounds of the images with Argus names, of these kinds or else of all."""
    images = {}
    passed_over: Counter[str] = Counter()
    for given in paths:
        if not given.exists():
            report.fault(f"{given}: No such file or directory")
            continue
        for path in _pictures_in(given, report):
            image = argus_image(path)
            if image and kinds and image.kind not in kinds:
                continue
            if image and image.camera in site.cameras:
                images[os.path.realpath(path)] = image
                continue
            why = "not an Argus name; use --camera"
            if image:
                why = f"{site.path} has no camera {image.camera}"
            if given.is_dir():
                passed_over[why] += 1
            else:
                report.fault(f"{path}: {why}")
    for why, count in passed_over.items():
        report.note(f"{count} passed over: {why}")
    grouped = group_images(_of_one_station(list(images.values()), site, report), within_s)
    for path, other in grouped.repeats:
        report.fault(f"{path}: left out, as {other} has the same camera, time and kind")
    return grouped.rounds


def named_rounds(
    cameras: list[list[str]], time_s: float | None, site: Site, report: Report
) -> list[Round]:
    """Return the rounds of `--camera`: every camera's first image, then the second, and so on."""
    files: dict[int, list[str]] = {}
    for word, *names in cameras:
        if not word.isdecimal() or len(word) > 3 or not names:
            raise CommandError("--camera needs a camera's number, and then its images")
        if int(word) not in site.cameras:
            raise CommandError(f"{site.path} has no camera {word}")
        for name in names:
            files.setdefault(int(word), []).extend(_pictures_in(Path(name), report))
    counts = {len(paths) for paths in files.values()}
    if len(counts) > 1:
        listed = ", ".join(f"camera {n} has {len(paths)}" for n, paths in files.items())
        raise CommandError(f"each --camera needs as many images as the others: {listed}")
    if time_s is not None and max(counts) > 1:
        raise CommandError(
            f"one --time cannot serve {max(counts)} images of a camera: give them one at a time, "
            "or leave it out to use their own dates, or give --level"
        )
    rounds: dict[str, Round] = {}
    for paths in zip(*files.values(), strict=True):
        stem = Path(paths[0]).stem
        if stem in rounds:
            raise CommandError(f"two plan views would be named for {stem}")
        rounds[stem] = _named_round(stem, dict(zip(files, paths, strict=True)), time_s)
    return list(rounds.values())


def is_recording(path: str) -> bool:
    return is_video(Path(path)) or path.lower().endswith((".raw", ".raw.gz"))


def _named_round(stem: str, images: dict[int, str], time_s: float | None) -> Round:
    stations = sorted({each.station for each in map(argus_image, images.values()) if each} - {""})
    if len(stations) > 1:
        raise CommandError(f"the images for {stem} are of the stations {' and '.join(stations)}")
    notes = []
    if time_s is None and (date := picture_start(Path(next(iter(images.values()))))):
        time_s = date.time_s
        if date.doubt:
            notes.append("the images' dates have no time zone, and are taken as UTC; see --time")
    return Round(stem, "", time_s, list(images.items()), station="".join(stations), notes=notes)


def _of_one_station(images: list[ArgusImage], site: Site, report: Report) -> list[ArgusImage]:
    """Leave out the images of other stations than the site's, or refuse if that is not known."""
    counts = Counter(image.station.lower() for image in images if image.station)
    own = station_word(site.config.name).lower()
    if own in counts:
        for station in sorted(counts.keys() - {own}):
            report.note(f"{counts[station]} passed over: they are of the station {station}")
        return [image for image in images if image.station.lower() in ("", own)]
    if len(counts) > 1:
        raise CommandError(
            f"the images are of the stations {' and '.join(sorted(counts))}: "
            f"give one station's, or its name as `name` in {site.path}"
        )
    if counts and own:
        report.note(f"the images of the station {min(counts)} are taken to be of {own}")
    return images


def _pictures_in(path: Path, report: Report) -> Iterator[str]:
    """Yield a file itself; or those in and below a folder, but for hidden ones and maps."""
    if not path.is_dir():
        yield str(path)
        return
    others = []
    for folder, folders, names in os.walk(path, onerror=lambda e: report.fault(explain(e))):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for file in (Path(folder, name) for name in sorted(names) if name[0] != "."):
            if not is_picture(file):
                others.append(file)
            elif not is_map(file):
                yield str(file)
    videos = left_out_notes(filter(is_video, others), "a folder's videos are not used")
    for note in [*unreadable_notes(others), *videos]:
        report.note(note)
