"""What the actors need from a controller: a clocker, and the fibre that carries its scans."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.typing import NDArray

from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import ScanArea
from pixelyard.protocol.array.fits_keys import Card, Value
from pixelyard.protocol.array.pattern import Pattern
from pixelyard.protocol.config.system import ArrayConfig, Config
from pixelyard.protocol.errors import CommandError, PixelyardError

WRAP = 2**32
Warn = Callable[[str], object]


class Interrupted(Exception):
    """The driver's `cancel` event was set while it was waiting."""


class ScanError(PixelyardError):
    """A scan's data was late, short or surplus."""


def unwrap(tick: int, near_us: int) -> int:
    """Return the time closest to `near_us` that a 32-bit clock would show as `tick`."""
    return near_us + (tick - near_us + WRAP // 2) % WRAP - WRAP // 2


class Clocker(Protocol):
    """What times an array's resets and scans.

    Times are ticks: 32-bit microseconds. As a time to act at, tick 0 means "when ready". `sync`
    returns the present tick, and `reset` the tick of its reset. `select` sets the area that later
    scans read.
    """

    def sync(self) -> int: ...

    def probe(self) -> None:
        """Raise DeviceError if the device has failed while nothing was asked of it."""

    def select(self, area: ScanArea) -> None: ...

    def set_mask(self, select: int, level: int, outputs: int) -> None: ...

    def set_dac(self, name: str, volts: float) -> None: ...

    def set_inputs(self, bits: int) -> None:
        """Set a simulator's external inputs. Any thread may call it."""

    def reset(self, cadence_us: int, duration_ns: int, at: int) -> int: ...

    def scan(self, at: int, count: int, delay_us: int) -> Iterator[list[int]]:
        """Yield the scans' starting ticks, as they start."""

    def idle(self, duration_us: int) -> None: ...

    def abort(self) -> None:
        """Give up any reset or scan that was interrupted."""

    def close(self) -> None: ...


class Fibre(Protocol):
    """What receives the pixels of a clocker's scans."""

    def read_scan(self, tick: int, into: NDArray[Any], skip_stale: bool) -> None:
        """Fill `into` with the scan that began at `tick`, or raise ScanError.

        With `skip_stale`, data from before an abort may come first.
        """

    def has_data(self) -> bool: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class ControllerStatus:
    """The latest that a controller has said of itself."""

    cards: list[Card] = field(default_factory=list)  # for every header
    warnings: list[str] = field(default_factory=list)
    failure: str = ""  # why it cannot expose
    volts: dict[str, float] = field(default_factory=dict)  # as read back


class TimedController(ABC):
    """A controller that acts at given times, by a clock of its own.

    It is opened once, gives one clocker and one fibre, and is closed after both. Each of those
    runs on its own thread, and gives up a wait with `Interrupted` when its `cancel` event is set.
    """

    def __init__(self, array: ArrayConfig, config: Config) -> None:
        self.array = array
        self.config = config
        self.status = ControllerStatus()  # replaced whole, so any thread may read it

    @abstractmethod
    def open(self) -> ArrayDescription: ...

    @abstractmethod
    def clocker(
        self, description: ArrayDescription, cancel: threading.Event, warn: Warn
    ) -> Clocker: ...

    @abstractmethod
    def fibre(self, cancel: threading.Event) -> Fibre: ...

    def refresh_status(self) -> None:  # noqa: B027
        """Ask the device how it is. Like the next three, any thread may call it."""

    def set_options(self, values: Mapping[str, Value]) -> None:  # noqa: B027
        """Set some of the options that it has declared: all of them, or none."""

    def set_power(self, on: bool) -> None:
        raise CommandError("this controller cannot turn the detector's power on or off")

    def simulate(self, changes: dict[str, Any]) -> dict[str, Any]:
        """Change what a simulated array sees, and return the whole view. Any thread may call it."""
        raise CommandError("only driver sim has a scene to change")

    def real_pattern(self, pattern: Pattern) -> Pattern:
        """Return what a controller that keeps its own time would make of a pattern."""
        return pattern

    def close(self) -> None:  # noqa: B027
        """Let go of whatever `open` took. It is safe after a failed `open`, and twice."""
