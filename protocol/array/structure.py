"""What the structural keywords of an array's files will be."""

from collections.abc import Iterable

from pixelyard.protocol.array.steps import Conversion

_BITPIX = {"FP": [-32], "INT16": [16], "INT32": [32], "CHAR": [8], "NONE": [16, -64]}
_BLANK = {"INT16": [-(2**15)], "INT32": [-(2**31)]}


def true_values(
    key: str, shape: tuple[int, ...], scan_pixels: int, conversions: Iterable[Conversion]
) -> list[int]:
    """Return the values that a structural keyword could have now, the likeliest first.

    Other keywords have none.
    """
    height, width = shape
    kinds = sorted(conversions)
    return {
        "NAXIS": [2, 1, 3],
        "NAXIS1": [width, scan_pixels],
        "NAXIS2": [height],
        "BITPIX": [bits for kind in kinds for bits in _BITPIX[kind]],
        "BLANK": [blank for kind in kinds for blank in _BLANK.get(kind, [])],
        "BSCALE": [1],
        "BZERO": [0],
    }.get(key, [])
