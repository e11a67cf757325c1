"""Watches the free space where data goes."""

import shutil
import time
from contextlib import suppress
from pathlib import Path

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.drivers.files.durable import low_space
from pixelyard.protocol.config import Config
from pixelyard.protocol.messages import Gauges

_PERIOD_S = 1.0
_REPEAT_S = 3600.0


class DiskActor(Actor):
    """Warns once an hour while data_dir is low on space. A linked thread asks the disk."""

    def __init__(self, context: Context, config: Config) -> None:
        super().__init__(context)
        self._config = config
        self._gauges: Gauges = {}

    def setup(self) -> None:
        self.spawn(self._watch)  # a network disk can take long to answer

    def gauges(self) -> Gauges:
        return self._gauges

    def _watch(self) -> None:
        directory, quiet_until_s = Path(self._config.data_dir), 0.0
        while not self.ending.is_set():
            with suppress(OSError):  # whoever writes there reports a missing directory
                usage = shutil.disk_usage(directory)
                warning = low_space(directory, self._config.min_free_mb)
                self._gauges = {
                    "free_bytes": usage.free,
                    "size_bytes": usage.total,
                    "low": int(bool(warning)),
                }
                if not warning:
                    quiet_until_s = 0.0
                elif time.monotonic() > quiet_until_s:
                    quiet_until_s = time.monotonic() + _REPEAT_S
                    self.event("disk", warning, "warning")
            self.ending.wait(_PERIOD_S)
