"""Which of a camera's settings outlast a restart, and under which configurations."""

import math
import time
from collections.abc import Callable

import msgspec
from msgspec.structs import replace

from pixelyard.actors.camera.demon.state import ChangedSettings
from pixelyard.actors.core.saved_settings import Report, SavedSettings
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.protocol.config.system import CameraConfig, Config
from pixelyard.protocol.wire.messages import Problem

METERED_SAVE_S = 30.0
# The keys that say which camera it is, what picture it gives, and how it is set at the start.
_BASIS = (
    "driver", "source", "serial", "address", "interface", "model", "models", "parameters",
    "width", "height", "window", "format7", "format", "fps",
    "trigger", "trigger_source", "trigger_mode", "trigger_interval_s",
    "features", "genicam", "png", "startup",
)  # fmt: skip


class SavedCameraSettings(SavedSettings[ChangedSettings]):
    """Keeps what has been changed since a camera's startup lines ran.

    A command's change is written at once. Auto-exposure may take a step at every frame, so its
    steps are written only every `METERED_SAVE_S`, and at the close.
    """

    def __init__(
        self,
        config: Config,
        camera: CameraConfig,
        report: Report,
        make_lane: Callable[[object], Lane] = Lane,
    ) -> None:
        basis = [getattr(camera, key) for key in _BASIS]
        super().__init__(config, camera, basis, report, make_lane)
        self._latest: ChangedSettings | None = None
        self._saved_commands = b""
        self._saved_at_s = -math.inf

    def take_over(self, settings: ChangedSettings) -> None:
        """Go on from an earlier demon of this run. With nothing to keep, nothing is written."""
        if self._lasting_part(settings) == ChangedSettings():
            self._file.assume(self._encode(settings))

    def save(self, settings: ChangedSettings) -> None:
        self._latest = settings
        commands = msgspec.json.encode(replace(settings, metered={}))
        if commands != self._saved_commands or self._is_time_to_save():
            self._saved_commands, self._saved_at_s = commands, time.monotonic()
            super().save(settings)

    def save_soon(self) -> None:
        if self._latest and self._is_time_to_save():
            self.save(self._latest)
        super().save_soon()

    def close(self) -> None:
        if self._latest:
            super().save(self._latest)
        super().close()

    def problems(self) -> list[Problem]:
        if self._latest and self._latest.has_commands:  # auto-exposure can find its level again
            return super().problems()
        return []

    def _is_time_to_save(self) -> bool:
        return time.monotonic() - self._saved_at_s >= METERED_SAVE_S

    def _lasting_part(self, settings: ChangedSettings) -> ChangedSettings:
        """Return nothing at all for a camera with nothing to keep, so that it needs no file."""
        if settings.has_commands or (settings.metered and self._instrument.keep_settings):
            return settings
        return ChangedSettings()

    def _were_changed(self, saved: ChangedSettings, first: ChangedSettings) -> bool:
        return saved.has_commands
