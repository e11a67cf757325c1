"""The flags that say how to read an array's recordings, which several subcommands share."""

import argparse
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import msgspec
from msgspec.structs import asdict

from pixelyard.drivers.formats.config_file import load_config
from pixelyard.protocol.array.detector import MAX_SIDE, DetectorName
from pixelyard.protocol.array.recorded_plan import Sampling
from pixelyard.protocol.array.settings import MAX_DISCARD
from pixelyard.protocol.commands.grammar import choice, real, whole
from pixelyard.protocol.config.system import ArrayConfig
from pixelyard.protocol.errors import CommandError
from pixelyard.tools.arguments import Parser, checked

COUNT = checked(whole(1, 1_000_000))


def _number_or_file(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return os.path.abspath(word)


def _numbers_or_file(word: str) -> list[float] | str:
    try:
        return [float(number) for number in word.replace(",", " ").split()]
    except ValueError:
        return os.path.abspath(word)


def _pair(low: int, high: int) -> Callable[[str], tuple[int, int]]:
    def parse(word: str) -> tuple[int, int]:
        numbers = re.split("[,:-]", word)
        if len(numbers) != 2:
            raise CommandError(f"{word!r} is not two whole numbers")
        return whole(low, high)(numbers[0]), whole(low, high)(numbers[1])

    return parse


# Each flag that stands for a key of [[array]]: the key, its parser, what it takes, and its help.
_ARRAY_FLAGS: dict[str, tuple[str, Any, str, str]] = {
    "--gain": ("gain_e_per_adu", _number_or_file, "E|MAP", "electrons for one ADU"),
    "--read-noise": ("read_noise_e", _number_or_file, "E|MAP", "of a CDS pair, in electrons"),
    "--saturation": ("saturation_adu", _number_or_file, "N|MAP", "in a raw read's units"),
    "--bias": ("bias_adu", _number_or_file, "N|MAP", "subtracted from each read"),
    "--linearity": ("linearity", _numbers_or_file, "C0,C1,..|CUBE", "the polynomial's terms"),
    "--bad-pixels": ("bad_pixels", os.path.abspath, "MASK", "0 where a pixel is good"),
    "--detector": ("detector", choice(*get_args(DetectorName)), "NAME", "such as h2rg, or plain"),
}


def add_sampling_flags(parser: Parser) -> Callable[..., argparse.Action]:
    """Add the flags for the reads' times and resets. Return what adds more to their group."""
    add = parser.add_argument_group("sampling").add_argument
    add("--interval", type=checked(real(1e-6, 1e6)), metavar="S", help="seconds between reads")
    add("--coadds", type=COUNT, metavar="N", help="resets in a cube that does not show them")
    add("--discard", type=checked(whole(0, MAX_DISCARD)), metavar="N", help="first reads to omit")
    add("--reads", type=checked(_pair(1, 1_000_000)), metavar="A-B", help="of each ramp, from 1")
    return add


def add_detector_flags(parser: Parser) -> None:
    add = parser.add_argument_group("the detector; flags beat --config").add_argument
    add("--config", type=Path, metavar="FILE", help="take these from an [[array]] table")
    add("--array", type=checked(whole(1, 255)), metavar="N", help="which, if it has several")
    for flag, (key, parse, takes, meaning) in _ARRAY_FLAGS.items():
        add(flag, dest=key, type=checked(parse), metavar=takes, help=meaning)
    window = "where the reads begin on the array, from 0, so that its whole maps serve"
    add("--window", type=checked(_pair(0, MAX_SIDE)), metavar="X,Y", help=window)
    add("--reference", action="store_true", help="correct by the reference pixels")


def _configured_array(path: Path, number: int | None) -> ArrayConfig:
    arrays = [array for array in load_config(path).array if number in (None, array.number)]
    if not arrays:
        raise CommandError(f"{path} has no such [[array]]")
    if len(arrays) > 1:
        raise CommandError(f"{path} has {len(arrays)} arrays: say which with --array")
    return arrays[0]


def array_of(given: argparse.Namespace) -> ArrayConfig:
    """Return the array that `--config` and the detector's flags describe."""
    array = ArrayConfig(1, "sim")
    if given.config:
        array = _configured_array(given.config, given.array)
    elif given.array:
        raise CommandError("--array needs --config")
    for flag, (key, *_) in _ARRAY_FLAGS.items():
        value = getattr(given, key)
        if value is not None:
            try:
                array = msgspec.convert(asdict(array) | {key: value}, ArrayConfig)
            except msgspec.ValidationError as error:
                raise CommandError(f"{flag}: {str(error).partition(' - at')[0]}") from None
    if given.reference:
        return msgspec.structs.replace(array, reference=True)
    return array


def sampling_of(given: argparse.Namespace) -> Sampling:
    discard, last = given.discard, None
    if given.reads:
        if discard is not None or given.reads[0] > given.reads[1]:
            raise CommandError("--reads needs the first read and then the last, and no --discard")
        discard, last = given.reads[0] - 1, given.reads[1]
    return Sampling(coadds=given.coadds, discard=discard, last=last)


def absolute_source(source: Path) -> Path:
    """Return a source's absolute path.

    An @ before a list's name is dropped, as it means nothing once the name is no longer first.
    """
    if not source.exists():
        source = Path(str(source).removeprefix("@"))
    return source.absolute()
