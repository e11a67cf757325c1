"""The files that `pixelyard reduce` writes, and their headers."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard import __version__
from pixelyard.actors.array.reducer import ReducedImage
from pixelyard.actors.offline.recording import Recording
from pixelyard.drivers.files.durable import part_name, publish, staged
from pixelyard.drivers.files.fits_cube import CubeFile, header_room
from pixelyard.drivers.files.fits_write import Hdu, write_fits
from pixelyard.imaging.array.convert import converted
from pixelyard.imaging.array.readout import decoded
from pixelyard.protocol.array.headers import QUALITY_CARDS, data_cards, merged, time_cards
from pixelyard.protocol.fits_keys import Card

_NAMED_SOURCES = 5
# These describe the reads or their file, and would be untrue of the result.
_NOT_CARRIED = (
    "EXPTIME", "SAMPTIME", "SAMPNUM", "DELTATIM", "NEXTEND", "FILENAME", "DISCARD", "NBUFFERS",
)  # fmt: skip
_NOT_DONE_TO_RAW_READS = ("DARKFILE", "FLATFILE")


def output_names(output: Path, buffers: int) -> list[Path]:
    """One name, or one for each beam: `NAME_A.fits` onward."""
    if buffers == 1:
        return [output]
    return [output.with_stem(f"{output.stem}_{_beam(number)}") for number in range(buffers)]


def _beam(number: int) -> str:
    return chr(ord("A") + number)


class ReducedFiles:
    """Writes the images of one recording. None gets its name until all are complete."""

    def __init__(
        self, recording: Recording, sources: list[Path], indices: NDArray[np.int32]
    ) -> None:
        self._recording = recording
        self._sources = sources
        self._indices = indices

    def write(self, images: Iterator[ReducedImage], output: Path) -> list[Path]:
        settings = self._recording.plan.settings
        if settings.mode == "stream":
            return [self._write_cube(images, output)]
        with ExitStack() as stack:
            parts = []
            for buffer, image in enumerate(images):
                parts.append(stack.enter_context(staged(output.parent)))
                write_fits(parts[-1], self._hdus(image, buffer))
            names = output_names(output, settings.buffers)
            return [publish(part, [name]) for part, name in zip(parts, names, strict=True)]

    def _hdus(self, image: ReducedImage, buffer: int) -> list[Hdu]:
        data, clipped = self._as_delivered(image.planes[0])
        hdus = [Hdu(data, self._header(image, buffer) + data_cards(True, clipped))]
        if len(image.planes) == 3:
            _, variance, quality = image.planes
            hdus.append(Hdu(self._decoded(variance), [], "VAR"))
            hdus.append(Hdu(self._decoded(quality), QUALITY_CARDS, "DQ"))
        return hdus

    def _write_cube(self, images: Iterator[ReducedImage], output: Path) -> Path:
        first = next(images)
        cards = self._header(first, 0)
        dtype = self._as_delivered(first.planes[0])[0].dtype.str
        shape = self._recording.reads.shape
        cube = CubeFile(part_name(output.parent), shape, dtype, header_room(cards))
        try:
            all_clipped = 0
            for image in chain([first], images):
                data, clipped = self._as_delivered(image.planes[0])
                all_clipped += clipped
                timing = image.timing
                assert timing is not None
                cube.add(data, (timing.sequence, timing.scan_s, 0, timing.exposure_s, clipped))
            cube.finish(cards + data_cards(True, all_clipped), [])
            return publish(cube.path, [output])
        finally:
            cube.remove()

    def _as_delivered(self, plane: NDArray[Any]) -> tuple[NDArray[Any], int]:
        data, clipped = converted(plane, self._recording.plan.settings.convert)
        return self._decoded(data), clipped

    def _decoded(self, plane: NDArray[Any]) -> NDArray[Any]:
        return decoded(plane, self._indices, self._recording.reads.shape)

    def _header(self, image: ReducedImage, buffer: int) -> list[Card]:
        recording = self._recording
        sampling = self._sampling_cards(buffer)
        cards = merged(self._carried_cards(), self._fit_cards(), sampling, image.cards)
        history = [f"Reduced from {path.name}" for path in self._sources[:_NAMED_SOURCES]]
        if len(self._sources) > _NAMED_SOURCES:
            history.append(f"and {len(self._sources) - _NAMED_SOURCES} more files")
        history += recording.assumptions
        notes = [Card("HISTORY", line) for line in history]
        return merged(cards, self._time_cards(image, cards), notes)

    def _carried_cards(self) -> list[Card]:
        cards = self._recording.reads.cards
        dropped = set(_NOT_CARRIED)
        if self._recording.is_ours and not any(
            (card.key, card.value) == ("CBMODE", "STREAM") for card in cards
        ):
            dropped.update(_NOT_DONE_TO_RAW_READS)
        return [card for card in cards if card.key not in dropped]

    def _fit_cards(self) -> list[Card]:
        """The figures that weighted a ramp's fit. The recording's own name for its array stands."""
        if self._recording.plan.settings.mode != "ramp":
            return []
        cards = []
        for card in self._recording.calibration.figure_cards:
            if card.key == "GAIN":
                cards.append(Card("GAIN", card.value, "electrons for one count, in the fit"))
            elif not card.key.startswith("DET"):
                cards.append(card)
        return cards

    def _sampling_cards(self, buffer: int) -> list[Card]:
        settings = self._recording.plan.settings
        unit: str = self._recording.reads.facts.unit
        if settings.flat:
            unit = "relative to flat"
        elif settings.mode == "ramp":
            unit += "/s"
        coadds = len(range(buffer, settings.coadds, settings.buffers))
        cards = [
            Card("CREATOR", f"pixelyard {__version__} reduce"),
            Card("BUNIT", unit),
            Card("CBMODE", settings.mode.upper(), "sampling mode"),
            Card("NDR", settings.ndr, "non-destructive reads in each group"),
            Card("CO_ADDS", coadds, "co-adds summed"),
        ]
        if settings.buffers > 1:
            cards.append(Card("BEAM", _beam(buffer), "co-add buffer, as a letter"))
        if settings.discard:
            cards.append(Card("DISCARD", settings.discard, "reads not used after each reset"))
        for key, name in (("DARKFILE", settings.dark), ("FLATFILE", settings.flat)):
            if name:
                cards.append(Card(key, Path(name).name))
        return cards

    def _time_cards(self, image: ReducedImage, cards: list[Card]) -> list[Card]:
        """The recording's dates stand, and so does another instrument's own ITIME."""
        recording = self._recording
        if recording.times_s is None:
            return []
        wanted = ("EXPTIME", "ITIME", "ITIME_S") if recording.is_ours else ("EXPTIME",)
        is_cube = recording.plan.settings.mode == "stream"
        return [c for c in time_cards(image.timing, 0, cards, is_cube) if c.key in wanted]
