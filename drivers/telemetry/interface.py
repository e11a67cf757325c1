"""What a telemetry plug-in provides."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class TelemetrySetup:
    """`number` is the array's, and `parameters` are the plug-in's own from the configuration."""

    number: int
    parameters: Mapping[str, str | int | float | bool]


class Telemetry(Protocol):
    """Made with a `TelemetrySetup`, in a process of its own. It may lack either method.

    Each returns values by keyword. A value may come as `(value, comment)`. One that is an
    exception costs a warning and only that item.
    """

    def start(self) -> Mapping[str, object]:
        """An exposure's first reset has just been made."""

    def end(self) -> Mapping[str, object]:
        """Its last read has just begun."""
