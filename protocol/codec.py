"""The msgpack form of every message between actors: `[version, type name, fields]`."""

from typing import Any

import msgpack
import msgspec

from pixelyard.protocol.errors import FormatError

VERSION = 1
MAX_MESSAGE_BYTES = 32 << 20

_TYPES: dict[str, type["Message"]] = {}


class Message(msgspec.Struct, frozen=True):
    """Subclass this to declare a message. Its class name is its name on the wire."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if _TYPES.setdefault(cls.__name__, cls) is not cls:
            raise TypeError(f"two messages are called {cls.__name__}")


def encode(message: Message) -> bytes:
    fields = msgspec.to_builtins(message, builtin_types=(bytes,))
    data: bytes = msgpack.packb([VERSION, type(message).__name__, fields])
    return data


def decode(data: bytes) -> Message:
    """Decode a message and check the type of every field."""
    try:
        version, name, fields = msgpack.unpackb(data)
        if version != VERSION:
            raise FormatError(f"message version {version!r}; this pixelyard speaks {VERSION}")
        if name not in _TYPES:
            raise FormatError(f"unknown message {name!r}")
        return msgspec.convert(fields, _TYPES[name], builtin_types=(bytes,))
    except (ValueError, TypeError, msgpack.UnpackException, msgspec.ValidationError) as error:
        raise FormatError(f"bad message: {error}") from None
