import msgpack
import pytest

from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.wire.codec import decode, encode
from pixelyard.protocol.wire.messages import KeepState, Origin, Reply, Stop


def test_a_message_comes_back_equal():
    reply = Reply(Origin("gateway", "client", 7), 1, "é", files=["a"])
    assert decode(encode(reply)) == reply


def test_a_renamed_message_keeps_its_name_on_the_wire():
    data = encode(KeepState("a", b"\xff"))
    assert msgpack.unpackb(data) == [1, "Keep", {"name": "a", "state": b"\xff"}]
    assert decode(data) == KeepState("a", b"\xff")


def test_a_field_from_a_later_release_is_ignored():
    assert decode(msgpack.packb([1, "Stop", {"final": True, "new": 1}])) == Stop(True)


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"\xc1",
        msgpack.packb(7),
        msgpack.packb([2, "Stop", {"final": True}]),
        msgpack.packb([1, "Nothing", {}]),
        msgpack.packb([1, [], {}]),
        msgpack.packb([1, "Stop", {}]),
        msgpack.packb([1, "Stop", {"final": "yes"}]),
    ],
)
def test_anything_else_is_a_format_error(data):
    with pytest.raises(FormatError):
        decode(data)
