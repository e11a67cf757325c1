"""What a processing module provides, and what it is given."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import NDArray

from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.wire.messages import Stamp


@dataclass(frozen=True)
class ModuleSetup:
    """What a module is told as it is made."""

    camera: int  # its number
    description: Description  # of the camera's frames
    data_dir: Path  # where to write results
    parameters: dict[str, str]  # with lower-case names, and values as they were written


class Module(Protocol):
    """Processes a camera's live frames, in a process of its own. One thread makes every call."""

    def __init__(self, setup: ModuleSetup) -> None:
        """Get ready for frames.

        Raise ConfigError to give up for good. After any other error the module is made again.
        """

    def process(self, frame: NDArray[Any], stamp: Stamp) -> float | str | None:
        """Process one frame, which is the module's own copy.

        `pixelyard status` shows the result.
        """

    def save(self) -> None:
        """Save the results so far. It is called once a minute, and at the end."""
