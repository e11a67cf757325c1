"""The declared surface, as `{section: {owner: {member: facts}}}`, and what would break it.

An owner is a subcommand, command, table, class or function. Its members are its flags, arguments,
keys or attributes.
"""

import argparse
import contextlib
import dataclasses
import gc
import importlib
import inspect
import io
import json
import re
from importlib.metadata import entry_points
from unittest import mock

import msgspec.inspect

from pixelyard import PixelyardError
from released import internals

PUBLIC_MODULES = ["pixelyard", "pixelyard.client", "pixelyard.drivers.plugins"]

# None stands for the detector's own value. test_aladdin.py holds what that comes to.
DETECTOR_KEYS = [
    "gain_e_per_adu",
    "pool_slots",
    "read_ms",
    "read_noise_e",
    "saturation_adu",
]

# These are fields of the tables, but a file may not set them.
# Defaults that gave a wrong result. docs/upgrading.md names each.
CORRECTIONS = ["config.array: reference_smoothing_rows: default was 1 and is 21"]
UNSETTABLE_KEYS = ["config.here", "config.read_from", "config.camera.has_fps"]

# Tried on every argument, to find the limits and choices that it takes.
WORDS = """
    -1 0 1 6 16 25 63 255 65535 1000000 10000000 86400000 2147483647 4294967295 0x10 0.5 on off
    true no auto none full average net arc_s arc_d stream ramp FP INT16 INT32 CHAR data dest
    quicklook ff fs dhs ql cam_set cam_scale cam_add cam_auto cam_off
""".split()  # noqa: SIM905


def breaks(then, now):
    """What would stop a program that was written against the section `then`."""
    for owner, members in then.items():
        if owner not in now:
            yield f"{owner} is gone"
            continue
        for member, facts in members.items():
            if member not in now[owner]:
                yield f"{owner}: {member} is gone"
                continue
            for change in _changes(facts, now[owner][member]):
                said = f"{owner}: {member}: {change}"
                if said not in CORRECTIONS and not _is_left_to_the_detector(owner, member, change):
                    yield said
        for member, facts in now[owner].items():
            if facts.get("required") and not members.get(member, {}).get("required"):
                yield f"{owner}: {member} is newly required"


def _changes(then, now):
    for fact in ("default", "position", "takes", "value"):
        if fact in then and then[fact] != now.get(fact):
            yield f"{fact} was {then[fact]} and is {now.get(fact)}"
    if "accepts" in then and "accepts" in now:
        if refused := set(then["accepts"].split()) - set(now["accepts"].split()):
            yield f"no longer accepts {' '.join(sorted(refused))}"
    if "lowest" in then and now.get("lowest", then["lowest"]) > then["lowest"]:
        yield f"the lowest value has risen to {now['lowest']}"
    if "highest" in then and now.get("highest", then["highest"]) < then["highest"]:
        yield f"the highest value has fallen to {now['highest']}"
    if then.get("by name") and not now.get("by name"):
        yield "can no longer be given by name"


def _is_left_to_the_detector(owner, member, change):
    is_unset = change.startswith("default") and change.endswith(" is None")
    return owner == "config.array" and member in DETECTOR_KEYS and is_unset


def _shown(default):
    is_whole = isinstance(default, float) and default.is_integer()
    plain = msgspec.to_builtins(int(default) if is_whole else default, enc_hook=str)
    return repr(list(plain) if isinstance(plain, tuple) else plain)


def _accepted(parse):
    accepted = []
    for word in WORDS:
        with contextlib.suppress(PixelyardError, ValueError, argparse.ArgumentTypeError):
            parse(word)
            accepted.append(word)
    return " ".join(accepted)


# Subcommands


def subcommands():
    names = re.findall(r"^  (\w+)", _help()[0], re.MULTILINE)
    found = {"pixelyard": {name: {} for name in names}}
    for name in names:
        text, parser = _help(name)
        flags = _flags(parser) if parser else {flag: {} for flag in re.findall(r"--\w+", text)}
        found[f"pixelyard {name}"] = flags
    return found


def _help(*words):
    """The installed command's help, and the parser that gave it, if argparse did."""
    (script,) = entry_points(group="console_scripts", name="pixelyard")
    parser = argparse.ArgumentParser
    with (
        mock.patch("sys.argv", ["pixelyard", *words, "--help"]),
        mock.patch.object(parser, "print_help", autospec=True) as print_help,
        contextlib.redirect_stdout(io.StringIO()) as output,
        contextlib.suppress(SystemExit),
    ):
        script.load()()
    gc.unfreeze()  # the command freezes the collector of the process that it runs in
    return output.getvalue(), print_help.call_args and print_help.call_args.args[0]


