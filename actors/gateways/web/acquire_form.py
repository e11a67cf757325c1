"""The form for an array's settings, and what a `go` with them would take. No I/O."""

from typing import Any, Literal, get_args, get_origin, get_type_hints

import msgspec

from pixelyard.imaging.array.readout import pixels_in, scanned_boxes
from pixelyard.protocol.array.commands import ACQUIRE
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import Box, ScanArea
from pixelyard.protocol.array.plan import Plan
from pixelyard.protocol.array.settings import OPTIONS, Settings, check_for_camera
from pixelyard.protocol.commands.words import split_words
from pixelyard.protocol.config.system import ArrayConfig
from pixelyard.protocol.errors import CommandError, explain

_INPUTS = {int: "whole", float: "real", bool: "switch", str: "text"}


class Field(msgspec.Struct):
    """One option of `configure`, as the page is told of it."""

    name: str  # without the dash
    help: str  # plain text
    input: str  # whole, real, switch, text or choice; or for a list, the option's own name
    choices: list[str]  # for a choice


class Estimate(msgspec.Struct):
    """What a `go` would be like after the form's changes, as the page is told of it."""

    settings: Settings  # the array's as they stand, without the changes
    size: tuple[int, int] | None = None  # the detector's width and height, if known
    min_subarray: tuple[int, int] = (1, 1)  # the least width and height, in pixels
    scanned: list[Box] = []  # the boxes that would be read
    shortest_ms: float | None = None  # the shortest integration, if known
    total_s: float | None = None  # the length of the sequence, if known
    problem: str = ""  # why `configure` or `go` would refuse the changes


def form_fields() -> list[Field]:
    """Return a field for each option in the command table, so a new one appears by itself."""
    types = get_type_hints(Settings)
    fields = []
    for option in OPTIONS:
        kind = types[option.name]
        text = option.help.replace("`", "")
        if get_origin(kind) is Literal:
            fields.append(Field(option.name, text, "choice", list(get_args(kind))))
        else:
            fields.append(Field(option.name, text, _INPUTS.get(kind, option.name), []))
    return fields


def settings_in(reply: str) -> Settings:
    """Parse the reply to a bare `cget`."""
    return msgspec.convert(_changes_in(reply), Settings)


def estimate(
    array: ArrayConfig, description: ArrayDescription | None, settings: Settings, options: str
) -> Estimate:
    """Work out what a `go` would take after `options`, which are words for `configure`.

    An older node gives no `description`, and then there are no times.
    """
    found = Estimate(settings)
    if description:
        found.size = description.detector.width, description.detector.height
        found.min_subarray = description.detector.min_subarray
    try:
        wanted = msgspec.convert(msgspec.structs.asdict(settings) | _changes_in(options), Settings)
        if array.is_camera:
            check_for_camera(wanted, array.source_name)
        if description:
            _add_times(found, description, wanted)
    except CommandError as error:
        found.problem = explain(error)
    return found


def _add_times(found: Estimate, description: ArrayDescription, wanted: Settings) -> None:
    """Fill in an estimate's boxes and times.

    The shortest time is kept even if the plan is then refused, as that is when it is needed.
    """
    description.detector.check_subarrays(wanted.subarray)
    area = ScanArea(description.detector, tuple(wanted.subarray))
    found.scanned = scanned_boxes(area)
    plan = Plan(wanted, description.read_period_us(pixels_in(area)), wanted.destination)
    found.shortest_ms = plan.shortest_integrate_us / 1e3
    plan.check()
    found.total_s = plan.total_s


def _changes_in(options: str) -> dict[str, Any]:
    configure = ACQUIRE.find("configure")
    assert configure
    changes: dict[str, Any] = configure.parse(split_words(options))["changes"]
    return changes
