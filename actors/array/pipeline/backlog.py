"""Images that cannot leave the router yet, because a ramp ahead of them is still being fitted."""

from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from pixelyard.actors.array.pipeline.reducer import ReducedImage
from pixelyard.drivers.array.spool import ReadSpool
from pixelyard.imaging.array.corrections import ReadCorrections
from pixelyard.protocol.array.messages import Timing


@dataclass
class _Fit:
    destinations: list[str]
    result: Future[ReducedImage]


@dataclass
class _RawReads:
    destinations: list[str]
    spool: ReadSpool
    corrections: ReadCorrections
    timings: deque[Timing | None] = field(default_factory=deque)


class WaitingImages:
    """Keeps ramps and raw reads in the order that the destinations' scripts expect.

    The reads wait on disk, so a slow fit holds up neither the pool nor the next exposure.
    """

    def __init__(self, spool_directory: Path) -> None:
        self._spool_directory = spool_directory
        self._entries: deque[_Fit | _RawReads] = deque()

    def __bool__(self) -> bool:
        return bool(self._entries)

    def add_fit(self, destinations: list[str], result: Future[ReducedImage]) -> None:
        self._entries.append(_Fit(destinations, result))

    def add_raw(
        self,
        destinations: list[str],
        scan: NDArray[Any],
        timing: Timing | None,
        corrections: ReadCorrections,
    ) -> None:
        last = self._entries[-1]
        if isinstance(last, _RawReads):
            last.spool.append(scan)
            last.timings.append(timing)
            return
        spool = ReadSpool(self._spool_directory, scan.size, scan.dtype)
        spool.append(scan)
        self._entries.append(_RawReads(destinations, spool, corrections, deque([timing])))

    @property
    def has_ready(self) -> bool:
        if not self._entries:
            return False
        first = self._entries[0]
        return isinstance(first, _RawReads) or first.result.done()

    def pop(self) -> tuple[list[str], ReducedImage]:
        """Remove the next image, and return its destinations and it. Raises what its fit raised."""
        first = self._entries[0]
        if isinstance(first, _Fit):
            self._entries.popleft()
            return first.destinations, first.result.result()
        scan = first.spool.scan(len(first.spool) - len(first.timings))
        image = ReducedImage.of_raw(scan, first.timings.popleft(), first.corrections)
        if not first.timings:
            self._entries.popleft()
            first.spool.close()
        return first.destinations, image

    def clear(self) -> None:
        for entry in self._entries:
            if isinstance(entry, _RawReads):
                entry.spool.close()
        self._entries.clear()
