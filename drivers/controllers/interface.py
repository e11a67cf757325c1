"""What a team writes to attach its own controller. docs/guides/plugins.md has a working one."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.typing import DTypeLike, NDArray

from pixelyard.protocol.array.controller_options import Option
from pixelyard.protocol.array.pattern import Pattern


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
    options: Sequence[Option] = ()  # the controller's own, each of which `set_option` takes
    stripes: int = 0  # outputs that lie side by side in a read, if the controller knows
    whole_ramps: bool = False  # a pattern's reads come only once it has ended


@dataclass(frozen=True)
class Status:
    """How a controller is. A header item is a value, or a value and its comment."""

    header: Mapping[str, object] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    failure: str = ""  # why it cannot expose


class Controller(Protocol):
    """Resets and reads one array when it is told to. pixelyard keeps the time.

    One thread makes every call, the constructor's too. An absent or failing device raises
    DeviceError. These methods are optional: `set_voltage(name, volts)`, `get_voltage(name)`,
    `set_option(name, value)`, `set_power(on)`, `set_subarrays(boxes)`, `status()` and `close()`.
    """

    def __init__(self, setup: ControllerSetup) -> None: ...

    def open(self) -> ReadFormat: ...

    def reset(self) -> None:
        """Reset the array. Its integration begins as this returns."""

    def read(self) -> NDArray[Any]:
        """Read the array now, without resetting it.

        Return the whole image as `data[y, x]`; or the window that just holds the subarrays; or the
        scan's pixels in one row, in the order in which they arrive. They are copied at once.
        """


@dataclass(frozen=True)
class Read:
    """One read of a pattern."""

    number: int  # among the pattern's reads, from 0. Dropped frames are not counted.
    pixels: NDArray[Any] | None  # as `Controller.read` gives them; None if they were lost
    time_s: float | None = None  # by the controller's clock, which may begin anywhere


class SelfTimedController(Protocol):
    """Runs whole sampling patterns by its own clock.

    Its threading, errors and optional methods are those of `Controller`. A CommandError refuses.
    """

    def __init__(self, setup: ControllerSetup) -> None: ...

    def open(self) -> ReadFormat: ...

    def plan(self, pattern: Pattern) -> Pattern:
        """Return the pattern with the times that it would really take, and change nothing."""

    def start(self, pattern: Pattern) -> bool | None:
        """Begin a pattern that `plan` gave. Return False to be asked again, if still busy."""

    def get_reads(self, timeout_s: float) -> Iterable[Read]:
        """Return the reads that have come, in order; or none, after at most about `timeout_s`."""

    def stop(self) -> None:
        """Give up a pattern whose reads have not all been taken."""
