"""The file in a system's state that says which configuration it belongs to."""

import os
import socket
from contextlib import suppress
from pathlib import Path

import msgspec

from pixelyard.drivers.formats.text_files import read_text
from pixelyard.drivers.storage.access import state_dir
from pixelyard.drivers.storage.durable import make_directory, replace_state
from pixelyard.protocol.config.lines import ConfigSource
from pixelyard.protocol.config.parsing import read_table
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import PixelyardError

FILE_NAME = "owner"
VERSION = 1


class StateOwner(msgspec.Struct, frozen=True):
    """Who last started with this state. Its paths have their links resolved."""

    version: int
    host: str  # the computer's name
    config: str  # the configuration file; empty if there is none, as under `hotm`
    states: str  # the directory that held this state, beside that of any other system
    is_named_in_file: bool  # if not, $PIXELYARD_NAME may run the one file as several systems

    def has_same_file(self, other: "StateOwner") -> bool:
        """Whether both have one configuration file, which may have moved with the state."""
        if not (self.config and other.config):
            return False
        relative = {os.path.relpath(each.config, each.states) for each in (self, other)}
        return self.config == other.config or len(relative) == 1

    def is_same_system(self, other: "StateOwner") -> bool:
        """Whether the two can differ in name only because their file was edited."""
        is_named = self.is_named_in_file or other.is_named_in_file
        return is_named and self.host == other.host and self.has_same_file(other)


def owner_of(config: Config) -> StateOwner:
    """Return the record for a system that is starting now."""
    file, is_named = "", False
    if config.read_from:
        file = os.path.realpath(config.read_from[0])
        with suppress(OSError, PixelyardError):
            is_named = os.path.isfile(file) and bool(_table_of(file).get("name"))
    states = os.path.realpath(state_dir(config).parent)
    return StateOwner(VERSION, socket.gethostname(), file, states, is_named)


def read_owner(directory: Path) -> StateOwner | None:
    """Return a state's record, or None if it has none that this version can read."""
    with suppress(OSError, ValueError, msgspec.MsgspecError):
        owner = msgspec.json.decode((directory / FILE_NAME).read_bytes(), type=StateOwner)
        if owner.version == VERSION and owner.states:
            return owner
    return None


def write_owner(directory: Path, owner: StateOwner) -> None:
    """Record a state's owner, unless that is recorded already."""
    if read_owner(directory) != owner:
        make_directory(directory)
        replace_state(directory / FILE_NAME, msgspec.json.encode(owner) + b"\n")


def _table_of(file: str) -> dict[str, object]:
    return read_table(ConfigSource(file, read_text(Path(file))))
