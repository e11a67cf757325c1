"""When each frame of a recording was taken: by the user's flags, or else by the recording."""

import argparse
import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass

from pixelyard.drivers.formats.clips.dates import parse_start
from pixelyard.drivers.formats.clips.interface import Clip, ClipFrame
from pixelyard.protocol.errors import CommandError
from pixelyard.tools.arguments import checked
from pixelyard.tools.offline.clips.timeline import thinned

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
        add("--start", type=checked(parse_start), metavar="TIME", help=starts)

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


class ClipTimes:
    """A recording's start and frames, as the flags have them. `notes` say what is in doubt."""

    def __init__(self, clip: Clip, flags: TimeFlags) -> None:
        self._clip = clip
        self.start_s = flags.start_s
        self.notes: list[str] = []
        if flags.start_s is None and clip.start:
            self.start_s = clip.start.time_s
            self.notes += filter(None, [clip.start.doubt])
        if clip.rate_note and not flags.capture_fps:
            self.notes.append(f"{clip.rate_note}; if that is wrong, give --capture-fps")
        self._capture_fps = flags.capture_fps
        self.thinned_fps = flags.fps
        if not (clip.has_times or flags.capture_fps):
            self._capture_fps, self.thinned_fps = flags.fps, None

    @property
    def lacks(self) -> str:
        """What is not known of the times, if anything."""
        lacks = []
        if self.start_s is None:
            lacks.append("it does not say when it was recorded (give --start)")
        if not (self._clip.has_times or self._capture_fps or self._clip.frame_count == 1):
            lacks.append("its frames have no times (give their rate as --fps)")
        return " and ".join(lacks)

    @property
    def are_its_own(self) -> bool:
        """Whether every frame is used, with the offset that the recording gives it."""
        return self._clip.has_times and not (self.thinned_fps or self._capture_fps)

    def frames(self, threads: int, first: int = 0) -> Generator[ClipFrame, None, None]:
        """Yield the frames that are used. Where their offsets are not known, those are 0."""
        with closing(self._clip.frames(threads, first)) as frames:
            timed = (self._timed(frame, number) for number, frame in enumerate(frames, first))
            yield from thinned(timed, self.thinned_fps) if self.thinned_fps else timed

    def _timed(self, frame: ClipFrame, number: int) -> ClipFrame:
        if self._capture_fps:
            return frame._replace(offset_s=number / self._capture_fps)
        if not self._clip.has_times:
            return frame._replace(offset_s=0.0)
        return frame
