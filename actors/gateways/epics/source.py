"""What an area detector needs from an array or a camera."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from pixelyard.actors.gateways.epics.images import Image
from pixelyard.actors.gateways.epics.instrument import Instrument

_LOOK_EVERY_S = 0.02


@dataclass(frozen=True)
class Results:
    """What a source has to show. `count` is of all its images so far, and never falls."""

    image: Image | None = None
    count: int = 0
    file: str = ""  # the last image's
    files: tuple[str, ...] = ()  # all those of its sequence or collection


class DetectorSource(Protocol):
    """An array or camera, as an area detector uses it.

    Each method that cannot do as it is asked raises a CommandError.
    """

    settable: tuple[str, ...]
    image_modes: tuple[str, ...]

    def values(self) -> dict[str, Any]:
        """Return its settings and read-backs, by their names under `cam1:`."""

    def state(self) -> str:
        """Return its DetectorState, for when the detector is not acquiring."""

    def results(self) -> Results:
        """Return what it has to show. `image` is the same object until there is a new one."""

    async def set(self, name: str, value: Any) -> None:
        """Change a setting, and return once that is in effect."""

    async def acquire(self, image_mode: str, stop: asyncio.Event) -> bool:
        """Take images until they are on disk and in `results`. Return whether all were taken."""


async def look_until(instrument: Instrument, is_so: Callable[[], bool], patience_s: float) -> bool:
    """Follow the live stream more closely than usual. Returns whether it came to be so."""
    for _ in range(round(patience_s / _LOOK_EVERY_S)):
        await instrument.show_results()
        if is_so():
            return True
        await asyncio.sleep(_LOOK_EVERY_S)
    return False


async def is_stopped_first(work: asyncio.Future[Any], stop: asyncio.Event) -> bool:
    """Wait until the work is done or `stop` is set. The work goes on either way."""
    stopped = asyncio.ensure_future(stop.wait())
    try:
        await asyncio.wait([work, stopped], return_when=asyncio.FIRST_COMPLETED)
    finally:
        stopped.cancel()
    return not work.done()
