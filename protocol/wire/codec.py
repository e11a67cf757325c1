"""The msgpack form of every message between actors: `[version, type name, fields]`."""

from typing import Any, ClassVar

import msgpack
import msgspec

from pixelyard.protocol.errors import FormatError

VERSION = 1
MAX_MESSAGE_BYTES = 32 << 20

_TYPES: dict[str, type["Message"]] = {}


class Message(msgspec.Struct, frozen=True):
    """The base of every message. Subclass it to declare one.

    Its name on the wire is its class name, unless it was released under another `wire_name`.
    """

    wire_name: ClassVar[str] = ""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.wire_name = cls.__dict__.get("wire_name", cls.__name__)
        if _TYPES.setdefault(cls.wire_name, cls) is not cls:
            raise TypeError(f"two messages are called {cls.wire_name}")


def encode(message: Message) -> bytes:
    """Encode a message so that `decode` gives back an equal one, in this or a later version."""
    fields = msgspec.to_builtins(message, builtin_types=(bytes,))
    data: bytes = msgpack.packb([VERSION, message.wire_name, fields])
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
