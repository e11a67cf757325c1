"""When a camera's pictures amount to an alarm, and when that ends."""

from collections import deque

from msgspec import Struct

from pixelyard.imaging.tracking.view import View
from pixelyard.protocol.geometry.selfcheck import SelfCheckConfig

_BACK_SHARE = 0.7  # of the threshold, so that a camera at its edge does not come and go
_LONGEST_NIGHT_S = 22 * 3600


class Alarms(Struct):
    """What is wrong with one camera, which a restart keeps."""

    basis: str = ""  # stands for the reference and the calibration; new ones end every alarm
    is_moved: bool = False
    moved_px: float = 0.0  # in the latest picture that showed it
    view: View = View.CLEAR


class CameraWatch:
    """Changes a camera's alarms once enough pictures in a row agree.

    A picture that says nothing, as at night or in fog, neither counts nor breaks the row.
    """

    def __init__(self, config: SelfCheckConfig, alarms: Alarms) -> None:
        self.alarms = alarms
        self._threshold_px = config.threshold_px
        self._movements: deque[float] = deque(maxlen=config.rounds)
        self._views: deque[View] = deque(maxlen=config.rounds)
        self._black_since_s: float | None = None

    def note_movement(self, moved_px: float) -> None:
        self.alarms.moved_px = moved_px
        self._movements.append(moved_px)
        if len(self._movements) == self._movements.maxlen:
            if min(self._movements) > self._threshold_px:
                self.alarms.is_moved = True
            elif max(self._movements) < _BACK_SHARE * self._threshold_px:
                self.alarms.is_moved = False

    def note_new_pose(self) -> None:
        """Start again, as the pose that the camera has moved to is now the one in use."""
        self._movements.clear()
        self.alarms.is_moved, self.alarms.moved_px = False, 0.0

    def note_view(self, view: View, time_s: float, is_day: bool | None) -> None:
        """Take a picture's view. `is_day` is None if the station's place is not known."""
        if view is not View.BLACK:
            self._black_since_s = None
        elif self._black_since_s is None:
            self._black_since_s = time_s
        if is_day is None and self._black_since_s is not None:
            is_day = time_s - self._black_since_s > _LONGEST_NIGHT_S
        if is_day is False or view is View.FAINT:
            return
        self._views.append(view)
        if len(self._views) == self._views.maxlen:
            if View.CLEAR not in self._views or set(self._views) == {View.CLEAR}:
                self.alarms.view = view
