"""Setting a camera up as it opens: its startup lines, and then what has been changed since."""

from collections.abc import Callable

from pixelyard.actors.camera.demon.controls import ExposureControls
from pixelyard.actors.camera.demon.reporter import CameraReporter
from pixelyard.actors.camera.demon.state import CameraState
from pixelyard.actors.camera.schedule.slots import Schedule
from pixelyard.actors.core.command_actor import handler_name
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.commands.table import parse_command
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.messages import Call, Origin

_SERIAL = "DeviceSerialNumber"


class CameraStartup:
    """Gives a camera that has just been opened its settings, on the demon's thread.

    The startup lines run once in each run. What commands have changed, in this run or an earlier
    one, is put over them. A camera of another model or serial number gets the startup lines'
    exposure, and nothing of its predecessor's.
    """

    def __init__(
        self,
        camera: CameraConfig,
        state: CameraState,
        schedule: Schedule,
        controls: ExposureControls,
        reporter: CameraReporter,
        carry_out: Callable[[Call], object],
    ) -> None:
        self._camera = camera
        self._state = state
        self._schedule = schedule
        self._controls = controls
        self._reporter = reporter
        self._carry_out = carry_out

    def set_up(self, description: Description) -> None:
        state = self._state
        device = f"{description.model} {description.settings.get(_SERIAL, '')}".strip()
        is_replaced = state.changed.device not in ("", device)
        if is_replaced:
            self._forget_exposure(device)
        state.changed.device = device
        self._controls.opened()
        if state.started_up and not is_replaced:
            return
        is_first_time, state.started_up = not state.started_up, True
        for call in self._startup_calls(report_faults=is_first_time):
            if is_first_time or hasattr(self._controls, handler_name(call.family, call.verb)):
                self._carry_out(call)
        if self._camera.startup:
            self._put_back_changes()

    def _forget_exposure(self, device: str) -> None:
        changed = self._state.changed
        if changed.has_exposure_commands:
            why = f"they were made for {changed.device}, and this camera is {device}"
            text = f"those of exposure have gone back to the configuration's: {why}"
            self._reporter.note("settings", text, "warning")
        self._state.forget_exposure()

    def _startup_calls(self, report_faults: bool) -> list[Call]:
        calls = []
        for where, line in self._camera.startup_lines():
            try:
                parsed = parse_command(f"camera {line}")
            except CommandError as error:
                if report_faults:
                    self._reporter.note("refused", f"{where}: {error}", "error")
            else:
                origin = Origin(self._camera.name, where, trusted=True)
                calls.append(Call(origin, "camera", parsed.command.name, parsed.arguments))
        return calls

    def _put_back_changes(self) -> None:
        changed = self._state.changed
        self._state.apply_changes()
        self._controls.send(changed.native_features, changed.features | changed.metered)
        for kind, is_paused in changed.paused.items():
            if is_paused != (kind in self._schedule.allowances):
                self._schedule.allow(kind, 0 if is_paused else None)
