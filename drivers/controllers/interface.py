"""What a team writes to attach its own controller. docs/guides/plugins.md has a working one."""

from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import DTypeLike, NDArray


@dataclass(frozen=True)
class ControllerSetup:
    """What the controller's `[[array]]` table says. `source` has been made an absolute path."""

    number: int
    source: str
    parameters: dict[str, str | int | float | bool]


@dataclass(frozen=True)
class ReadFormat:
    """The size of the whole array, and the type of its pixels. Made-up data is `simulated`."""

    width: int
    height: int
    dtype: DTypeLike = "uint16"
    simulated: bool = False


class Controller(Protocol):
    """Resets and reads one array when it is told to. pixelyard keeps the time.

    One thread makes every call, the constructor's too. An absent or failing device raises
    DeviceError. Three more methods are optional: `set_voltage(name, volts)`,
    `set_subarrays(boxes)` and `close()`.
    """

    def __init__(self, setup: ControllerSetup) -> None: ...

    def open(self) -> ReadFormat: ...

    def reset(self) -> None:
        """Reset the array. Its integration begins as this returns."""

    def read(self) -> NDArray[Any]:
        """Read the array now, without resetting it.

        Return the whole image as `data[y, x]`, or the scan's pixels in one row, in the order in
        which they arrive. They are copied before the next call.
        """
