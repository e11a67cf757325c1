"""The files that `pixelyard reduce` writes, and their headers."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard import __version__
from pixelyard.actors.array.pipeline.reducer import ReducedImage
from pixelyard.drivers.formats.fits.fits_cube import CubeFile, header_room
from pixelyard.drivers.formats.fits.fits_quality import cube_quality, image_hdus
from pixelyard.drivers.formats.fits.fits_write import Hdu, write_fits
from pixelyard.drivers.storage.durable import part_name, publish, staged
from pixelyard.imaging.array.convert import Converted, converted
from pixelyard.imaging.array.flags import decoded_flags, joined
from pixelyard.imaging.array.readout import decoded
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.headers import (
    data_cards,
    date_cards,
    describes_calibration,
    image_unit,
    merged,
    noise_cards,
    time_cards,
)
from pixelyard.protocol.errors import CommandError
from pixelyard.tools.offline.reads.recording import DescribedReads

MAX_SLOPE_VALUES = 1 << 27
_NAMED_SOURCES = 5
# These describe the reads or their file, and would be untrue of the result.
_NOT_CARRIED = (
    "EXPTIME", "SAMPTIME", "SAMPNUM", "DELTATIM", "NEXTEND", "FILENAME", "DISCARD", "NBUFFERS",
    "RDNOISE",
)  # fmt: skip


def output_names(output: Path, buffers: int) -> list[Path]:
    """Return one name, or one for each beam: `NAME_A.fits` onward."""
    if buffers == 1:
        return [output]
    return [output.with_stem(f"{output.stem}_{_beam(number)}") for number in range(buffers)]


def _beam(number: int) -> str:
    return chr(ord("A") + number)


class ReducedFiles:
    """Writes the images of one recording. None gets its name until all are complete."""

    def __init__(
        self, recording: DescribedReads, sources: list[Path], indices: NDArray[np.int32]
    ) -> None:
        self._recording = recording
        self._sources = sources
        self._indices = indices
        self._inherited = recording.inherited_flags(indices)

    def write(self, images: Iterator[ReducedImage], output: Path) -> list[Path]:
        """Write the images, or a stream's cube, and return the files' paths."""
        settings = self._recording.plan.settings
        if settings.mode == "stream":
            return [self._write_cube(images, output)]
        if self._recording.plan.has_slope_for_each:
            return [self._write_slopes(images, output)]
        with ExitStack() as stack:
            parts = []
            for buffer, image in enumerate(images):
                parts.append(stack.enter_context(staged(output.parent)))
                write_fits(parts[-1], self._hdus(image, buffer))
            names = output_names(output, settings.buffers)
            return [publish(part, [name]) for part, name in zip(parts, names, strict=True)]

    def _hdus(self, image: ReducedImage, buffer: int) -> list[Hdu]:
        data, clipped, flags = self._as_delivered(image)
        cards = self._header(image, buffer) + data_cards(True, clipped)
        variance = None
        if self._recording.plan.settings.mode == "ramp":
            variance = self._decoded(image.planes[1])
        return image_hdus(data, cards, flags, variance)

    def _write_slopes(self, images: Iterator[ReducedImage], output: Path) -> Path:
        """Write a slope for each ramp, with its variance and flags, as cubes."""
        shape = len(self._recording.plan.ramp_starts), *self._recording.reads.shape
        if math.prod(shape) > MAX_SLOPE_VALUES:
            raise CommandError(f"--each would pass the limit of {MAX_SLOPE_VALUES} slopes")
        first = next(images)
        slopes = np.empty(shape, self._as_delivered(first).data.dtype)
        variances, all_flags = np.empty(shape, np.float32), np.zeros(shape, np.uint8)
        all_clipped = 0
        for at, image in enumerate(chain([first], images)):
            slopes[at], clipped, flags = self._as_delivered(image)
            all_flags[at] = 0 if flags is None else flags
            variances[at] = self._decoded(image.planes[1])
            all_clipped += clipped
        count = [Card("NINTS", shape[0], "integrations, each with a plane")]
        cards = merged(self._header(first, 0), count, data_cards(True, all_clipped))
        with staged(output.parent) as part:
            write_fits(part, image_hdus(slopes, cards, all_flags, variances))
            return publish(part, [output])

    def _write_cube(self, images: Iterator[ReducedImage], output: Path) -> Path:
        first = next(images)
        cards = self._header(first, 0)
        dtype = self._as_delivered(first).data.dtype
        shape = self._recording.reads.shape
        cube = CubeFile(part_name(output.parent), shape, dtype.str, header_room(cards))
        try:
            all_clipped = 0
            all_flags = np.zeros(shape, np.uint8)
            for image in chain([first], images):
                data, clipped, flags = self._as_delivered(image)
                if flags is not None:
                    all_flags |= flags
                all_clipped += clipped
                timing = image.timing
                assert timing is not None
                cube.add(data, (timing.sequence, timing.scan_s, 0, timing.exposure_s, clipped))
            counts, quality = cube_quality(dtype, all_flags)
            cube.finish(merged(cards, data_cards(True, all_clipped), counts), [quality])
            return publish(cube.path, [output])
        finally:
            cube.remove()

    def _as_delivered(self, image: ReducedImage) -> Converted:
        settings, values = self._recording.plan.settings, image.planes[0]
        if settings.mode == "ramp" and self._inherited is not None:
            values = np.where(self._inherited, np.nan, values)  # the fit has used the bad reads
        data, clipped, flags = converted(values, settings.convert)
        flags = joined(flags, self._inherited)
        if len(image.planes) > 1:
            flags = joined(flags, image.planes[-1])
        flags = decoded_flags(flags, self._indices, self._recording.reads.shape)
        return Converted(self._decoded(data), clipped, flags)

    def _decoded(self, plane: NDArray[Any]) -> NDArray[Any]:
        return decoded(plane, self._indices, self._recording.reads.shape)

    def _header(self, image: ReducedImage, buffer: int) -> list[Card]:
        recording = self._recording
        sampling = self._sampling_cards(buffer)
        cards = merged(self._carried_cards(), self._figure_cards(), sampling, image.cards)
        cards += noise_cards(cards, image.read_variances)
        if (start_s := recording.reads.facts.start_epoch_s) is not None:
            given = {card.key for card in cards}
            cards += [card for card in date_cards(start_s) if card.key not in given]
        history = [f"Reduced from {path.name}" for path in self._sources[:_NAMED_SOURCES]]
        if len(self._sources) > _NAMED_SOURCES:
            history.append(f"and {len(self._sources) - _NAMED_SOURCES} more files")
        times = self._with_stated_exposure(self._time_cards(image, cards))
        notes = [Card("HISTORY", line) for line in [*history, *recording.assumptions]]
        return merged(cards, times, notes)

    def _with_stated_exposure(self, times: list[Card]) -> list[Card]:
        """Keep the header's exposure: as it is if the reads give none, or else beside theirs."""
        stated_s = self._recording.stated_exposure_s()
        if stated_s is None:
            return times
        found_s = next((card.value for card in times if card.key == "EXPTIME"), None)
        if not isinstance(found_s, int | float):
            return [*times, Card("EXPTIME", stated_s, "[s] as the recording's header had it")]
        if math.isclose(found_s, stated_s, rel_tol=1e-3):
            return times
        note = f"the reads give EXPTIME {found_s:g} s; the header's {stated_s:g} is in EXPTIME0"
        if note not in self._recording.assumptions:
            self._recording.assumptions.append(note)
        return [*times, Card("EXPTIME0", stated_s, "EXPTIME in the recording's header")]

    def _carried_cards(self) -> list[Card]:
        cards = self._recording.reads.cards
        dropped = set(_NOT_CARRIED)
        if self._recording.is_ours and not any(
            (card.key, card.value) == ("CBMODE", "STREAM") for card in cards
        ):
            dropped.update(card.key for card in cards if describes_calibration(card.key))
        return [card for card in cards if card.key not in dropped]

    def _figure_cards(self) -> list[Card]:
        """Return the items for the figures that are known or were used.

        The recording's own name for its array stands.
        """
        recording = self._recording
        cards = []
        for card in recording.calibration.figure_cards:
            if card.key == "GAIN":
                card = Card("GAIN", card.value, "electrons for one count")
            if not card.key.startswith("DET") and card.key not in recording.unknown_figures:
                cards.append(card)
        return cards

    def _sampling_cards(self, buffer: int) -> list[Card]:
        settings = self._recording.plan.settings
        unit = image_unit(self._recording.reads.facts.unit, settings)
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
        if settings.frames > 1 or self._recording.our_count("NREADS"):
            cards.append(Card("NREADS", settings.frames, "reads averaged in each group"))
        if settings.discard:
            cards.append(Card("DISCARD", settings.discard, "reads not used after each reset"))
        for key, name in (("DARKFILE", settings.dark), ("FLATFILE", settings.flat)):
            if name:
                cards.append(Card(key, Path(name).name))
        return cards

    def _time_cards(self, image: ReducedImage, cards: list[Card]) -> list[Card]:
        """Return the items for the exposure time.

        The recording's dates stand, and so does the ITIME of a file that pixelyard did not write.
        """
        recording = self._recording
        if recording.times_s is None:
            return []
        wanted = ("EXPTIME", "ITIME", "ITIME_S") if recording.is_ours else ("EXPTIME",)
        is_cube = recording.plan.settings.mode == "stream"
        return [c for c in time_cards(image.timing, 0, cards, is_cube) if c.key in wanted]
