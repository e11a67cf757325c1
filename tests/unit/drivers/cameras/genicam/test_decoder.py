import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pixelyard.drivers.cameras.genicam.decoder import Decoder
from pixelyard.drivers.cameras.genicam.formats import WIRE_FORMATS
from pixelyard.drivers.cameras.genicam.window import Span, Trim
from support.genicam_profiles import depth, packed


def whole(name, width, height):
    return Decoder(WIRE_FORMATS[name], Trim(width, Span(0, width)), Trim(height, Span(0, height)))


@pytest.mark.parametrize(
    ("name", "data", "samples"),
    [
        ("Mono12Packed", "ab3c12", [0xABC0, 0x1230]),
        ("Mono12p", "bc3a12", [0xABC0, 0x1230]),
        ("Mono10Packed", "ff1380", [0xFFC0, 0x8040]),
        ("Mono10p", "ff07000080", [0xFFC0, 0x0040, 0, 0x8000]),
        ("Mono12", "bc0a0010", [0xABC0, 0xFFF0]),  # too large a value saturates
    ],
)
def test_known_bytes(name, data, samples):
    data = np.frombuffer(bytearray.fromhex(data), np.uint8)
    assert whole(name, len(samples), 1).pixels(data).tolist() == [samples]


@given(
    st.sampled_from(["10", "10p", "10Packed", "12", "12p", "12Packed", "14", "16"]),
    st.integers(1, 9),
    st.sampled_from([2, 4]),
    st.integers(0, 3),
)
def test_any_width_and_padding(suffix, width, height, padding):
    name = f"Mono{suffix}"
    if padding and suffix.endswith("Packed"):
        width += width % 2
    samples = np.random.default_rng(width).integers(1 << depth(name), size=(height, width))
    rows = samples if padding else [samples.ravel()]  # with no padding, rows may share a byte
    data = np.array(bytearray(b"".join(packed(row, name) + b"\xff" * padding for row in rows)))
    decoder = whole(name, width, height)
    assert np.array_equal(decoder.pixels(data, padding), samples << 16 - depth(name))
    assert decoder.pixels(data[: -padding - 1], padding) is None


def test_trimming_and_flipping_copy_nothing():
    data = np.arange(4 * 20, dtype=np.uint8)
    decoder = Decoder(WIRE_FORMATS["RGB8"], Trim(6, Span(1, 3), True), Trim(4, Span(2, 2), True))
    pixels = decoder.pixels(data, 2)
    assert np.array_equal(pixels, data.reshape(4, 20)[:, :18].reshape(4, 6, 3)[:1:-1, 3:0:-1])
    assert np.shares_memory(pixels, data)
