"""Measuring the interval between a video's frames, and thinning them to a lower rate."""

import math
import statistics
from collections import deque

_RECENT_STEPS = 15
_AVERAGED_STEPS = 250
_NEW_RATE = 0.2  # the change that is taken for another rate, and not for jitter
_REPORTED_CHANGE = 0.002
_WHOLE_STRIDE = 0.01


def frames_in(span_s: float, interval_s: float) -> int:
    """Return how far a frame counter would have moved between two frames so far apart."""
    return max(round(span_s / interval_s), 1)


class IntervalMeter:
    """The usual time from one frame to the next, which lost frames do not lengthen.

    `interval_s` is 0 until a step has been given. It follows a new rate within 15 frames.
    """

    def __init__(self) -> None:
        self.interval_s = 0.0
        self._steps_s: deque[float] = deque(maxlen=_AVERAGED_STEPS)

    def add(self, step_s: float) -> None:
        """Take in the time from one frame to the next."""
        if step_s <= 0:
            return
        self._steps_s.append(step_s)
        recent_s = list(self._steps_s)[-_RECENT_STEPS:]
        usual_s = statistics.median_low(recent_s)
        if abs(usual_s - self.interval_s) > _NEW_RATE * self.interval_s:
            alike_s = [each for each in recent_s if abs(each / usual_s - 1) < _NEW_RATE]
            self._steps_s = deque(alike_s, maxlen=_AVERAGED_STEPS)
        else:
            usual_s = self.interval_s
        single_s = [each for each in self._steps_s if abs(each - usual_s) < usual_s / 2]
        mean_s = statistics.fmean(single_s)
        if abs(mean_s - self.interval_s) > _REPORTED_CHANGE * self.interval_s:
            self.interval_s = mean_s


def stride_for(fps: float, interval_s: float) -> float:
    """Return how many frames, `interval_s` apart, go to each one kept at `fps`. At least 1."""
    stride = max(1 / (fps * interval_s), 1.0)
    if abs(stride - round(stride)) < _WHOLE_STRIDE * min(stride, 5):
        return round(stride)
    return stride


class Thinner:
    """Keeps the frame nearest to each multiple of a stride, and numbers those it keeps.

    A number is skipped only when the frame that was due to have it never came.
    """

    def __init__(self) -> None:
        self._number = -1
        self._due_in: float | None = None

    def number(self, step: int, stride: float) -> int | None:
        """Return the number of the frame `step` after the last one, or None if it is not kept."""
        due_in = 0.0
        if self._due_in is not None:
            due_in = self._due_in - step
        missed = max(math.ceil((-0.5 - due_in) / stride), 0)
        self._number += missed
        self._due_in = due_in + missed * stride
        if self._due_in >= 0.5:
            return None
        self._due_in += stride
        self._number += 1
        return self._number
