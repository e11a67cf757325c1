"""Finding that an H.264 stream has lost a picture that others are predicted from.

FFmpeg's decoder puts a copy in its place and flags nothing, so the slices' own counter is read
here. The fields are those of ITU-T H.264, 7.3.2.1.1 and 7.3.3.
"""

from contextlib import suppress

_SLICE = 1
_KEY_SLICE = 5
_SEQUENCE_PARAMETERS = 7
_PLAIN_PROFILES = (66, 77, 88)  # these have no fields for chroma, depth and scaling
_CHROMA_444 = 3
_SLICE_HEADER_BYTES = 24
_PARAMETER_BYTES = 1024


class _Bits:
    """Reads a NAL unit's fields. Reading past its end is a ValueError."""

    def __init__(self, payload: bytes) -> None:
        self._bits = "".join(f"{byte:08b}" for byte in payload.replace(b"\0\0\3", b"\0\0"))
        self._at = 0

    def fixed(self, count: int) -> int:
        self._at += count
        return int(self._bits[self._at - count : self._at], 2)

    def golomb(self) -> int:
        zeros = self._bits.index("1", self._at) - self._at
        return self.fixed(2 * zeros + 1) - 1

    def skip_scaling_list(self, size: int) -> None:
        scale = 8
        for _ in range(size):
            code = self.golomb()
            if code % 2:
                scale += (code + 1) // 2
            else:
                scale -= code // 2
            if scale % 256 == 0:
                return


class ReferenceChain:
    """Follows `frame_num`, which counts reference pictures modulo a power of two."""

    def __init__(self) -> None:
        self._counter_bits = 0
        self._has_colour_planes = False
        self._last_reference: int | None = None

    def is_broken_by(self, data: bytes) -> bool:
        """Whether a reference picture is missing before this one, given with its start codes."""
        for unit in data.split(b"\0\0\1")[1:]:
            with suppress(ValueError, IndexError):  # the decoder will find what is malformed
                kind = unit[0] & 0x1F
                if kind == _SEQUENCE_PARAMETERS:
                    self._read_parameters(_Bits(unit[1:_PARAMETER_BYTES]))
                elif kind == _KEY_SLICE:
                    self._last_reference = 0
                    return False
                elif kind == _SLICE and self._counter_bits:
                    return self._skips(unit)
        return False

    def _skips(self, unit: bytes) -> bool:
        bits = _Bits(unit[1:_SLICE_HEADER_BYTES])
        for _ in ("first macroblock", "slice type", "picture parameters"):
            bits.golomb()
        if self._has_colour_planes:
            bits.fixed(2)
        number = bits.fixed(self._counter_bits)
        last = self._last_reference
        is_reference = unit[0] & 0x60
        if is_reference:
            self._last_reference = number
        else:
            self._last_reference = number - 1
        # The two fields of an interlaced frame share a number.
        return last is not None and (number - last) % (1 << self._counter_bits) > 1

    def _read_parameters(self, bits: _Bits) -> None:
        profile = bits.fixed(8)
        bits.fixed(16)  # constraints and level
        bits.golomb()  # its id
        self._has_colour_planes = False
        if profile not in _PLAIN_PROFILES:
            scaling_lists = 8
            if bits.golomb() == _CHROMA_444:
                self._has_colour_planes = bool(bits.fixed(1))
                scaling_lists = 12
            bits.golomb()  # luma depth
            bits.golomb()  # chroma depth
            bits.fixed(1)  # lossless
            if bits.fixed(1):
                for at in range(scaling_lists):
                    if bits.fixed(1):
                        bits.skip_scaling_list(16 if at < 6 else 64)
        self._counter_bits = min(bits.golomb() + 4, 16)
