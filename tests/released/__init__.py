"""What each release offered and wrote. Every folder beside this file is one release's record."""

import json
from pathlib import Path

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/surface.json"))

# These stand in the records for the paths of the machine that made them.
DIRECTORY_PLACEHOLDER = "/placeholder/lab"
PYTHON_PLACEHOLDER = "/placeholder/python"

RECORDED_NAME = "released"


def recorded(release, name, directory=DIRECTORY_PLACEHOLDER):
    """One of a release's JSON records, with its paths in `directory`."""
    text = (release / f"{name}.json").read_text()
    return json.loads(text.replace(DIRECTORY_PLACEHOLDER, str(directory)))


def releases_with(name):
    """The releases whose record has that file, which those before some feature lack."""
    return [release for release in RELEASES if (release / name).exists()]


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
    elif then != now and not (then == [] and where.endswith("/notes")):  # as of a late read
        yield f"{where} was {then!r:.200} and is {now!r:.200}"


def types_of(value):
    """A JSON value with the name of its type in place of each number or text."""
    if isinstance(value, dict):
        return {key: types_of(item) for key, item in value.items()}
    if isinstance(value, list):
        return [types_of(item) for item in value[:1]]
    return type(value).__name__
