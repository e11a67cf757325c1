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
    """One option of `configure`. One that takes a list has its own name as its `input`."""

    name: str
    help: str
    input: str
    choices: list[str]


class Estimate(msgspec.Struct):
    """`settings` are the array's as they stand. The rest is as it would be after the changes.

    `problem` says why `configure` or `go` would refuse them. A time that is unknown is None.
    """

    settings: Settings
    size: tuple[int, int] | None = None
    min_subarray: tuple[int, int] = (1, 1)
    scanned: list[Box] = []
    shortest_ms: float | None = None
    total_s: float | None = None
    problem: str = ""


def form_fields() -> list[Field]:
    """One for each option in the command table, so that a new option appears by itself."""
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
    """From the reply to a bare `cget`."""
    return msgspec.convert(_changes_in(reply), Settings)


def estimate(
    array: ArrayConfig, description: ArrayDescription | None, settings: Settings, options: str
) -> Estimate:
    """`options` are words for `configure`. An older node gives no `description`, so no times."""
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
    """The shortest time is kept even if the plan is then refused, as that is when it is needed."""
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
