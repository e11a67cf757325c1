"""What an Archon's replies to STATUS and FRAME mean."""

import math
import re
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from pixelyard.protocol.errors import DeviceError

TICK_S = 1e-8
_SUPPLY_TOLERANCE = 0.1
_UNFITTED_VOLTS = 1.0  # a supply that a system lacks reads about zero
_SUPPLY = re.compile(r"([PN])([0-9]+)V([0-9]?)_([VI])|(HEATER|USER)_[VI]")
_MODULE_TEMPERATURE = re.compile(r"MOD([0-9]{1,2})/TEMP([ABC]?)")


class Power(IntEnum):
    """The state of the detector's power."""

    UNKNOWN = 0
    NOT_CONFIGURED = 1
    OFF = 2
    INTERMEDIATE = 3
    ON = 4
    STANDBY = 5


class ArchonStatus:
    """A reply to STATUS."""

    def __init__(self, values: dict[str, str]) -> None:
        self.numbers: dict[str, float] = {}
        for key, text in values.items():
            if re.fullmatch(r"[-+]?[0-9]*\.?[0-9]+([eE][-+]?[0-9]{1,2})?", text):
                self.numbers[key] = float(text)
        code = self.numbers.get("POWER", 0)
        self.power = Power(int(code)) if code in list(Power) else Power.UNKNOWN

    @property
    def hazard(self) -> str:
        """Why the detector must not be powered, if there is a reason."""
        if self.numbers.get("OVERHEAT"):
            return "the Archon is overheating"
        if self.numbers.get("POWERGOOD") == 0:
            return "the Archon's power supply is not good"
        return ""

    @property
    def failure(self) -> str:
        """Why it cannot expose, if there is a reason."""
        if self.hazard or self.power is Power.ON:
            return self.hazard
        state = self.power.name.lower().replace("_", " ")
        return f"the Archon's power is {state}; see CLOCK power, and the key power_on"

    def warnings(self) -> Iterator[str]:
        """Yield a line for each supply that is far from its nominal voltage."""
        for key, volts in self.numbers.items():
            found = _SUPPLY.fullmatch(key)
            if found and found[4] == "V" and abs(volts) > _UNFITTED_VOLTS:
                nominal = float(f"{found[2]}.{found[3] or 0}")
                if not math.isclose(abs(volts), nominal, abs_tol=_SUPPLY_TOLERANCE * nominal):
                    yield f"the Archon's supply {key[:-2]} reads {volts:g} V"

    def header(self) -> dict[str, object]:
        """Return the temperatures and the supplies, as header items."""
        items: dict[str, object] = {}
        for key, value in self.numbers.items():
            if key == "BACKPLANE_TEMP":
                items["BPLNTEMP"] = value, "[Celsius] the Archon's backplane"
            elif found := _MODULE_TEMPERATURE.fullmatch(key):
                items[f"M{found[1]}TEMP{found[2]}"] = value, f"[Celsius] {key}"
            elif _SUPPLY.fullmatch(key):
                items[key] = value, "[V] supply" if key.endswith("V") else "[A] supply"
        return items


class FrameBuffer(NamedTuple):
    """One of the controller's two or three buffers."""

    number: int  # from 1
    frame: int  # the count of frames, when this one was made
    is_complete: bool
    lines: int  # written so far
    shape: tuple[int, int]
    dtype: str
    address: int
    ticks: int  # when its frame began; 0 if the controller does not say


class Frames(NamedTuple):
    """A reply to FRAME."""

    ticks: int  # since the controller started
    buffers: tuple[FrameBuffer, ...]

    @classmethod
    def of(cls, values: dict[str, str]) -> "Frames":
        def buffer(number: int) -> FrameBuffer:
            def field(name: str, base: int = 10) -> int:
                return int(values.get(f"BUF{number}{name}", "0"), base)

            return FrameBuffer(
                number,
                field("FRAME"),
                field("COMPLETE") == 1,
                field("LINES"),
                (field("HEIGHT"), field("WIDTH")),
                "<u4" if field("SAMPLE") else "<u2",
                field("BASE"),
                field("TIMESTAMP", 16),
            )

        try:
            buffers = tuple(buffer(n) for n in (1, 2, 3) if f"BUF{n}FRAME" in values)
            if not buffers:
                raise ValueError
            return cls(int(values.get("TIMER", "0"), 16), buffers)
        except ValueError:
            raise DeviceError("the Archon's reply to FRAME cannot be read") from None

    @property
    def newest(self) -> int:
        return max(buffer.frame for buffer in self.buffers)

    def holding(self, frame: int) -> FrameBuffer | None:
        """Return the buffer that has the whole of a frame, if one has."""
        return next((b for b in self.buffers if b.frame == frame and b.is_complete), None)
