"""Python's values, as commands take them."""

import numpy as np
from numpy.typing import ArrayLike

from pixelyard.protocol.camera.messages import MAX_STACK_PIXELS
from pixelyard.protocol.commands.words import join_words
from pixelyard.protocol.errors import CommandError

_MAX_COORDINATE = 65535


def word(value: object) -> str:
    """Return a value as one word of a command. Lists, tuples and NumPy arrays become Tcl lists."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return join_words([word(item) for item in value])
    if value is None:
        return "none"
    return str(value)


def packed_pixels(pixels: ArrayLike) -> bytes:
    """Check U, V pairs, and pack each as `protocol.wire.remote.PIXEL`. Fractions are dropped."""
    try:
        pairs = np.asarray(pixels, float)
    except (TypeError, ValueError, OverflowError):
        raise CommandError("pixels must be U, V pairs of numbers") from None
    if not pairs.size:
        raise CommandError("the pixel list is empty; for a raw file, leave pixels out")
    if pairs.shape[1:] != (2,):
        raise CommandError(f"pixels must be U, V pairs, of shape (N, 2) and not {pairs.shape}")
    if len(pairs) > MAX_STACK_PIXELS:
        raise CommandError(f"{len(pairs)} pixels are more than the limit of {MAX_STACK_PIXELS}")
    pairs = np.trunc(pairs)
    is_in_range = (pairs >= 0) & (pairs <= _MAX_COORDINATE)
    if not is_in_range.all():
        raise CommandError(f"pixels: {pairs[~is_in_range][0]:g} is outside 0 to {_MAX_COORDINATE}")
    return bytes(pairs.astype("<u2").tobytes())
