"""The flags that say when a recording's frames were taken."""

import argparse
import math
from dataclasses import dataclass

from pixelyard.protocol.errors import CommandError
from pixelyard.tools.arguments import checked

_LEAST_FPS, _MOST_FPS = 1e-6, 1e5


@dataclass(frozen=True)
class TimeFlags:
    """What the user has said of a recording's times."""

    start_s: float | None = None  # the first frame's epoch
    fps: float | None = None  # the rate to thin to; or for frames with no times, their own rate
    capture_fps: float | None = None  # the rate at which the frames were taken

    @staticmethod
    def add_to(parser: argparse.ArgumentParser) -> None:
        add, rate = parser.add_argument, checked(_rate)
        thins = "thin to this rate; for frames that have no times, the rate they were taken at"
        add("--fps", type=rate, metavar="RATE", help=thins)
        overrides = "the rate they were taken at, whatever the recording says"
        add("--capture-fps", type=rate, metavar="RATE", help=overrides)
        starts = "of the first frame: an epoch, or ISO 8601, in UTC unless it has an offset"
        add("--start", type=checked(_start), metavar="TIME", help=starts)

    @classmethod
    def of(cls, given: argparse.Namespace, recordings: int) -> "TimeFlags":
        if given.start and recordings > 1:
            raise CommandError(f"--start is the time of one recording, and there are {recordings}")
        return cls(given.start, given.fps, given.capture_fps)


def _rate(word: str) -> float:
    try:
        fps = float(word)
    except ValueError:
        fps = math.nan
    if not _LEAST_FPS <= fps <= _MOST_FPS:
        raise CommandError(f"{word!r} is not a rate from {_LEAST_FPS:f} to {_MOST_FPS:.0f}")
    return fps


def _start(word: str) -> float:
    from pixelyard.drivers.formats.clips.dates import parse_start  # it loads NumPy

    return parse_start(word)
