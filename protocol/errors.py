"""Failures that are not bugs. Each has a one-line message meant for the user."""


class PixelyardError(Exception):
    """The base of every error that pixelyard reports without a traceback."""


class CommandError(PixelyardError):
    """A command was refused."""


class ConfigError(PixelyardError):
    """The configuration cannot work, however often it is tried."""


class FormatError(PixelyardError):
    """A file or message is not what its format says."""


class DeviceError(PixelyardError):
    """A device or peer is absent or misbehaving, and may come right."""


class StuckError(PixelyardError):
    """A thread will not end. Only a new process gets rid of it."""


class NoAnswerError(PixelyardError):
    """pixelyard is not running under that name, or has stopped answering."""


def one_line(text: str, limit: int = 1000) -> str:
    """Make text safe to show as one line: no control characters, at most `limit` long."""
    clean = "".join(c if c.isprintable() else " " for c in text[: limit + 1])
    return clean if len(clean) <= limit else clean[: limit - 3] + "..."


def explain(error: BaseException) -> str:
    """Say in one line what went wrong."""
    if isinstance(error, PixelyardError):
        return one_line(str(error))
    if isinstance(error, OSError) and error.strerror:
        where = error.filename2 or error.filename
        return one_line(f"{where}: {error.strerror}" if where else error.strerror)
    return one_line(f"{type(error).__name__}: {error}")
