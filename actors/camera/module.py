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
from pixelyard.protocol.config.system import CameraConfig, Config
from pixelyard.protocol.errors import ConfigError
from pixelyard.protocol.wire.messages import Gauges, Stamp

_POLL_S = 0.1
_SAVE_S = 60.0
_MAX_RESULT_CHARACTERS = 200


def module_supervisor(context: Context, config: Config, name: str) -> Supervisor:
    """Return the supervisor of one processing module.

    A module that crashes is made again, for ever. One that gives up ends its process.
    """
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
    """Owns one processing module, which a linked thread makes, feeds and saves.

    A module that is too slow skips frames. It is saved and made again if the camera's frames change
    their form.
    """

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
        make_module = MODULES.load(self._module)
        reader = LiveReader(self._config.name, self._camera.name)
        data_dir = Path(self._config.data_dir)
        parameters = {name: str(value) for name, value in self._camera.module_parameters.items()}
        module: Module | None = None
        made_with: ModuleSetup | None = None
        saved_s = time.monotonic()
        last_sequence = processed = skipped = 0
        while not self.ending.is_set():
            latest = reader.follow(_POLL_S)
            if latest is None:
                continue
            frame, info = latest
            setup = ModuleSetup(
                info["camera"], described_by(frame.shape, info), data_dir, parameters
            )
            if module and (setup != made_with or time.monotonic() - saved_s > _SAVE_S):
                module.save()
                saved_s = time.monotonic()
            if module is None or setup != made_with:
                module = make_module(setup)
                made_with = setup
                last_sequence = info["sequence"]
            stamp = Stamp(info["sequence"], info["time_s"], info["shutter_s"], info["gain_db"])
            result = module.process(frame, stamp)
            processed += 1
            skipped += max(stamp.sequence - last_sequence - 1, 0)
            last_sequence = stamp.sequence
            self._gauges = {"processed": processed, "skipped": skipped, "result": _as_gauge(result)}
        if module:
            module.save()


def _as_gauge(result: object) -> float | str:
    if isinstance(result, int | float):
        return float(result)
    return str(result or "")[:_MAX_RESULT_CHARACTERS]
