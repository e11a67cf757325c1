"""Runs a processing module. It has its own process and follows the camera's live stream, so
nothing that it does can reach the recording."""

import time
from pathlib import Path

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.actors.otp.policy import Policy, Restart
from pixelyard.actors.otp.supervisor import ChildSpec, Supervisor
from pixelyard.drivers.host.registry import MODULES
from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.drivers.modules.interface import Module, ModuleSetup
from pixelyard.protocol.camera.description import described_by
from pixelyard.protocol.config import CameraConfig, Config
from pixelyard.protocol.errors import ConfigError
from pixelyard.protocol.messages import Gauges, Stamp

_POLL_S = 0.1
_SAVE_S = 60.0


def module_supervisor(context: Context, config: Config, name: str) -> Supervisor:
    camera, module = config.modules()[name]
    child = ChildSpec(
        name,
        lambda c: ModuleActor(c, config, camera, module),
        Restart.TRANSIENT,
        shutdown_s=3,
        significant=True,
    )
    return Supervisor(context, Policy(intensity=None, max_backoff_s=60), [child])


class ModuleActor(Actor):
    def __init__(self, context: Context, config: Config, camera: CameraConfig, module: str) -> None:
        super().__init__(context)
        self._config = config
        self._camera = camera
        self._module = module
        self._gauges: Gauges = {}

    def setup(self) -> None:
        self.spawn(self._run)

    def gauges(self) -> Gauges:
        return self._gauges

    def _run(self) -> None:
        try:
            self._feed()
        except ConfigError as error:
            self.event("module", f"{error}; the camera goes on without it", "warning")
            self.call_soon(self.finish)

    def _feed(self) -> None:
        make, reader = MODULES.load(self._module), LiveReader(self._config.name, self._camera.name)
        parameters = {name: str(value) for name, value in self._camera.module_parameters.items()}
        module: Module | None = None
        setup, saved_s, sequence, processed, skipped = None, time.monotonic(), 0, 0, 0
        while not self.ending.is_set():
            if (got := reader.follow(_POLL_S)) is None:
                continue
            frame, info = got
            described = described_by(frame.shape, info)
            now = ModuleSetup(info["camera"], described, Path(self._config.data_dir), parameters)
            if module and (now != setup or time.monotonic() - saved_s > _SAVE_S):
                module.save()
                saved_s = time.monotonic()
            if module is None or now != setup:
                module, setup, sequence = make(now), now, info["sequence"]
            stamp = Stamp(info["sequence"], info["time_s"], info["shutter_s"], info["gain_db"])
            result = module.process(frame, stamp)
            processed, skipped = processed + 1, skipped + max(stamp.sequence - sequence - 1, 0)
            sequence = stamp.sequence
            shown = float(result) if isinstance(result, int | float) else str(result or "")[:200]
            self._gauges = {"processed": processed, "skipped": skipped, "result": shown}
        if module:
            module.save()
