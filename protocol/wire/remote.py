"""What the Python client exchanges with the web gateway, beyond the commands themselves."""

import struct
from collections.abc import Iterator

import msgspec

from pixelyard.protocol.errors import FormatError

# These three stream a line of JSON, `[code, text]`, for each reply that the POSIX queue would give.
ASK_ROUTE = "/api/remote/ask"
COLLECT_ROUTE = "/api/remote/collect"
EVENTS_ROUTE = "/api/remote/events"
REPLIES_TYPE = "application/x-ndjson"

FILE_ROUTE = "/api/file"
FRAME_ROUTE = "/api/remote/frame"
PLACE_HEADER = "X-Pixelyard-Place"  # of a frame; given back as `after`, it asks for the next
MAX_FRAME_WAIT_S = 1.0

PIXEL = struct.Struct("<2H")  # U and V
_PIXELS_PER_COMMAND = 5000  # at 12 characters each, they fit a command


class CommandBody(msgspec.Struct, frozen=True):
    """The body of a request that gives a command."""

    line: str  # such as "camera1 status"
    pixels: bytes = b""  # a stack's, each packed as PIXEL

    def __post_init__(self) -> None:
        if len(self.pixels) % PIXEL.size:
            raise ValueError("the pixels are not whole pairs")


def reply_line(code: int, text: str) -> bytes:
    """Encode a reply as one line of JSON."""
    return msgspec.json.encode((code, text)) + b"\n"


def reply_in(line: bytes) -> tuple[int, str]:
    """Decode a `reply_line` into its code and text."""
    try:
        return msgspec.json.decode(line, type=tuple[int, str])
    except (msgspec.MsgspecError, UnicodeError):
        raise FormatError("a reply cannot be understood") from None


def pixlist_commands(add_command: str, pixels: bytes) -> Iterator[str]:
    """Yield the commands that give a stack its pixels, once its `add` has been accepted."""
    camera = add_command.partition(" ")[0]
    step = _PIXELS_PER_COMMAND * PIXEL.size
    for at in range(0, len(pixels), step):
        pairs = " ".join(f"{u} {v}" for u, v in PIXEL.iter_unpack(pixels[at : at + step]))
        yield f"{camera} pixlist {pairs}"
    if pixels:
        yield f"{camera} pixlist"  # an empty one ends the list
