"""A plan view as a GeoTIFF. Its last band is alpha, and is 0 where no camera saw the cell."""

import io
import struct
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import tifffile

from pixelyard.drivers.formats.text_files import open_regular
from pixelyard.imaging.geometry.lens import Floats
from pixelyard.imaging.geometry.planview import PlanView
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.geometry.planview import PlanViewFacts

_PIXEL_SCALE, _TIE_POINT, _TRANSFORMATION, _KEY_DIRECTORY = 33550, 33922, 34264, 34735
_MODEL_TYPE, _RASTER_TYPE, _PROJECTED_SYSTEM = 1024, 1025, 3072
_PROJECTED = _PIXEL_IS_AREA = 1


def geotiff(view: PlanView, transform: Floats, epsg: int | None, facts: PlanViewFacts) -> bytes:
    """Return the bytes of a plan view's GeoTIFF.

    `transform` is 2x3, from (column, row, 1) to the world.
    """
    alpha = view.is_seen.astype(view.image.dtype) * np.iinfo(view.image.dtype).max
    data = io.BytesIO()
    tifffile.imwrite(
        data,
        np.stack([*np.moveaxis(view.image, -1, 0), alpha], axis=-1),
        photometric="rgb" if view.image.shape[2] == 3 else "minisblack",
        planarconfig="contig",
        extrasamples=["unassalpha"],
        rowsperstrip=64,
        description=msgspec.json.encode(facts),
        software="pixelyard",
        metadata=None,
        extratags=[*_placement_tags(transform), _keys_tag(epsg)],
    )
    return data.getvalue()


def read_facts(path: Path) -> PlanViewFacts:
    """Read the facts in the description of one of our GeoTIFFs. No pixels are read."""
    with open_regular(path) as file:
        try:
            with tifffile.TiffFile(file, name=path.name) as tiff:
                return msgspec.json.decode(tiff.pages.first.description, type=PlanViewFacts)
        except (ValueError, LookupError, TypeError, struct.error, msgspec.MsgspecError):
            raise FormatError(f"{path}: damaged, or not one of pixelyard's plan views") from None


def _placement_tags(transform: Floats) -> list[Any]:
    """Return the tags that place the grid in the world.

    Only a grid that is turned gets the matrix, since some programs know only a scale and a tie
    point.
    """
    (a, b, x), (d, e, y) = transform.tolist()
    if b == d == 0:
        return [
            (_PIXEL_SCALE, "d", 3, (a, -e, 0), True),
            (_TIE_POINT, "d", 6, (0, 0, 0, x, y, 0), True),
        ]
    return [(_TRANSFORMATION, "d", 16, (a, b, 0, x, d, e, 0, y, 0, 0, 0, 0, 0, 0, 0, 1), True)]


def _keys_tag(epsg: int | None) -> Any:
    keys = {_RASTER_TYPE: _PIXEL_IS_AREA}
    if epsg:
        keys |= {_MODEL_TYPE: _PROJECTED, _PROJECTED_SYSTEM: epsg}
    values = [1, 1, 0, len(keys)]
    for key, value in sorted(keys.items()):
        values += [key, 0, 1, value]
    return _KEY_DIRECTORY, "H", len(values), values, True
