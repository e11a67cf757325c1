"""What outside programs exchange with the POSIX queue gateway.

docs/reference/interfaces.md has the format.

`send` imports this module, so it keeps its own imports few.
"""

import os

import msgpack

from pixelyard.protocol.errors import ConfigError, FormatError

VERSION = 1
PACKET_BYTES = 2048
MAX_COMMAND_BYTES = 65536
_TEXT_BYTES = PACKET_BYTES - 320  # room for the keys and the longest queue name

# HOTM's reply types come first.
ACCEPTED = 1
FINISHED = 2
MORE = 3
REFUSED = 999
WORKING = 100
PROGRESS = 101
EVENT = 102
FILE = 103
WARNING = 104  # comes before the reply to a command that is accepted
FINAL_CODES = (ACCEPTED, FINISHED, REFUSED)


def default_name() -> str:
    return os.environ.get("PIXELYARD_NAME") or "pixelyard"


def ipc_name(name: str, *parts: str) -> str:
    """Return the POSIX name of a queue, segment or semaphore of the system called `name`."""
    plain = name.replace("-", "a").replace("_", "a")
    if not (len(name) <= 64 and plain.isascii() and plain.isalnum()):
        raise ConfigError(f"name {name!r} must be 1 to 64 letters, digits, - or _")
    return ".".join(("/pixelyard", name, *parts))


def packets(text: str, **fields: object) -> list[bytes]:
    """Cut a command or reply into packets that fit a queue."""
    data = text.encode(errors="replace")
    return [
        msgpack.packb(
            {
                "version": VERSION,
                "text": data[at : at + _TEXT_BYTES],
                "more": at + _TEXT_BYTES < len(data),
                **fields,
            }
        )
        for at in range(0, max(len(data), 1), _TEXT_BYTES)
    ]


def unpack(packet: bytes) -> tuple[bytes, dict[str, object]]:
    """Return a packet's piece of text and all of its fields."""
    try:
        fields = msgpack.unpackb(packet)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise FormatError("a queue message is not msgpack") from None
    if not isinstance(fields, dict) or not isinstance(fields.get("text"), str | bytes):
        raise FormatError("a queue message must be a map with a 'text'")
    text = fields["text"]
    if isinstance(text, str):
        text = text.encode()
    return text, fields


def split_event(line: str) -> tuple[str, str, str]:
    """Split an EVENT reply into its source, kind and text. The text may be empty."""
    source, _, rest = line.partition(" ")
    kind, _, text = rest.partition(" ")
    return source, kind, text
