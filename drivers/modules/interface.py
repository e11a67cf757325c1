"""What a processing module provides, and what it is given."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import NDArray

from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.wire.messages import Stamp


@dataclass(frozen=True)
class ModuleSetup:
    """`parameters` have lower-case names, and values as they were written."""

    camera: int
    description: Description
    data_dir: Path
    parameters: dict[str, str]


class Module(Protocol):
    """Processes a camera's live frames, in a process of its own. One thread makes every call."""

    def __init__(self, setup: ModuleSetup) -> None:
        """Raise ConfigError to give up for good. After any other error it is made again."""

    def process(self, frame: NDArray[Any], stamp: Stamp) -> float | str | None:
        """The frame is the module's own copy. A result is shown by `pixelyard status`."""

    def save(self) -> None:
        """Called once a minute, and at the end."""
