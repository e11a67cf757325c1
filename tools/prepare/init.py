"""Write a commented configuration that runs as it is, on simulators, with its macros and unit.

Nothing is overwritten: if any of its files is there already, none is written.
"""

import getpass
import json
import os
import re
import shlex
import sys
from pathlib import Path

from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.queue_wire import default_name, ipc_name
from pixelyard.tools.arguments import Parser

_EXAMPLES = Path(__file__).parents[2] / "etc"
_LONGEST_UNIT_NAME = 255
_PARTS = {"station": ("station",), "array": ("array",), "lab": ("array", "lab")}


def main(arguments: list[str]) -> int:
    parser = Parser("init", __doc__, "station /srv/mybeach")
    parser.add_argument("kind", choices=_PARTS, type=str.lower)
    parser.add_argument("directory", type=Path, metavar="DIR")
    parser.add_argument("--data-dir", type=Path, metavar="DIR", help="default: DIR/data")
    parser.add_argument("--user", help="whom the unit runs it as (default: you)")
    parser.add_name()
    options = parser.parse_args(arguments)
    directory = Path(os.path.abspath(options.directory))
    data_dir = Path(os.path.abspath(options.data_dir or directory / "data"))
    name = options.name or default_name()
    ipc_name(name)
    user = options.user or os.environ.get("SUDO_USER") or getpass.getuser()
    if not re.fullmatch(r"\w[\w.@-]{0,31}", user, re.ASCII):
        raise CommandError(f"{user!r} cannot be a user's name")
    if not f"{directory}{data_dir}".isprintable():
        raise CommandError("a directory's name has a character that a unit cannot hold")
    config, unit = directory / f"{options.kind}.toml", directory / f"{name}.service"
    files = {
        config: _configuration(options.kind, name, directory, data_dir),
        unit: _unit(config, data_dir, user),
        **_companions(options.kind, directory),
    }
    _write_all(files)
    print(f"Wrote {len(files)} files in {directory}. To try it:\n")
    print(f"  pixelyard run {shlex.quote(str(config))}\n")
    print(f"To run it from boot as {user}, who must be able to write in {directory}:\n")
    print(f"  sudo cp {shlex.quote(str(unit))} /etc/systemd/system/")
    print(f"  sudo systemctl enable --now {unit.name}")
    return 0


def _configuration(kind: str, name: str, directory: Path, data_dir: Path) -> str:
    """Return the text of the configuration.

    The state stays beside the configuration if the data has a disk of its own.
    """
    mount = _mount_point(data_dir)
    shown = data_dir.relative_to(directory) if data_dir.is_relative_to(directory) else data_dir
    values = {"name": name, "data_dir": str(shown)}
    parts = ("top", *_PARTS[kind], "unattended")
    text = "\n".join((_EXAMPLES / "templates" / f"{part}.toml").read_text() for part in parts)
    if kind != "station":
        text = re.sub(r"(?m)^# .*\nsite_file = .*\n", "", text)
    if mount != _mount_point(directory):
        text = text.replace("# state_dir = ", "state_dir = ", 1)
    if mount != Path("/"):
        line = f"require_mounts = [{_toml_string(str(mount))}]"
        text = re.sub(r"(?m)^# require_mounts = .*", lambda _: line, text, count=1)
    for key, value in values.items():
        text = _with_line(text, f"{key} = ", _toml_string(value))
    return text


def _unit(config: Path, data_dir: Path, user: str) -> str:
    program = [sys.executable, "-m", "pixelyard.tools.cli", "run", str(config)]
    text = (_EXAMPLES / "systemd" / "pixelyard.service").read_text()
    text = _with_line(text, "User=", user)
    words = [_unit_word(program[0]), *(_unit_word(word.replace("$", "$$")) for word in program[1:])]
    text = _with_line(text, "ExecStart=", " ".join(words))
    mounts = " ".join(_mount_units(config.parent, data_dir))
    return text.replace("=srv-pixelyard.mount\n", f"={mounts}\n")


def _mount_units(*directories: Path) -> list[str]:
    """Name each mount unit that could hold these directories, whether or not it is mounted now.

    systemd passes over those that do not exist. From version 256, `WantsMountsFor` does the same.
    """
    reals = [Path(os.path.realpath(directory)) for directory in directories]
    places = {place for real in reals for place in (real, *real.parents) if place.name}
    names = [f"{_escaped_path(place)}.mount" for place in sorted(places)]
    return [name for name in names if len(name) <= _LONGEST_UNIT_NAME]


def _escaped_path(path: Path) -> str:
    """Return what `systemd-escape --path` would."""
    name = os.fsencode(path).lstrip(b"/")
    name = re.sub(rb"\A\.|[^\w:./]", lambda found: b"\\x%02x" % found[0][0], name)
    return name.decode().replace("/", "-")


def _companions(kind: str, directory: Path) -> dict[Path, str]:
    if kind == "station":
        names = "station/transect.pix", "templates/site.toml", "templates/camera1.json"
        return {directory / Path(name).name: (_EXAMPLES / name).read_text() for name in names}
    macros = sorted((_EXAMPLES / "macros").glob("*.tcl"))
    return {directory / "macros" / macro.name: macro.read_text() for macro in macros}


def _write_all(files: dict[Path, str]) -> None:
    for path in files:
        if os.path.lexists(path):
            raise CommandError(f"{path} is there already")
    written = []
    try:
        for path, text in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with open(path, "x", encoding="utf-8") as file:
                written.append(path)
                file.write(text)
    except OSError:
        for path in written:
            path.unlink()
        raise


def _mount_point(path: Path) -> Path:
    real = Path(os.path.realpath(path))
    return next(each for each in (real, *real.parents) if os.path.ismount(each))


def _with_line(text: str, start: str, value: str) -> str:
    """Return the text with `value` as the rest of the first line that has this start."""
    return re.sub(rf"(?m)^{re.escape(start)}.*", lambda _: start + value, text, count=1)


def _toml_string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _unit_word(word: str) -> str:
    word = word.replace("%", "%%")
    if re.fullmatch(r"[\w/.%$@+-]+", word):
        return word
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"') + '"'
