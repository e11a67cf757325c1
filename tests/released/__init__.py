"""What each release offered and wrote. Every folder beside this file is one release's record."""

import json
import tarfile
from pathlib import Path

import msgpack

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/surface.json"))

# These stand in the records for the paths of the machine that made them.
DIRECTORY_PLACEHOLDER = "/placeholder/lab"
PYTHON_PLACEHOLDER = "/placeholder/python"

RECORDED_NAME = "released"


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def unpack(release, directory):
    """Put a release's files in `directory`, with its journal pointing there."""
    with tarfile.open(release / "files.tar.xz") as archive:
        for member in archive:
            path = directory / member.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(archive.extractfile(member).read())
            path.chmod(member.mode)
    journal = directory / "data" / ".pixelyard"
    for path in journal.rglob("*.json"):
        path.write_text(path.read_text().replace(DIRECTORY_PLACEHOLDER, str(directory)))
    for path in journal.rglob("*.cube"):
        path.write_bytes(msgpack.packb(_moved(msgpack.unpackb(path.read_bytes()), directory)))
    return directory


def _moved(value, directory):
    if isinstance(value, dict):
        return {key: _moved(item, directory) for key, item in value.items()}
    if isinstance(value, str):
        return value.replace(DIRECTORY_PLACEHOLDER, str(directory))
    return value


def differences(then, now, where=""):
    """Each part of `then` that `now` lacks or has changed. A map may have gained keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key in now:
                yield from differences(value, now[key], f"{where}/{key}")
            else:
                yield f"{where}/{key} is gone"
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, f"{where}/{index}")
    elif then != now:
        yield f"{where} was {then!r:.200} and is {now!r:.200}"


def types_of(value):
    """A JSON value with the name of its type in place of each number or text."""
    if isinstance(value, dict):
        return {key: types_of(item) for key, item in value.items()}
    if isinstance(value, list):
        return [types_of(item) for item in value[:1]]
    return type(value).__name__
