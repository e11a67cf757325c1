"""Recorded reads, whatever their form: a cube, extensions, a folder or a list of files."""

import operator
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import accumulate, groupby, pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.reads.cards import carried_cards
from pixelyard.drivers.formats.reads.facts import Facts
from pixelyard.drivers.formats.reads.fits_file import FitsFile
from pixelyard.drivers.formats.reads.names import (
    ReadsSource,
    check_one_series,
    find_source,
    form_of,
    ramps_by_name,
)
from pixelyard.drivers.formats.reads.own_cubes import find_flags
from pixelyard.drivers.formats.reads.selection import primary_header
from pixelyard.drivers.formats.reads.series import (
    HduReads,
    Series,
    check_alike,
    check_read_count,
    joined_ramps,
    sorted_by_time,
    timed_ramp,
)
from pixelyard.drivers.formats.reads.survey import survey_file
from pixelyard.drivers.formats.reads.times import elapsed_times
from pixelyard.imaging.array.flags import joined
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.quality import INVALID_COUNT_KEY, NOT_SCANNED
from pixelyard.protocol.errors import FormatError, explain, one_line

__all__ = ["Facts", "RecordedReads", "group_sources", "open_reads"]

_READ_TYPES = (np.uint16, np.int32, np.float32, np.float64)


class RecordedReads:
    """A sequence of reads, as accumulated counts in time order.

    One read is in memory at a time, and one file is open.

    Every read has `shape` and `dtype`. `ramp_lengths` counts the reads after each reset. `times_s`
    are from a read's reset, or else from its ramp's first read, and rise within a ramp. `cards` can
    be written into a result as they are. `scanned` marks the pixels of a subarray, and `flags` are
    those of every pixel in the DQ of our own files. `notes` say what was assumed or left out.
    """

    def __init__(self, series: Series, files: "_LatestFile") -> None:
        first = series.stacks[0]
        self._stacks = series.stacks
        self._starts = [0, *accumulate(stack.reads for stack in series.stacks)]
        self._files = files
        self.shape: tuple[int, int] = first.shape
        self.dtype: np.dtype[Any] = _common_type(series.stacks)
        self.ramp_lengths: tuple[int, ...] = series.ramp_lengths
        self.times_s: NDArray[np.float64] | None = series.times_s
        self.are_times_assumed = series.are_times_assumed
        self.notes: list[str] = []
        if len(self.ramp_lengths) > 1 and len({stack.path for stack in self._stacks}) == len(self):
            self.notes.append(f"the files are {len(self.ramp_lengths)} ramps")
        self.facts: Facts = first.facts
        self.interval = first.interval
        self._part: tuple[slice, ...] = ()
        file = files.holding(first)
        own_header = file.units[first.pixels.unit_index].header
        self.cards: list[Card] = carried_cards(primary_header(file), own_header)
        self.scanned: NDArray[np.bool_] | None = None
        if first.readout_map:
            self.scanned = first.readout_map.scanned()
        self.flags = self._joined_flags()
        if self.scanned is None and self.flags is not None and (self.flags & NOT_SCANNED).any():
            self.scanned = (self.flags & NOT_SCANNED) == 0
        if "DECODED" not in primary_header(files.holding(first)):  # our cubes end where they stop
            self._leave_out_unwritten_reads()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[NDArray[Any]]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> NDArray[Any]:
        index = range(len(self))[operator.index(index)]
        at = bisect_right(self._starts, index) - 1
        stack = self._stacks[at]
        with _as_format_error():
            values = self._read(stack, index - self._starts[at])[self._part]
        values = np.ascontiguousarray(values, self.dtype)
        if stack.is_zero_level:
            values[:] = 0
        elif stack.unit.is_rate and self.times_s is not None:
            values = _counts(values, self.times_s[index])
        return values

    def close(self) -> None:
        self._files.close()

    def keep_only(self, part: tuple[slice, slice]) -> None:
        """From now on give only these rows and columns, as to leave out a reference output."""
        self._part = part
        rows, columns = part
        self.shape = rows.stop - rows.start, columns.stop - columns.start
        if self.scanned is not None:
            self.scanned = self.scanned[part]
        if self.flags is not None:
            self.flags = self.flags[part]

    def _leave_out_unwritten_reads(self) -> None:
        """Shorten a cube that was made at its full size, and then not filled."""
        numbers = range(len(self))
        if len(self) < 2 or self._stacks[-1].reads == 1 or not self._is_blank(numbers[-1]):
            return
        written = next((number for number in numbers[:2] if not self._is_blank(number)), None)
        if written is None:
            return
        count = bisect_left(numbers, True, lo=written, key=self._is_blank)
        self.notes.append(f"the last {len(self) - count} planes are blank, and are left out")
        starts = [0, *accumulate(self.ramp_lengths)]
        self.ramp_lengths = tuple(
            min(end, count) - at for at, end in pairwise(starts) if at < count
        )
        self._starts = [*(start for start in self._starts if start < count), count]
        if self.times_s is not None:
            self.times_s = self.times_s[:count]

    def _is_blank(self, number: int) -> bool:
        """Whether a read has nothing but NaN, zeros, or what zero bytes stand for."""
        values = self[number]
        stored_zero = self._stacks[-1].pixels.zero
        return bool(not values.any() or (values == stored_zero).all() or np.isnan(values).all())

    def _joined_flags(self) -> NDArray[np.uint8] | None:
        if not any(card.key == INVALID_COUNT_KEY for card in self.cards):
            return None
        flags = None
        for stack in self._stacks:
            file = self._files.holding(stack)
            its_flags = find_flags(file, primary_header(file), self.shape, stack.readout_map)
            flags = joined(flags, its_flags)
        return flags

    def _read(self, stack: HduReads, plane: int) -> NDArray[Any]:
        file = self._files.holding(stack)
        if stack.readout_map:
            return stack.readout_map.decoded(file.read_plane(stack.pixels, plane, axes=1))
        return file.read_plane(stack.pixels, plane)


