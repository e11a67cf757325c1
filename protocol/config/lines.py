"""Finding the line of a configuration that an error is about."""

import re
import tomllib
from dataclasses import dataclass
from itertools import pairwise

from pixelyard.protocol.config.system import ArrayConfig, CameraConfig
from pixelyard.protocol.errors import ConfigError

KeyPath = list[str | int]  # such as ["array", 0, "source"]


@dataclass(frozen=True)
class ConfigSource:
    """A configuration's name and its TOML text. One that was not made from TOML has no text."""

    name: str
    text: str = ""

    def error(self, path: KeyPath, problem: str) -> ConfigError:
        """Return an error that names the line and the key."""
        keys = ".".join(step for step in path if isinstance(step, str))
        if keys:
            return ConfigError(f"{self.where(path)}: {keys}: {problem}")
        return ConfigError(f"{self.where(path)}: {problem}")

    def where(self, path: KeyPath) -> str:
        """Return `FILE:LINE`, by following `path` down the text as far as it goes."""
        lines = self.text.split("\n")
        where = self.name
        start = 0
        for step, following in pairwise([*path, None]):
            if not isinstance(step, str):
                continue
            found = _find_key(lines, start, step, following)
            if found is not None:
                start = found
                where = f"{self.name}:{found + 1}"
        return where

    def path_of(self, entry: ArrayConfig | CameraConfig) -> KeyPath:
        """Return the path of an instrument's table.

        It is found by number, as a node's `Config` leaves other instruments out.
        """
        kind = "array" if isinstance(entry, ArrayConfig) else "camera"
        tables = {key.lower(): value for key, value in tomllib.loads(self.text).items()}
        for at, table in enumerate(tables.get(kind, [])):
            if any(
                (key.lower(), value) == ("number", entry.number) for key, value in table.items()
            ):
                return [kind, at]
        return [kind]


def _find_key(lines: list[str], start: int, key: str, following: str | int | None) -> int | None:
    """Return the index of the next line with `key`.

    If a number follows the key, return that of the `[[key]]` table with that number.
    """
    pattern = re.compile(rf"""(?i)(^|[\[.{{,])\s*["']?{re.escape(key)}["']?\s*[=\].]""")
    table = re.compile(rf"(?i)\s*\[\[\s*(\w+\.)?{re.escape(key)}\s*\]\]")
    rest = range(start, len(lines))
    tables = [at for at in rest if table.match(lines[at])]
    if isinstance(following, int) and following < len(tables):
        return tables[following]
    for at in rest:
        if pattern.search(lines[at].split("#")[0]):
            return at
    return None
