"""An Archon's configuration memory, and the detector's power."""

import time

from pixelyard.drivers.controllers.archon.acf import MAX_LINES, Acf
from pixelyard.drivers.controllers.archon.link import ArchonLink
from pixelyard.drivers.controllers.archon.status import ArchonStatus, Power
from pixelyard.protocol.errors import CommandError

_APPLY_S = 30.0
_POWER_UP_S = 15.0
_POLL_S = 0.1


class ArchonMemory:
    """What the controller holds, beside what the file has. It loads only while the power is off.

    `voltage_keys` are those that the user may change, and so may differ from the file.
    """

    def __init__(self, acf: Acf, voltage_keys: set[str]) -> None:
        self._acf = acf
        self._voltage_keys = voltage_keys
        self._held: dict[str, str] = {}  # in the order of the controller's lines
        self._volts: dict[str, str] = {}  # that have been set, by key

    @property
    def is_empty(self) -> bool:
        return not self._held

    @property
    def differences(self) -> list[str]:
        return [key for key in self._acf.differences(self._held) if key not in self._voltage_keys]

    def read(self, link: ArchonLink) -> None:
        self._held = {}
        for number in range(MAX_LINES):
            line = link.ask_quietly(f"RCONFIG{number:04X}")
            if not line:
                break
            key, _, value = line.partition("=")
            self._held[key.upper().replace("\\", "/")] = value

    def load(self, link: ArchonLink) -> None:
        """Write the file, with the voltages that have been set since, and apply it."""
        lines = self._acf.lines | self._volts
        self._held = {}
        link.ask("CLEARCONFIG")
        link.ask("POLLOFF")  # it answers slowly while it polls its modules
        try:
            for number, (key, value) in enumerate(lines.items()):
                link.ask(f"WCONFIG{number:04X}{key}={value}")
        except CommandError:
            link.ask("POLLON")
            raise
        link.ask("POLLON")
        link.ask("APPLYALL", _APPLY_S)
        self._held = lines

    def set_voltage(self, link: ArchonLink, key: str, volts: float) -> None:
        """Set a bias, unless the controller has that value."""
        text = f"{volts:.6f}".rstrip("0").rstrip(".")
        self._volts[key] = text
        if key not in self._held or _is_number(self._held[key], volts):
            return
        link.ask(f"WCONFIG{list(self._held).index(key):04X}{key}={text}")
        module = int(key.partition("/")[0].removeprefix("MOD"))
        link.ask(f"APPLYMOD{module - 1:02X}", _APPLY_S)
        self._held[key] = text

    def power_on(self, link: ArchonLink) -> bool:
        """Power the detector with the file's configuration. Return False if it was on already."""
        status = ArchonStatus(link.values("STATUS"))
        if status.power is Power.ON:
            return False
        if status.hazard or status.power not in (Power.OFF, Power.NOT_CONFIGURED):
            raise CommandError(f"it is not powered, since {status.failure.partition(';')[0]}")
        if status.power is Power.NOT_CONFIGURED or self.differences:
            self.load(link)
        link.ask("POWERON", _APPLY_S)
        deadline_s = time.monotonic() + _POWER_UP_S
        while ArchonStatus(link.values("STATUS")).power is not Power.ON:
            if time.monotonic() > deadline_s:
                raise CommandError(f"its power has not come on in {_POWER_UP_S:g} s")
            time.sleep(_POLL_S)
        return True


def _is_number(text: str, number: float) -> bool:
    try:
        return abs(float(text) - number) < 1e-6
    except ValueError:
        return False
