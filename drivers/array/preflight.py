"""Checks and loads that touch the disk, made before a command is accepted."""

import os
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.array.dhs import check_channel
from pixelyard.drivers.formats.fits.fits_read import read_image
from pixelyard.drivers.sinks.fits import directory_of
from pixelyard.drivers.storage.access import check_host, resolve_path, scratch_dir
from pixelyard.drivers.storage.durable import check_room, low_space, make_directory
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.imaging.array.convert import bytes_per_pixel
from pixelyard.imaging.array.corrections import working_dtype
from pixelyard.imaging.array.readout import checked_map, pixels_in, scan_size
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import ScanArea
from pixelyard.protocol.array.plan import MAX_PARTS_IN_FLIGHT, Plan
from pixelyard.protocol.array.settings import host_and_port, sequence_id
from pixelyard.protocol.array.steps import Open
from pixelyard.protocol.commands.words import split_words
from pixelyard.protocol.config.system import ArrayConfig, Config
from pixelyard.protocol.errors import CommandError

_MAX_NAME_BYTES = 230
_DQ_AND_MASK_BYTES = 2
_VAR_AND_UNCERT_BYTES = 8


def resolve_target(
    config: Config, array: ArrayConfig, kind: str, target: str, trusted: bool
) -> str:
    """Check where a destination is to point. A path becomes absolute, in the night's folder."""
    if kind == "fs":
        check_host(config, host_and_port(target)[0], trusted)
    elif kind == "dhs":
        check_channel(array.number)
        sequence_id(target)
    elif kind == "ff":
        directory, slash, name = target.rpartition("/")
        if len(name.encode()) > _MAX_NAME_BYTES:
            raise CommandError(f"a file name is longer than the limit of {_MAX_NAME_BYTES} bytes")
        directory = os.path.join(array.night_folder(time.time()), directory + slash)
        return f"{resolve_path(config, directory, trusted)}/{name}"
    return target


def prepare_directory(config: Config, directory: Path, needed_bytes: int) -> None:
    """Make a directory, and check that its disk is mounted and has room."""
    check_mounted(config, directory)
    make_directory(directory)
    check_room(directory, needed_bytes)


def check_space(
    config: Config, array: ArrayConfig, plan: Plan, area: ScanArea, description: ArrayDescription
) -> str:
    """Refuse a sequence that cannot fit. Return a warning if its disk is low on space."""
    settings = plan.settings
    read_dtype = np.dtype(description.dtype)
    is_stream = settings.mode == "stream"
    if settings.mode == "ramp":
        ramps_at_once = min(settings.exposures, MAX_PARTS_IN_FLIGHT)
        values = ramps_at_once * settings.ndr * settings.coadds * pixels_in(area)
        spooled = values * working_dtype(read_dtype).itemsize
        prepare_directory(config, scratch_dir(config, array.name), spooled)
    images = plan.total_reads if is_stream else settings.exposures * settings.buffers
    image_bytes = _pixels(plan, area, is_stream) * _bytes_per_pixel(array, plan, area, read_dtype)
    if "dhs" in plan.targets or ("fs" in plan.targets and is_stream):
        prepare_directory(config, Path(config.data_dir), images * image_bytes)
    elif "fs" in plan.targets:  # each image is there only while it is sent
        prepare_directory(config, Path(config.data_dir), image_bytes)
    if "ff" not in plan.targets:
        return ""
    needed = images * image_bytes
    if settings.keepraw and not is_stream:
        raw_reads = settings.exposures * plan.raw_reads_per_exposure
        raw_pixels = max(_pixels(plan, area, in_cube=True), scan_size(area))
        needed += raw_reads * raw_pixels * read_dtype.itemsize
    directory = directory_of(Open(plan.targets["ff"]))
    prepare_directory(config, directory, needed)
    return low_space(directory, config.min_free_mb)


def _pixels(plan: Plan, area: ScanArea, in_cube: bool) -> int:
    if plan.decodes(in_cube):
        return area.detector.pixels
    return pixels_in(area)


def _bytes_per_pixel(
    array: ArrayConfig, plan: Plan, area: ScanArea, read_dtype: np.dtype[np.generic]
) -> int:
    settings = plan.settings
    result_dtype: np.dtype[np.generic] = np.dtype(np.float64)
    if settings.mode == "stream" and not (settings.dark or settings.flat):
        is_corrected = array.has_corrections or area.detector.counts == "fall"
        result_dtype = working_dtype(read_dtype) if is_corrected else read_dtype
    size = bytes_per_pixel(settings.convert, result_dtype)
    if settings.mode == "ramp":
        return size + _DQ_AND_MASK_BYTES + _VAR_AND_UNCERT_BYTES
    if settings.mode == "stream":
        return size
    return size + _DQ_AND_MASK_BYTES


def load_map(config: Config, words: list[str], area: ScanArea, trusted: bool) -> NDArray[np.int32]:
    """Load a decoding map, given as its indices or as the name of a FITS file."""
    numbers = split_words(" ".join(words))
    if all(word.lstrip("-").isdecimal() for word in numbers):
        return checked_map(np.array([float(word) for word in numbers]), area)
    return checked_map(read_image(resolve_path(config, " ".join(words), trusted)), area)
