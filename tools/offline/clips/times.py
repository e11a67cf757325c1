"""When each frame of a recording was taken: by the user's flags, or else by the recording."""

from collections.abc import Generator
from contextlib import closing

from pixelyard.drivers.formats.clips.interface import Clip, ClipFrame
from pixelyard.tools.offline.clips.time_flags import TimeFlags
from pixelyard.tools.offline.clips.timeline import thinned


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

    def time_of(self, frame: ClipFrame, number: int) -> float:
        """Return a frame's epoch. With no start that counts from 0, and with no rate, in frames."""
        has_offsets = self._clip.has_times or self._capture_fps
        return (self.start_s or 0.0) + (frame.offset_s if has_offsets else number)

    def _timed(self, frame: ClipFrame, number: int) -> ClipFrame:
        if self._capture_fps:
            return frame._replace(offset_s=number / self._capture_fps)
        if not self._clip.has_times:
            return frame._replace(offset_s=0.0)
        return frame
