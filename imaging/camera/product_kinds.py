"""The kinds of image product."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ProductKind:
    """One kind of image product."""

    name: str  # it is in file names, captions and checkpoints, so it can never change
    letter: str  # for postproc -P
    epoch_offset_s: int  # added to the collection's epoch in the file's name
    postproc_default: bool = True
    in_single_frame: bool = False  # whether a collection of one frame has it


SNAP = ProductKind("snap", "s", epoch_offset_s=0, in_single_frame=True)
TIMEX = ProductKind("timex", "t", epoch_offset_s=1)
VAR = ProductKind("var", "v", epoch_offset_s=2)
BRIGHT = ProductKind("bright", "b", epoch_offset_s=3)
DARK = ProductKind("dark", "d", epoch_offset_s=4)
RUNDARK = ProductKind("rundark", "r", epoch_offset_s=5, postproc_default=False)

PRODUCT_KINDS = {kind.name: kind for kind in (SNAP, TIMEX, VAR, BRIGHT, DARK, RUNDARK)}

ALL_KINDS = tuple(PRODUCT_KINDS)
POSTPROC_KINDS = tuple(name for name, kind in PRODUCT_KINDS.items() if kind.postproc_default)
SINGLE_FRAME_KINDS = tuple(name for name, kind in PRODUCT_KINDS.items() if kind.in_single_frame)


DEFAULT_QUALITY = 80  # of a JPEG
CAPTION_ROWS = 8
