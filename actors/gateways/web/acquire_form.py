"""The form for an array's settings, and what a `go` with them would take. No I/O."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, get_args, get_origin, get_type_hints

import msgspec

from pixelyard.imaging.array.readout import pixels_in, scanned_boxes
from pixelyard.protocol.array.commands import ACQUIRE
from pixelyard.protocol.array.controller_options import Option, as_word, parsed_options
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import Box, ScanArea
from pixelyard.protocol.array.fits_keys import Value
from pixelyard.protocol.array.plan import Plan
from pixelyard.protocol.array.sampling import estimated_sampling, in_reads, with_groups_ended
from pixelyard.protocol.array.settings import (
    ONLY_ASCII,
    OPTIONS,
    Settings,
    changed_texts,
    check_for_camera,
)
from pixelyard.protocol.commands.words import split_words
from pixelyard.protocol.config.system import ArrayConfig
from pixelyard.protocol.errors import CommandError, explain

_INPUTS = {int: "whole", float: "real", bool: "switch", str: "text"}


class Field(msgspec.Struct):
    """One option of `configure`, as the page is told of it."""

    name: str  # without the dash
    help: str  # plain text
    input: str  # whole, real, number, switch, text or choice; or for a list, the option's own name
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
    cautions: list[str] = []  # how a `go` would differ from what its user may expect
    fields: list[Field] = []  # for the controller's own options
    values: dict[str, Value] = {}  # that those have now


class Partner(NamedTuple):
    """The array that makes the other half of a DHS dataset."""

    name: str
    settings: Settings | None  # with its own form's changes; None unless it is started together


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
    array: ArrayConfig,
    description: ArrayDescription | None,
    settings: Settings,
    options: str,
    partner: Partner | None = None,
) -> Estimate:
    """Work out what a `go` would take after `options`, which are words for `configure`.

    An older node gives no `description`, and then there are no times.
    """
    found = Estimate(settings)
    if description:
        found.size = description.detector.width, description.detector.height
        found.min_subarray = description.detector.min_subarray
        found.fields = list(map(_field_of, description.options))
        found.values = _own_values(description, settings)
    try:
        wanted = with_changes(settings, options)
        found.cautions = list(_cautions(wanted, partner))
        if array.is_camera:
            check_for_camera(wanted, array.source_name)
        if description:
            _own_values(description, wanted)
            _add_times(found, description, wanted)
    except CommandError as error:
        found.problem = explain(error)
    return found


def with_changes(settings: Settings, options: str) -> Settings:
    changes = with_groups_ended(_changes_in(options))
    return msgspec.convert(msgspec.structs.asdict(settings) | changes, Settings)


def _field_of(option: Option) -> Field:
    if option.choices:
        return Field(option.name, option.help, "choice", list(map(as_word, option.choices)))
    is_signed = option.low < 0 and not isinstance(option.default, bool | str)
    kind = "number" if is_signed else _INPUTS[type(option.default)]
    return Field(option.name, option.help, kind, [])


def _own_values(description: ArrayDescription, settings: Settings) -> dict[str, Value]:
    """Parse the words that settings have for the controller's options, or raise CommandError."""
    words = {name: as_word(value) for name, value in settings.controller.items()}
    return parsed_options(description.options, words)


def _cautions(wanted: Settings, partner: Partner | None) -> Iterator[str]:
    if wanted.destination.keys() == {"ql"}:
        yield "Nothing is saved: Quick look is the only destination."
    for name, written in changed_texts(wanted).items():
        yield f"-{name} is written as {written}, since {ONLY_ASCII}."
    if partner and (why := _why_half_a_dataset(wanted, partner)):
        yield f"DHS datasets will have only one array's image: {why}."


def _why_half_a_dataset(own: Settings, partner: Partner) -> str:
    other, is_stored = partner.settings, "dhs" in own.destination
    if other is None:
        return f"{partner.name} is not started with this one" if is_stored else ""
    if is_stored != ("dhs" in other.destination):
        return f"{partner.name if is_stored else 'this one'} does not use the DHS store"
    for name in ("sequence", "exposures", "buffers"):
        if is_stored and getattr(own, name) != getattr(other, name):
            return f"{partner.name} differs in -{name}"
    return ""


def _add_times(found: Estimate, description: ArrayDescription, wanted: Settings) -> None:
    """Fill in an estimate's boxes and times.

    The shortest time is kept even if the plan is then refused, as that is when it is needed.
    """
    description.detector.check_subarrays(wanted.subarray)
    area = ScanArea(description.detector, tuple(wanted.subarray))
    found.scanned = scanned_boxes(area)
    read_us = description.read_period_us(pixels_in(area))
    plan = Plan(in_reads(wanted, read_us), read_us, wanted.destination)
    if description.is_self_timed:
        real = estimated_sampling(wanted, read_us)
        plan = Plan(real.settings, read_us, wanted.destination, pattern=real.pattern)
        found.cautions += [f"In whole frames, {note}." for note in real.notes]
    found.shortest_ms = plan.shortest_integrate_us / 1e3
    plan.check()
    found.total_s = plan.total_s


def _changes_in(options: str) -> dict[str, Any]:
    configure = ACQUIRE.find("configure")
    assert configure
    changes: dict[str, Any] = configure.parse(split_words(options))["changes"]
    return changes
