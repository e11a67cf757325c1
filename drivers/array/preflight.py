"""Checks and loads that touch the disk, made before a command is accepted."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.array.dhs import check_channel
from pixelyard.drivers.array.ports import directory_of
from pixelyard.drivers.files.access import check_host, resolve_path, scratch_dir
from pixelyard.drivers.files.durable import check_room, low_space
from pixelyard.drivers.files.fits_read import read_image
from pixelyard.imaging.array.convert import bytes_per_pixel
from pixelyard.imaging.array.corrections import working_dtype
from pixelyard.imaging.array.readout import checked_map, pixels_in
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import ScanArea
from pixelyard.protocol.array.plan import MAX_PARTS_IN_FLIGHT, Plan
from pixelyard.protocol.array.settings import host_and_port, sequence_id
from pixelyard.protocol.array.steps import Open
from pixelyard.protocol.config import ArrayConfig, Config
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.words import split_words

_MAX_NAME_BYTES = 230
_VARIANCE_AND_QUALITY_BYTES = 5


def resolve_target(config: Config, number: int, kind: str, target: str, trusted: bool) -> str:
    """Check where a destination is to point. A path becomes absolute."""
    if kind == "fs":
        check_host(config, host_and_port(target)[0], trusted)
    elif kind == "dhs":
        check_channel(number)
        sequence_id(target)
    elif kind == "ff":
        directory, slash, name = target.rpartition("/")
        if len(name.encode()) > _MAX_NAME_BYTES:
            raise CommandError(f"a file name is longer than the limit of {_MAX_NAME_BYTES} bytes")
        return f"{resolve_path(config, directory + slash, trusted)}/{name}"
    return target


def prepare_directory(target: str, needed_bytes: int) -> None:
    directory = directory_of(Open(target))
    directory.mkdir(parents=True, exist_ok=True)
    check_room(directory, needed_bytes)


def check_space(
    config: Config, array: ArrayConfig, plan: Plan, area: ScanArea, description: ArrayDescription
) -> str:
    """Refuse a sequence that cannot fit. Return a warning if its disk is low on space."""
    s = plan.settings
    stream = s.mode == "stream"
    read_dtype = np.dtype(description.dtype)

    def pixels(cube: bool) -> int:
        return area.detector.pixels if plan.decodes(cube) else pixels_in(area)

    result_dtype = np.dtype(np.float64)
    if stream and not (s.dark or s.flat):
        is_corrected = array.has_corrections or area.detector.counts == "fall"
        result_dtype = working_dtype(read_dtype) if is_corrected else read_dtype
    depth = bytes_per_pixel(s.convert, result_dtype)
    if s.mode == "ramp":
        depth += _VARIANCE_AND_QUALITY_BYTES
        spool_directory = scratch_dir(config, array.name)
        spool_directory.mkdir(parents=True, exist_ok=True)
        ramps_at_once = min(s.exposures, MAX_PARTS_IN_FLIGHT)
        ramp_values = ramps_at_once * s.ndr * s.coadds * pixels_in(area)
        check_room(spool_directory, ramp_values * working_dtype(read_dtype).itemsize)
    images = plan.total_reads if stream else s.exposures * s.buffers
    needed = images * pixels(stream) * depth
    if "ff" in plan.targets:
        raw_reads = s.exposures * plan.raw_reads_per_exposure if s.keepraw and not stream else 0
        prepare_directory(
            plan.targets["ff"], needed + raw_reads * pixels(True) * read_dtype.itemsize
        )
    if "dhs" in plan.targets or "fs" in plan.targets:
        spooled_only = "dhs" not in plan.targets and not stream
        prepare_directory(f"{config.data_dir}/", needed // images if spooled_only else needed)
    target = plan.targets.get("ff")
    return low_space(directory_of(Open(target)), config.min_free_mb) if target else ""


def load_dark_or_flat(
    path: Path, indices: NDArray[np.int32], shape: tuple[int, ...]
) -> NDArray[np.float64]:
    """A dark or flat image, in the order that a scan's pixels arrive."""
    return read_image(path, shape).ravel()[indices].astype(np.float64)


def load_map(config: Config, words: list[str], area: ScanArea, trusted: bool) -> NDArray[np.int32]:
    """A decoding map, given as its indices or as the name of a FITS file."""
    numbers = split_words(" ".join(words))
    if all(word.lstrip("-").isdecimal() for word in numbers):
        return checked_map(np.array([float(word) for word in numbers]), area)
    return checked_map(read_image(resolve_path(config, " ".join(words), trusted)), area)
