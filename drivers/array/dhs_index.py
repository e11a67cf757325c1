"""What the datasets of one sequence hold, as their own headers tell it."""

import os
import re
from pathlib import Path

from pixelyard.drivers.archive.retired_numbers import highest_retired
from pixelyard.drivers.catalogue.rebuild.headers import UNREADABLE, read_fits_headers
from pixelyard.drivers.storage.lanes import note_progress
from pixelyard.protocol.array.dhs_headers import CHANNELS, READABLE_VERSIONS
from pixelyard.protocol.array.dhs_pairing import EXPOSURE_KEYS, Exposure, find_partner


class SequenceIndex:
    """An index in memory of one sequence's datasets.

    The files are the only record, so no crash can leave the two at odds.

    Each header is read once. Other processes add and complete datasets, and users remove them, so
    what it says holds only after a `refresh` under the store's lock.
    """

    def __init__(self, store: Path, sequence: str) -> None:
        self._store = store
        self._sequence = sequence
        self._name = re.compile(re.escape(sequence) + r"_([0-9]{4}|[1-9][0-9]{4,17})\.fits")
        self._names_seen: set[str] = set()
        self._datasets: dict[int, dict[int, Exposure]] = {}
        self._lacking: dict[int, dict[int, Exposure]] = {channel: {} for channel in CHANNELS}
        self._dataset_of_image: dict[tuple[int, str], int] = {}
        self._highest = 0

    @property
    def is_new(self) -> bool:
        return not self._names_seen

    def path(self, dataset: int) -> Path:
        return self._store / f"{self._sequence}_{dataset:04d}.fits"

    def next_path(self) -> Path:
        """Return the path for a new dataset, numbered past all present and retired ones."""
        retired = highest_retired(self._store, f"{self._sequence}_")
        return self.path(max(self._highest, retired) + 1)

    def refresh(self) -> None:
        """Read the headers of the datasets that have appeared since the last call."""
        if self._is_newest_gone():  # its number, and lower ones, may have been used again
            self._names_seen.clear()
            self._datasets.clear()
            self._lacking = {channel: {} for channel in CHANNELS}
        new_names = set(os.listdir(self._store)) - self._names_seen
        for name in new_names:
            found = self._name.fullmatch(name)
            if found:
                self._read(int(found[1]))
                note_progress()
        self._names_seen |= new_names

    def holder(self, channel: int, image: Exposure) -> Path | None:
        """Return the dataset in which this very image has been stored."""
        dataset = self._dataset_of_image.get((channel, image.image_id))
        if dataset is None:
            return None
        return self.path(dataset)

    def partner(self, channel: int, image: Exposure) -> Path | None:
        """Return the half-filled dataset that the image completes."""
        while (dataset := find_partner(image, self._lacking[channel])) is not None:
            expected = self._lacking[channel][dataset]
            self._read(dataset)
            if self._lacking[channel].get(dataset) == expected:
                return self.path(dataset)
        return None

    def note_stored(self, path: Path) -> None:
        self._read(int(path.stem.rpartition("_")[2]))
        self._names_seen.add(path.name)

    def _is_newest_gone(self) -> bool:
        if not self._datasets:
            return False
        newest = max(self._datasets)
        before = self._datasets[newest]
        self._read(newest)
        is_there = os.path.lexists(self.path(newest))
        return not (is_there and before.items() <= self._datasets[newest].items())

    def _read(self, dataset: int) -> None:
        images = self._datasets[dataset] = _images_in(self.path(dataset))
        self._highest = max(self._highest, dataset)
        for channel, lacking in self._lacking.items():
            lacking.pop(dataset, None)
            if channel in images:
                self._dataset_of_image[channel, images[channel].image_id] = dataset
            elif images:
                (lacking[dataset],) = images.values()


def _images_in(path: Path) -> dict[int, Exposure]:
    """Return a dataset's images by channel.

    A file that is damaged, or not ours, has none and is left alone.
    """
    try:
        headers = read_fits_headers(path, EXPOSURE_KEYS)
    except UNREADABLE:
        return {}
    if headers.primary.integer("DHSVERS") not in READABLE_VERSIONS:
        return {}
    return {
        channel: Exposure.from_header(header.values())
        for channel, header in headers.channels.items()
    }
