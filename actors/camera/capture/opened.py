"""A camera that is open: its settings, and where it is not doing what was asked."""

import math
import time
from collections.abc import Callable
from contextlib import suppress

from pixelyard.actors.camera.capture.pace import PaceCheck
from pixelyard.drivers.cameras.interface import Camera, NativeFeatures, Redescribing
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Adjust
from pixelyard.protocol.commands.grammar import unknown
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.messages import Stamp

_DESCRIBE_S = 1.0
_SAME_SETTING = 0.03  # cameras round to their own steps
_STEPS = {"shutter": 5e-5, "gain": 0.5, "framerate": 0.0}
_OTHER_STEP = 0.02
_UNITS = {"shutter": " s", "gain": " dB", "framerate": " frames/s"}


class OpenedCamera:
    """Sets features and reads them back, on the capture thread.

    `on_change` hears of each new description, and `warn` of each disagreement once, as it begins.
    Any thread may read `warnings`.
    """

    def __init__(
        self,
        camera: Camera,
        description: Description,
        is_paced: bool,
        on_change: Callable[[Description], object],
        warn: Callable[[str], object],
    ) -> None:
        self.camera = camera
        self.description = description
        self.pace = PaceCheck(description)
        self.warnings: dict[tuple[str, str], str] = {}  # by kind, and what it is about
        self._is_paced = is_paced
        self._on_change = on_change
        self._warn = warn
        self._refused: dict[str, str] = {}
        self._described_s = time.monotonic()
        self._gather_warnings()

    def adjust(self, request: Adjust) -> None:
        """Set a feature, with the value brought within its range. A refusal becomes a warning."""
        name, value = request.name, request.value
        limits = self.description.features.get(name)
        self._refused.pop(name, None)
        try:
            # A camera with features of its own knows which limits can move, and which values
            # are codes.
            is_self_limiting = isinstance(self.camera, NativeFeatures)
            if limits and not isinstance(value, str) and not is_self_limiting:
                value = min(max(value, limits.low), limits.high)
            self.camera.set_feature(name, value)
        except CommandError as error:
            self._refused[name] = str(error)
        else:
            if request.is_checked and not isinstance(request.value, str):
                self._read_back(name, request.value)
        self.refresh()

    def native_feature(self, name: str, value: str | None) -> str:
        """Read or set a feature by the camera's own name for it, and return the answer.

        Our names for features are accepted too, but only for reading.
        """
        if value is None and name.lower() in self.description.features:
            return f"{self.camera.get_feature(name.lower()):.9g}"
        if not isinstance(self.camera, NativeFeatures):
            if value is None:
                raise unknown("feature", name, self.description.features)
            raise CommandError("this camera's features have no names of its own; use setcamera")
        answer = self.camera.native_feature(name, value)
        self.refresh()
        return answer

    def note_frame(self, stamp: Stamp) -> None:
        if self._is_paced:
            self.pace.take(stamp, time.monotonic(), time.time())

    def refresh_if_due(self) -> None:
        if time.monotonic() - self._described_s >= _DESCRIBE_S:
            self.refresh()

    def refresh(self) -> None:
        """Ask the camera for its description again, and report changes and new warnings."""
        self._described_s = time.monotonic()
        if isinstance(self.camera, Redescribing):
            earlier, self.description = self.description, self.camera.describe()
            if not math.isclose(earlier.interval_s, self.description.interval_s, rel_tol=0.01):
                self.pace = PaceCheck(self.description)
            if self.description != earlier:
                self._on_change(self.description)
        self._gather_warnings()

    def _read_back(self, name: str, asked: float) -> None:
        with suppress(CommandError):  # a register's code can be set and not read
            actual = self.camera.get_feature(name)
            step = _STEPS.get(name, _OTHER_STEP)
            if not math.isclose(actual, asked, rel_tol=_SAME_SETTING, abs_tol=step):
                got, wanted = _with_unit(name, actual), _with_unit(name, asked)
                self._refused[name] = f"{name} is {got}, where {wanted} was asked for"

    def _gather_warnings(self) -> None:
        warnings = {("setting", text): text for text in self.description.warnings}
        warnings |= {("setting", text): text for text in self._refused.values()}
        warnings |= {(kind, ""): text for kind, text in self.pace.warnings.items()}
        earlier, self.warnings = self.warnings, warnings
        for key, text in warnings.items():
            if key not in earlier:
                self._warn(text)


def _with_unit(name: str, value: float) -> str:
    return f"{value:.6g}{_UNITS.get(name, '')}"
