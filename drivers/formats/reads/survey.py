"""Finding the reads of one file, their ramps and their times, from its headers and tables."""

import math
from dataclasses import replace

import numpy as np

from pixelyard.drivers.formats.reads import own_cubes
from pixelyard.drivers.formats.reads.facts import find_facts, value_unit
from pixelyard.drivers.formats.reads.fits_file import FitsFile
from pixelyard.drivers.formats.reads.header import Header
from pixelyard.drivers.formats.reads.layout import Unit
from pixelyard.drivers.formats.reads.selection import (
    DETECTOR_KEYS,
    ImageHdu,
    candidate_images,
    primary_header,
    select_reads,
)
from pixelyard.drivers.formats.reads.series import (
    HduReads,
    Series,
    check_alike,
    check_read_count,
    joined_ramps,
    sorted_by_time,
    timed_ramp,
)
from pixelyard.drivers.formats.reads.times import (
    Stamps,
    find_interval,
    find_stamps,
    table_columns,
    table_times,
    times_table,
)
from pixelyard.protocol.array.detector import MAX_READ_SIDE, MAX_SIDE
from pixelyard.protocol.errors import FormatError

_EPOCH_LIKE_S = 1e8  # three years: no exposure lasts so long


def survey_file(file: FitsFile) -> Series:
    """Return the reads of a file.

    A single read is left untimed, since its time depends on the other files.
    """
    _check_limits(file)
    file.check_whole()
    primary, table = primary_header(file), times_table(file)
    own_cubes.check_holds_reads(file, primary, table)
    images = select_reads(file, primary)
    stacks = [_stack(file, primary, image, is_alone=len(images) == 1) for image in images]
    for stack in stacks:
        check_alike(stacks[0], stack)
    check_read_count(sum(stack.reads for stack in stacks), file.path)
    if table:
        return _timed_by_table(file, primary, table, stacks)
    if any(stack.reads > 1 for stack in stacks):
        return joined_ramps([_cube(stack) for stack in stacks])
    if len(stacks) == 1:
        return Series(stacks, (1,))
    stamps = [stack.stamps for stack in stacks]
    if images[0].header is primary:
        stamps[0] = _without_exposure_items(stamps[0], stamps[1:])
    return sorted_by_time(timed_ramp(stacks, stamps))


def _check_limits(file: FitsFile) -> None:
    if not file.units or own_cubes.is_undecoded(primary_header(file)):
        return
    has_map = any(unit.name == "MAP" for unit in file.units)
    for image in candidate_images(file):
        if not (has_map and len(image.pixels.dims) == 2):
            _check_size(image.pixels.dims[-2:], file)
        check_read_count(math.prod(image.pixels.dims[:-2]), file.path)


def _check_size(shape: tuple[int, ...], file: FitsFile) -> None:
    if min(shape) > MAX_SIDE or max(shape) > MAX_READ_SIDE:
        problem = f"reads of {shape[1]}x{shape[0]} are past the limit of {MAX_SIDE}x{MAX_SIDE}"
        raise FormatError(f"{file.path}: {problem}")


def _stack(file: FitsFile, primary: Header, image: ImageHdu, is_alone: bool) -> HduReads:
    header = image.header.inheriting(primary)
    dims = image.pixels.dims
    if math.prod(dims[:-4]) > 1:
        raise FormatError(f"{file.path}: has {len(dims)} axes, but integrations of reads have 4")
    readout_map = None
    if is_alone:
        readout_map = own_cubes.find_readout_map(file, primary, image.pixels)
    if readout_map:
        reads, shape = dims[0], readout_map.shape
    else:
        reads, shape = math.prod(dims[:-2]), (dims[-2], dims[-1])
    _check_size(shape, file)
    if is_alone:
        stamps = find_stamps(header, str(file.path))
    else:
        stamps = find_stamps(image.header, f"{file.path}, {image.label}")
    unit = value_unit(header, file.path)
    return HduReads(
        path=file.path,
        version=file.version,
        pixels=image.pixels,
        reads=reads,
        shape=shape,
        readout_map=readout_map,
        unit=unit,
        facts=find_facts(header, unit),
        detector=tuple(header.text(key) for key in DETECTOR_KEYS),
        stamps=stamps,
        interval=find_interval(header),
        is_zero_level=reads == 1 and _is_wfc3_zeroth_read(header),
        ramp_number=header.integer("SEQNUM_R"),
    )


