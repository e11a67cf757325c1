"""Turning a video stream's own timestamps into the host's monotonic time.

The network can only delay a picture. So the picture that arrives soonest after its timestamp
tells how the two clocks stand, and bursts, stalls and backlogs tell nothing.
"""

import math
import statistics
from collections import deque
from typing import NamedTuple

_REMEMBERED_S = 120
_CREEP = 150e-6  # the error that is allowed for in the measured drift
_CRYSTAL_DRIFT = 1e-3
_FASTEST_CLOCK = -0.05  # a delay that falls faster than this is a backlog
_FEWEST_SECONDS_FOR_DRIFT = 6
_FEWEST_SECONDS_FOR_SMALL_DRIFT = 15
_LONGEST_BASELINE_S = 10
_NOTICEABLE_S = 0.02
_SETTLING_FALL_S = 0.01
_SETTLING_S = 1.0
_RECENT_ADVANCES = 16
_JUMP_ADVANCES = 1.5


class _Sighting(NamedTuple):
    stream_s: float
    offset_s: float  # its arrival, less its timestamp


class Timeline:
    """A run of timestamps without a jump, tied to its least-delayed arrivals of two minutes.

    `drift` is how much slower than the host's the stream's clock is measured to run.
    """

    def __init__(self, stream_s: float, arrived_s: float) -> None:
        first = _Sighting(stream_s, arrived_s - stream_s)
        self.drift = 0.0
        self.newest_s = stream_s
        self._best_of_each_second = deque([first], maxlen=_REMEMBERED_S)
        self._advances_s: deque[float] = deque(maxlen=_RECENT_ADVANCES)
        self._tie = first
        self._fall = first
        self._fallen_s = 0.0
        self._fell_at_s = self._arrived_s = arrived_s

    @property
    def is_settled(self) -> bool:
        """Whether the pictures have caught up with the present."""
        steady_s = min(self._arrived_s - self._fell_at_s, self.newest_s - self._fall.stream_s)
        return steady_s >= _SETTLING_S

    def host_s(self, stream_s: float) -> float:
        """Return when a picture with this timestamp would arrive, if nothing held it up."""
        return stream_s + self._offset_by(self._tie, stream_s)

    def continues_with(self, stream_s: float, arrived_s: float, reorder_s: float) -> bool:
        """Whether a timestamp follows on: it has not gone back, or leapt to a time yet to come."""
        advance_s = stream_s - self.newest_s
        if advance_s <= 0:
            return -advance_s < reorder_s
        usual_s = max(self._advances_s, default=math.inf)
        is_early = arrived_s < self.host_s(stream_s) - _NOTICEABLE_S
        return not (is_early and advance_s > _JUMP_ADVANCES * usual_s)

    def observe(self, stream_s: float, arrived_s: float) -> None:
        """Take note of a picture, in the order of arrival."""
        seen = _Sighting(stream_s, arrived_s - stream_s)
        best = self._best_of_each_second
        if math.floor(stream_s) > math.floor(self.newest_s):
            self.drift = self._measured_drift()
            self._tie = min(best, key=lambda each: self._offset_by(each, stream_s))
            best.append(seen)
            self._fallen_s = 0.0
        elif seen.offset_s < best[-1].offset_s:
            best[-1] = seen
        fall_s = self._offset_by(self._tie, stream_s) - seen.offset_s
        if fall_s > 0:
            self._fallen_s += fall_s
            if self._fallen_s > _SETTLING_FALL_S:
                self._fallen_s = 0.0
                self._fall = seen
                self._fell_at_s = arrived_s
            self._tie = seen
        if stream_s > self.newest_s:
            self._advances_s.append(stream_s - self.newest_s)
            self.newest_s = stream_s
        self._arrived_s = arrived_s

    def _offset_by(self, sighting: _Sighting, stream_s: float) -> float:
        return sighting.offset_s + (self.drift + _CREEP) * (stream_s - sighting.stream_s)

    def _measured_drift(self) -> float:
        """Return the drift of the stream's clock, or 0 if none can be believed.

        More than a crystal's is believed only if it is steady, as congestion's is not.
        """
        best = list(self._best_of_each_second)
        if len(best) < _FEWEST_SECONDS_FOR_DRIFT:
            return 0.0
        baseline = min(len(best) // 4, _LONGEST_BASELINE_S)
        slopes = [
            (later.offset_s - earlier.offset_s) / (later.stream_s - earlier.stream_s)
            for earlier, later in zip(best, best[baseline:], strict=False)
            if later.stream_s > earlier.stream_s
        ]
        if len(slopes) < 2:
            return 0.0
        lower_quartile, median, upper_quartile = statistics.quantiles(slopes)
        if lower_quartile * len(best) > _NOTICEABLE_S:
            return median
        is_steadily_fast = upper_quartile < 0 and median > _FASTEST_CLOCK
        is_credible = is_steadily_fast or abs(median) < _CRYSTAL_DRIFT
        if is_credible and len(best) >= _FEWEST_SECONDS_FOR_SMALL_DRIFT:
            return median
        return 0.0


class StreamTime(NamedTuple):
    """A picture's timestamp. Its `host_s` improves as later pictures arrive."""

    timeline: Timeline
    stream_s: float

    @property
    def host_s(self) -> float:
        return self.timeline.host_s(self.stream_s)

    def since_s(self, earlier: "StreamTime") -> float:
        """Return the time since `earlier`: by the stream's clock, unless that jumped between."""
        if self.timeline is earlier.timeline:
            return (self.stream_s - earlier.stream_s) * (1 + self.timeline.drift)
        return self.host_s - earlier.host_s


class StreamClock:
    """Follows timestamps through their wrap, and begins a new `Timeline` wherever they jump."""

    def __init__(self, wrap_s: float | None = None) -> None:
        self.jumps = 0
        self._wrap_s = wrap_s
        self._timeline: Timeline | None = None

    def place(self, stream_s: float, arrived_s: float, reorder_s: float = 0.0) -> StreamTime:
        """Put a picture's timestamp on its timeline.

        `reorder_s` is how far B-frames may take the timestamps back.
        """
        timeline = self._timeline
        if timeline is None:
            timeline = Timeline(stream_s, arrived_s)
        else:
            if self._wrap_s:
                stream_s += round((timeline.newest_s - stream_s) / self._wrap_s) * self._wrap_s
            if timeline.continues_with(stream_s, arrived_s, reorder_s):
                timeline.observe(stream_s, arrived_s)
            else:
                self.jumps += 1
                timeline = Timeline(stream_s, arrived_s)
        self._timeline = timeline
        return StreamTime(timeline, stream_s)