def _flags(parser):
    flags = {}
    positionals = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        facts = {}
        if action.required and action.nargs != "*":
            facts["required"] = True
        else:
            facts["default"] = _shown(action.default)
        if action.option_strings or action.nargs in ("*", "+"):
            facts["takes"] = {0: "no value", None: "a value", "?": "a value"}.get(
                action.nargs, "values"
            )
        if action.choices:
            facts["accepts"] = " ".join(map(str, action.choices))
        elif action.nargs != 0:
            facts["accepts"] = _accepted(action.type or str)
        for name in action.option_strings or [f"argument {positionals.index(action) + 1}"]:
            flags[name] = facts
    return flags


# Commands


def commands():
    found = {"objects": {name: {} for name in internals.OBJECTS}}
    for family in internals.FAMILIES.values():
        for command in family.commands:
            for name in (command.name, *command.aliases):
                found[f"{family.name} {name}".lower()] = _arguments(command)
    return found


def _arguments(command):
    members = {}
    for position, argument in enumerate(command.args, 1):
        facts = {"accepts": _accepted(_of_one_word(argument.parse, argument.rest))}
        if argument.default is internals.REQUIRED:
            facts["required"] = True
        else:
            facts["default"] = _shown(argument.default)
        if argument.rest:
            facts["takes"] = "values"
        members[f"argument {position}"] = facts
    for option in command.options:
        accepts = _accepted(_of_one_word(option.parse, option.several))
        members[f"-{option.name}"] = {"accepts": accepts}
    return members


def _of_one_word(parse, takes_a_list):
    return lambda word: parse([word] if takes_a_list else word)


# Configuration


def configuration():
    return dict(_tables("config", msgspec.inspect.type_info(internals.Config)))


def site_file():
    return dict(_tables("site", msgspec.inspect.type_info(internals.SiteConfig)))


def _tables(name, table):
    keys = {}
    for field in table.fields:
        if f"{name}.{field.name}" in UNSETTABLE_KEYS:
            continue
        facts = keys[field.encode_name] = {}
        kinds = list(_kinds(field.type))
        inner = [kind for kind in kinds if isinstance(kind, msgspec.inspect.StructType)]
        if field.required:
            facts["required"] = True
        elif not inner:
            factory = field.default_factory
            facts["default"] = _shown(factory() if callable(factory) else field.default)
        if inner:
            yield from _tables(f"{name}.{field.encode_name}", inner[0])
        elif len(kinds) == 1:
            facts |= _limits(kinds[0])
    yield name, keys


def _kinds(kind):
    """The types inside unions, lists and maps, less None."""
    if hasattr(kind, "types"):
        for each in kind.types:
            yield from _kinds(each)
    elif inner := getattr(kind, "item_type", None) or getattr(kind, "value_type", None):
        yield from _kinds(inner)
    elif not isinstance(kind, msgspec.inspect.NoneType):
        yield kind


def _limits(kind):
    if isinstance(kind, msgspec.inspect.LiteralType):
        return {"accepts": " ".join(map(json.dumps, kind.values))}
    limits = {"lowest": getattr(kind, "ge", None), "highest": getattr(kind, "le", None)}
    return {fact: limit for fact, limit in limits.items() if limit is not None}


# Python


def python():
    found = {}
    for module in map(importlib.import_module, PUBLIC_MODULES):
        values = {name: getattr(module, name) for name in module.__all__}
        found[module.__name__] = {
            name: {} if callable(value) else {"value": repr(value)}
            for name, value in values.items()
        }
        for name, value in values.items():
            owner = f"{module.__name__}.{name}"
            if inspect.isclass(value):
                found |= _class(owner, value)
            elif callable(value):
                found[f"{owner}()"] = _parameters(value)
    return found


def _class(owner, kind):
    if issubclass(kind, Exception):
        bases = [base for base in (Exception, PixelyardError) if issubclass(kind, base)]
        return {owner: {f"is caught as {base.__name__}": {} for base in bases}}
    # A plug-in must have every method of a protocol, so a new one is a new demand.
    is_protocol = getattr(kind, "_is_protocol", False)
    names = [name for name in dir(kind) if not name.startswith("_")]
    if dataclasses.is_dataclass(kind):
        names += [field.name for field in dataclasses.fields(kind)]
    found = {owner: {name: {"required": True} if is_protocol else {} for name in sorted(names)}}
    if not is_protocol:
        found[f"{owner}()"] = _parameters(kind)
    for name in names:
        if inspect.isfunction(method := getattr(kind, name, None)):
            found[f"{owner}.{name}()"] = _parameters(method)
    return found


def _parameters(function):
    members = {}
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            members[parameter.kind.description] = {}
            continue
        facts = members[name] = {"by name": parameter.kind != parameter.POSITIONAL_ONLY}
        if parameter.kind != parameter.KEYWORD_ONLY:
            facts["position"] = position
        if parameter.default is parameter.empty:
            facts["required"] = True
        else:
            facts["default"] = _shown(parameter.default)
    return members


SECTIONS = {
    "subcommands": subcommands,
    "commands": commands,
    "configuration": configuration,
    "site file": site_file,
    "python": python,
}
