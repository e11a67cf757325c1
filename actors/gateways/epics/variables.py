"""What a process variable is, and what the rest of the gateway needs of a set of them."""

import math
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Protocol

from pixelyard.actors.gateways.epics.clients import Client

MAX_IMAGE_VALUES = 1 << 24
_SAME_WITHIN = 1e-6


class Plain(Enum):
    """The types of variable that have no list of choices."""

    INTEGER = auto()
    REAL = auto()
    NAME = auto()  # an EPICS string, of at most 39 bytes
    TEXT = auto()  # an array of characters
    LINES = auto()  # a longer one
    DIMENSIONS = auto()  # three integers
    IMAGE = auto()


Kind = Plain | tuple[str, ...]


@dataclass(frozen=True)
class Put:
    """A value from a client. `is_answered` says that the client will be told how the put ended."""

    value: Any
    client: Client
    is_answered: bool


Action = Callable[[Put], Awaitable[None]]


class Variables(Protocol):
    """Process variables by name. A put changes one only through what its action shows."""

    def declare(
        self, name: str, kind: Kind, action: Action | None = None, value: Any = None
    ) -> None:
        """Add a variable. Without an action it is read-only.

        An action refuses a put by raising a CommandError.
        """

    def value(self, name: str) -> Any: ...

    async def show(self, values: Mapping[str, Any]) -> None:
        """Publish the values that have changed, in order."""

    async def clear_put_alarms(self, prefix: str) -> None:
        """Clear the alarms of failed puts, on every variable whose name starts with `prefix`."""


def prefixed(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {prefix + name: value for name, value in values.items()}


def with_readbacks(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return each setting under its own name, and under its read-back's."""
    return {name + ending: value for name, value in settings.items() for ending in ("", "_RBV")}


def is_same(one: Any, other: Any) -> bool:
    """Whether two values differ by no more than a conversion of units or to text would cause."""
    if isinstance(one, float) and isinstance(other, float):
        are_both_unknown = math.isnan(one) and math.isnan(other)
        return are_both_unknown or math.isclose(one, other, rel_tol=_SAME_WITHIN)
    return bool(one == other)