class _LatestFile:
    """An opener of FITS files that keeps only the one last asked for open."""

    def __init__(self) -> None:
        self._file: FitsFile | None = None

    def open(self, path: Path) -> FitsFile:
        if self._file is None or self._file.path != path:
            self.close()
            self._file = FitsFile(path)
        return self._file

    def holding(self, stack: HduReads) -> FitsFile:
        """Return the open file of `stack`.

        Refuse one that has changed since its headers were read.
        """
        file = self.open(stack.path)
        if file.version != stack.version:
            raise FormatError(f"{stack.path}: changed since it was opened")
        return file

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None


def open_reads(paths: Sequence[Path]) -> RecordedReads:
    """Open one file, one folder, one text list of names, or several files.

    Every header is checked first. What is ambiguous or incomplete raises FormatError.
    """
    files = _LatestFile()
    try:
        with _as_format_error():
            series = _survey_source(find_source(paths), files)
            _check_rates_have_times(series)
            return RecordedReads(series, files)
    except BaseException:
        files.close()
        raise


def group_sources(paths: Sequence[Path]) -> list[list[Path]]:
    """Sort a command's arguments into exposures, each to be given to `open_reads`.

    Files of one read each are together one exposure. Anything else is an exposure by itself.
    """
    if len(paths) < 2:
        return [[path] for path in paths]
    single_reads, exposures = [], []
    for path in paths:
        try:
            if _is_single_read(path):
                single_reads.append(path)
            else:
                exposures.append(path)
        except (FormatError, OSError):
            continue  # its cause is given when its group is opened
    if single_reads and exposures:
        raise FormatError(one_line(_mixture(single_reads[0], exposures[0])))
    if single_reads:
        return [list(paths)]
    return [[path] for path in paths]


def _is_single_read(path: Path) -> bool:
    if form_of(path) != "file":
        find_source([path])  # a stray text file is unreadable, and not an exposure
        return False
    with FitsFile(path) as file:
        return survey_file(file).is_single_read