def _is_wfc3_zeroth_read(header: Header) -> bool:
    """Whether this is the read that calwf3 has subtracted from the rest.

    calwf3 then fills it with the signal before it. The later reads do not include that signal, so
    the level that they rise from is 0.
    """
    is_subtracted = header.text("INSTRUME") == "WFC3" and header.text("ZOFFCORR") == "COMPLETE"
    return is_subtracted and header.number("SAMPTIME") == 0


def _without_exposure_items(primary: Stamps, extensions: list[Stamps]) -> Stamps:
    """Drop the times that only the primary header has.

    They are the exposure's, and not its first read's.
    """
    keys = {"SAMPTIME"}.union(*(stamps.seconds for stamps in extensions))
    seconds = {key: time_s for key, time_s in primary.seconds.items() if key in keys}
    return replace(primary, seconds=seconds)


def _cube_lengths(stack: HduReads) -> tuple[int, ...]:
    """Return the length of each ramp in a cube.

    The third axis counts a ramp's reads, and the fourth its integrations.
    """
    length = math.prod(stack.pixels.dims[-3:-2])
    return (length,) * (stack.reads // length)


def _cube(stack: HduReads) -> Series:
    lengths = _cube_lengths(stack)
    if stack.interval is None:
        return Series([stack], lengths)
    times_s = np.tile(stack.interval.times(lengths[0]), len(lengths))
    return Series([stack], lengths, times_s, are_times_assumed=not stack.interval.is_stated)


def _timed_by_table(file: FitsFile, primary: Header, table: Unit, stacks: list[HduReads]) -> Series:
    """Time the reads by the table TIMES, which has a row for each, in the order of the file."""
    stacks = sorted(stacks, key=lambda stack: stack.pixels.unit_index)
    times_s = table_times(file, table, sum(stack.reads for stack in stacks))
    is_from_reset = bool(times_s.min() < _EPOCH_LIKE_S)
    series = Series(stacks, (len(times_s),), times_s, is_from_reset, "CUTSHORT" in primary)
    if len(stacks) == len(times_s):
        series = sorted_by_time(series)
    elif len(stacks) > 1 or len(stacks[0].pixels.dims) > 3:
        series = replace(series, ramp_lengths=joined_ramps(list(map(_cube, stacks))).ramp_lengths)
    elif is_from_reset:
        lengths = own_cubes.ramp_lengths(file, primary, table, times_s)
        if "SCAN" not in table_columns(table) and len(set(lengths)) > 1:
            raise FormatError(f"{file.path}: TIMES neither rises nor starts again in equal ramps")
        series = replace(series, ramp_lengths=lengths)
    return _checked_ramp_times(series, file)


def _checked_ramp_times(series: Series, file: FitsFile) -> Series:
    """Refuse times that do not rise within a ramp, and count dates from each ramp's first read."""
    assert series.times_s is not None
    starts = np.cumsum((0, *series.ramp_lengths[:-1]))
    stalled = np.setdiff1d(np.flatnonzero(np.diff(series.times_s) <= 0) + 1, starts)
    if stalled.size:
        raise FormatError(f"{file.path}: TIMES does not rise at read {stalled[0] + 1}")
    if series.is_timed_from_reset:
        return series
    firsts_s = np.repeat(series.times_s[starts], series.ramp_lengths)
    return replace(series, times_s=series.times_s - firsts_s)
