"""What a telemetry plug-in provides."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class TelemetrySetup:
    """What a telemetry plug-in is told as it is made."""

    number: int  # the array's
    parameters: Mapping[str, str | int | float | bool]  # the plug-in's own, from the configuration


class Telemetry(Protocol):
    """A source of header items for the start and the end of each exposure.

    It is made with a `TelemetrySetup`, in a process of its own. It may lack either method.
    Each returns values by keyword. A value may come as `(value, comment)`. One that is an
    exception costs a warning and only that item.
    """

    def start(self) -> Mapping[str, object]:
        """Return the items for an exposure whose first reset has just been made."""

    def end(self) -> Mapping[str, object]:
        """Return the items for an exposure whose last read has just begun."""