def _mixture(single_read: Path, exposure: Path) -> str:
    return f"{single_read}: a single read, but {exposure} holds several; give one kind at a time"


def _survey_source(source: ReadsSource, files: _LatestFile) -> Series:
    parts: list[Series] = []
    reads = 0
    for path in source.files:
        part = survey_file(files.open(path))
        if parts:
            part = _as_fellow(parts[0], part)
        reads += sum(part.ramp_lengths)
        check_read_count(reads, path)
        parts.append(part)
    if not parts[0].is_single_read:
        return joined_ramps(parts)
    stacks = [part.stacks[0] for part in parts]
    ramps = [
        _in_order_of_names(timed_ramp(ramp, [stack.stamps for stack in ramp]), source)
        for ramp in _split_into_ramps(stacks)
    ]
    if source.form == "folder":
        check_one_series(source.files)
    if len(ramps) == 1:
        return ramps[0]
    return joined_ramps(ramps)


def _split_into_ramps(stacks: list[HduReads]) -> list[list[HduReads]]:
    """Split files of one read each into ramps, by their headers or else by their names."""
    if all(stack.ramp_number is not None for stack in stacks):
        return [list(ramp) for _, ramp in groupby(stacks, lambda stack: stack.ramp_number)]
    with suppress(FormatError):  # as for a time that comes twice
        if elapsed_times([stack.stamps for stack in stacks]) is not None:
            return [stacks]
    edges = [0, *accumulate(ramps_by_name([stack.path for stack in stacks]))]
    return [stacks[start:end] for start, end in pairwise(edges)]


def _as_fellow(first: Series, part: Series) -> Series:
    """Check a further file against the first, and give it the first's map, to save memory."""
    model, stack = first.stacks[0], part.stacks[0]
    if first.is_single_read and not part.is_single_read:
        raise FormatError(_mixture(model.path, stack.path))
    if part.is_single_read and not first.is_single_read:
        raise FormatError(_mixture(stack.path, model.path))
    check_alike(model, stack)
    return replace(part, stacks=[replace(s, readout_map=model.readout_map) for s in part.stacks])


def _in_order_of_names(ramp: Series, source: ReadsSource) -> Series:
    """Check that the files are in time order, or reverse them if they are numbered last first.

    Any other disorder may be two ramps, so it is refused.
    """
    if ramp.times_s is None:
        return ramp
    falls = np.diff(ramp.times_s) < 0
    if falls.all() and source.form != "list":
        return sorted_by_time(ramp)
    if falls.any():
        at = int(falls.argmax())
        problem = f"comes after {ramp.stacks[at].path.name}, but its header has an earlier time"
        advice = "list one ramp's reads in time order"
        raise FormatError(f"{ramp.stacks[at + 1].path}: {problem}; {advice}")
    return ramp


def _check_rates_have_times(series: Series) -> None:
    first = series.stacks[0]
    if first.unit.is_rate and not series.is_timed_from_reset:
        problem = f"its values are rates ({first.unit}), with no time for each read to undo them"
        raise FormatError(f"{first.path}: {problem}")


def _common_type(stacks: Sequence[HduReads]) -> np.dtype[Any]:
    """Return the narrowest type that holds every read.

    Rates get float64, since they are multiplied by times.
    """
    types = {stack.pixels.dtype for stack in stacks}
    if not stacks[0].unit.is_rate:
        for candidate in _READ_TYPES:
            if all(np.can_cast(dtype, candidate) for dtype in types):
                return np.dtype(candidate)
    return np.dtype(np.float64)


def _counts(rates: NDArray[Any], time_s: float) -> NDArray[Any]:
    """Turn rates into counts, in place. At time 0 they are 0, whatever was written for 0 / 0."""
    if time_s == 0:
        return np.zeros_like(rates)
    rates *= time_s
    return rates


@contextmanager
def _as_format_error() -> Iterator[None]:
    """Turn an OSError or a FormatError into a FormatError of one line."""
    try:
        yield
    except (OSError, FormatError) as error:
        raise FormatError(explain(error)) from None
