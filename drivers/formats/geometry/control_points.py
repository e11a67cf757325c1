"""Reading a table of ground control points."""

from pathlib import Path

import numpy as np

from pixelyard.drivers.formats.geometry.tables import Row, heading, rows_of
from pixelyard.drivers.formats.text_files import NamedFileError, read_text
from pixelyard.imaging.geometry.pose_fit import ControlPoints
from pixelyard.protocol.errors import one_line

MAX_POINTS = 1000
_COLUMNS = {
    "x": ("x", "easting", "eastings", "east", "e"),
    "y": ("y", "northing", "northings", "north", "n"),
    "z": ("z", "elevation", "elev", "height", "h"),
    "u": ("u", "ud", "column", "col"),
    "v": ("v", "vd", "row"),
}
_NAME_COLUMNS = ("name", "point", "label", "gcp", "id", "number", "num")


def read_control_points(path: Path) -> ControlPoints:
    """Read a table of ground control points.

    With no header, the columns are x, y, z, u and v, with any name first or last.
    """
    rows = list(rows_of(read_text(path), str(path)))
    titles, rows = _split_header(rows, path)
    if len(rows) > MAX_POINTS:
        raise NamedFileError(f"{path}: more than the limit of {MAX_POINTS} points")
    columns = {key: _column(titles, names) for key, names in _COLUMNS.items()}
    name_column = _column(titles, _NAME_COLUMNS)
    names = []
    seen: dict[tuple[float, ...], Row] = {}
    values = []
    for count, row in enumerate(rows, 1):
        row.check_width(len(titles))
        values.append([row.number(column, key) for key, column in columns.items()])
        earlier = seen.setdefault(tuple(values[-1][:3]), row)
        if earlier is not row:
            raise row.error(f"the same x, y and z as {earlier.where}")
        names.append(one_line(row.cell(name_column), 40) or str(count))
    table = np.array(values).reshape(-1, 5)
    if len(table) > 2 and np.allclose(table[-1], table[:-1].sum(axis=0)):
        raise rows[-1].error("this row is the total of those above it, and no point; remove it")
    return ControlPoints(names, table[:, :3], table[:, 3:], [row.where for row in rows])


def _column(titles: list[str], names: tuple[str, ...]) -> int:
    """Return the column of the first of `names`, or one past the last if there is none."""
    return next((titles.index(name) for name in names if name in titles), len(titles))


def _split_header(rows: list[Row], path: Path) -> tuple[list[str], list[Row]]:
    for at, row in enumerate(rows):
        titles = [heading(cell)[0] for cell in row.cells]
        absent = [key for key, names in _COLUMNS.items() if not set(names) & set(titles)]
        if not absent:
            if twice := [key for key in _COLUMNS if titles.count(key) > 1]:
                raise row.error(f"two columns are named {twice[0]}")
            return titles, rows[at + 1 :]
        if len(absent) <= 2:
            raise row.error(f"the header has no column {' or '.join(absent)}")
        if sum(map(row.is_number, range(len(row.cells)))) >= 3:
            if at and len(rows[at - 1].cells) >= len(row.cells):
                raise rows[at - 1].error("the header must name the columns x, y, z, u and v")
            return _assumed_titles(row), rows[at:]
    raise NamedFileError(f"{path}: no control points; it needs the columns x, y, z, u and v")


def _assumed_titles(row: Row) -> list[str]:
    if len(row.cells) == 5:
        return [*_COLUMNS]
    if len(row.cells) == 6 and not row.is_number(5):
        return [*_COLUMNS, "name"]
    if len(row.cells) == 6 and not row.is_number(0):
        return ["name", *_COLUMNS]
    raise row.error("add a header that names the columns x, y, z, u and v")
