"""Which of a recording's frames are used, and what is missing among them."""

from collections.abc import Iterable, Iterator

from pixelyard.drivers.formats.clips.interface import ClipFrame
from pixelyard.protocol.camera.messages import Gap, add_gap
from pixelyard.protocol.jobs.causes import Cause

_UNEVEN_RATIO = 1.6  # of the longest step to the shortest; a dropped frame makes 2
_ROUNDING_S = 0.002  # some containers count in milliseconds


def thinned(frames: Iterable[ClipFrame], fps: float) -> Iterator[ClipFrame]:
    """Yield the frame nearest to each multiple of 1/fps.

    No frame is repeated, and each keeps its time.
    """

    def turn_of(frame: ClipFrame) -> int:
        return int(frame.offset_s * fps + 0.5)

    def error_s(frame: ClipFrame) -> float:
        return abs(frame.offset_s - turn_of(frame) / fps)

    best = None
    last_s = step_s = 0.0
    for frame in frames:
        step_s, last_s = frame.offset_s - last_s, frame.offset_s
        if best is None:
            best = frame
        elif turn_of(frame) != turn_of(best):
            yield best
            best = frame
        elif error_s(frame) < error_s(best):
            best = frame
    if best is None:
        return
    ended_before_its_turn = turn_of(best) / fps - last_s > abs(step_s) / 2 + 1e-6
    if not ended_before_its_turn:
        yield best


class FrameTally:
    """Counts the frames that were due, keeps their gaps, and notes how even their times are."""

    def __init__(self) -> None:
        self.due = 0
        self.written = 0
        self.gaps: list[Gap] = []
        self._first_s = self._last_s = 0.0
        self._shortest_s = float("inf")
        self._longest_s = 0.0

    def add(self, time_s: float, lost: Cause | None = None) -> None:
        """Count a frame that was due: as written, or as `lost` for that cause."""
        if self.due:
            self._shortest_s = min(self._shortest_s, time_s - self._last_s)
            self._longest_s = max(self._longest_s, time_s - self._last_s)
        else:
            self._first_s = time_s
        self._last_s = time_s
        if lost is None:
            self.written += 1
        else:
            add_gap(self.gaps, Gap.of(self.due, 1, time_s, time_s, lost))
        self.due += 1

    def warnings(self, fps: float | None) -> list[str]:
        """Return warnings of missing frames, uneven times, and a rate below the `fps` asked for."""
        found = []
        if self.gaps:
            missing = self.due - self.written
            found.append(f"{missing} of {self.due} frames are missing: {self.gaps[0].cause}")
        if self._shortest_s < 0:
            found.append(f"its times go back, by up to {-self._shortest_s:.3f} s")
        elif self._longest_s > self._shortest_s * _UNEVEN_RATIO + _ROUNDING_S:
            found.append(
                f"its frames are from {self._shortest_s:.3f} to {self._longest_s:.3f} s apart; "
                "each keeps its own time, and all count alike in products"
            )
        span_s = self._last_s - self._first_s
        if fps and self.due - 1 < span_s * fps * 0.99 - 1:
            found.append(f"it gives only {(self.due - 1) / span_s:.4g} frames/s, not {fps:g}")
        return found
