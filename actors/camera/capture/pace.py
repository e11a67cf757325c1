"""Whether a camera's frames come at the rate, and bear the times, that it says."""

import math
from dataclasses import dataclass

from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.wire.messages import Stamp

_WINDOW_S = 3.0
_WINDOW_FRAMES = 10
_RATE_TOLERANCE = 0.05
_MOST_EARLY_S = 0.05
_MOST_LATE_S = 0.5  # beyond one frame's exposure and readout
_MOST_DRIFT_S = 0.1
_CLOCK_STEP_S = 1.0


@dataclass(frozen=True)
class _Window:
    """What was measured over one window of frames.

    `lag_s` is the least time from a frame's stamp to its arrival.
    """

    fps: float
    lag_s: float
    exposure_s: float


class PaceCheck:
    """Compares a camera with the host's clocks, over windows of three seconds and ten frames.

    A warning needs two windows in a row that are wrong in the same way, so that a busy host,
    which is late and then catches up, causes none. The capture thread calls it.
    """

    def __init__(self, description: Description) -> None:
        self.warnings: dict[str, str] = {}  # by kind
        self._description = description
        self._windows: list[_Window] = []
        self._usual_lag_s: float | None = None
        self._began_s: float | None = None
        self._boot_epoch_s = 0.0
        self._frames = 0
        self._lag_s = math.inf

    @property
    def measured_fps(self) -> float | None:
        windows = self._windows  # the capturing thread may replace it meanwhile
        return windows[-1].fps if windows else None

    def take(self, stamp: Stamp, monotonic_s: float, epoch_s: float) -> None:
        """Count a frame, whole or not, that arrived at this time by the host's two clocks."""
        has_stepped = abs(epoch_s - monotonic_s - self._boot_epoch_s) > _CLOCK_STEP_S
        if self._began_s is None or has_stepped:
            self._windows = []
            self._begin_window(monotonic_s, epoch_s)
            return
        self._frames += 1
        self._lag_s = min(self._lag_s, epoch_s - stamp.time_s)
        elapsed_s = monotonic_s - self._began_s
        if elapsed_s >= _WINDOW_S and self._frames >= _WINDOW_FRAMES:
            window = _Window(self._frames / elapsed_s, self._lag_s, stamp.exposure_s)
            self._windows = [*self._windows[-1:], window]
            self._begin_window(monotonic_s, epoch_s)
            if len(self._windows) == 2:
                found = {"rate": self._rate_warning(), "clock": self._clock_warning()}
                self.warnings = {kind: text for kind, text in found.items() if text}

    def _begin_window(self, monotonic_s: float, epoch_s: float) -> None:
        self._began_s = monotonic_s
        self._boot_epoch_s = epoch_s - monotonic_s
        self._frames = 0
        self._lag_s = math.inf

    def _rate_warning(self) -> str:
        interval_s = self._description.interval_s
        if self._description.triggered or not interval_s:
            return ""
        errors = [window.fps * interval_s - 1 for window in self._windows]
        if min(errors) < _RATE_TOLERANCE and max(errors) > -_RATE_TOLERANCE:
            return ""
        latest = self._windows[-1]
        text = f"it delivers {latest.fps:.3g} frames/s, not {1 / interval_s:.3g}"
        if latest.exposure_s > interval_s:
            text += f": its shutter is open for {latest.exposure_s:.3g} s"
        return text

    def _clock_warning(self) -> str:
        lags_s = [window.lag_s for window in self._windows]
        source = f"its stamps, by {self._description.time_source},"
        usual_s = self._windows[-1].exposure_s + self._description.interval_s
        if max(lags_s) < -_MOST_EARLY_S:
            return f"{source} are {-lags_s[-1]:.2f} s after the frames arrive"
        if min(lags_s) > usual_s + _MOST_LATE_S:
            return f"{source} are {lags_s[-1]:.2f} s before the frames arrive"
        # A stamp is at mid-exposure, so a longer shutter makes a longer lag.
        lags_s = [window.lag_s - window.exposure_s / 2 for window in self._windows]
        if self._usual_lag_s is None:
            self._usual_lag_s = min(lags_s)
        drifts_s = [lag_s - self._usual_lag_s for lag_s in lags_s]
        if min(drifts_s) > _MOST_DRIFT_S or max(drifts_s) < -_MOST_DRIFT_S:
            return f"{source} have drifted by {-drifts_s[-1]:+.2f} s against the frames' arrival"
        return ""
