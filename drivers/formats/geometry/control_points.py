"""Reading ground control points: one table, or a survey and the pixels that were picked for it."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pixelyard.drivers.formats.geometry.entries import TreeEntry
from pixelyard.drivers.formats.geometry.mat_entries import is_mat, read_mat_entries
from pixelyard.drivers.formats.tables.stated import metres_in, stated_unit, without_unit
from pixelyard.drivers.formats.tables.table import Column, Row, Table
from pixelyard.drivers.formats.text_files import NamedFileError, read_text
from pixelyard.imaging.geometry.lens import Floats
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
_DEGREE_COLUMNS = {"lon", "long", "lng", "longitude", "lat", "latitude"}
_PROJECT_THEM = "are longitude and latitude; project them to metres first, as in a UTM zone"
_MOST_DEGREES_ACROSS = 0.1


@dataclass
class _Point:
    """What one file has of a point. `values` are some of x, y, z, u and v."""

    name: str
    where: str
    values: dict[str, float]


@dataclass
class _PointFile:
    """A file's points, and what was assumed or converted in reading them."""

    points: list[_Point]
    notes: list[str] = field(default_factory=list)


def read_control_points(path: Path, other: Path | None = None) -> ControlPoints:
    """Read points from one file, or from two that between them have x, y, z, u and v.

    Two are joined by the points' names or numbers. Lengths come back in metres.
    """
    if other is None:
        file = _read(path, is_whole=True)
    else:
        file = _joined(_read(path, is_whole=False), _read(other, is_whole=False))
    points = file.points
    seen: dict[tuple[float, ...], _Point] = {}
    for point in points:
        if absent := [key for key in _COLUMNS if key not in point.values]:
            raise NamedFileError(
                f"{point.where}: no {' or '.join(absent)}; give the file of those too"
            )
        earlier = seen.setdefault(tuple(point.values[key] for key in "xyz"), point)
        if earlier is not point:
            raise NamedFileError(f"{point.where}: the same x, y and z as {earlier.where}")
    table = np.array([[point.values[key] for key in _COLUMNS] for point in points]).reshape(-1, 5)
    if len(table) > 2 and np.allclose(table[-1], table[:-1].sum(axis=0)):
        problem = "this row is the total of those above it, and no point; remove it"
        raise NamedFileError(f"{points[-1].where}: {problem}")
    if len(table) > 1 and _are_degrees(table[:, :2]):
        raise NamedFileError(f"{points[0].where}: it seems that x and y {_PROJECT_THEM}")
    names, places = [point.name for point in points], [point.where for point in points]
    return ControlPoints(names, table[:, :3], table[:, 3:], places, file.notes)


def read_survey(path: Path) -> ControlPoints:
    """Read points whose pixels have yet to be picked. Their `uv` are NaN."""
    file = _read(path, is_whole=False)
    if "x" not in file.points[0].values:
        raise NamedFileError(f"{path}: it needs the columns x, y and z")
    xyz = np.array([[point.values[key] for key in "xyz"] for point in file.points])
    if len(xyz) > 1 and _are_degrees(xyz[:, :2]):
        raise NamedFileError(f"{file.points[0].where}: it seems that x and y {_PROJECT_THEM}")
    names, places = [point.name for point in file.points], [point.where for point in file.points]
    return ControlPoints(names, xyz, np.full((len(xyz), 2), np.nan), places, file.notes)


def _are_degrees(xy: Floats) -> bool:
    return bool(1 < np.abs(xy).max() <= 360 and np.ptp(xy, axis=0).max() < _MOST_DEGREES_ACROSS)


def _joined(one: _PointFile, other: _PointFile) -> _PointFile:
    picked, surveyed = sorted([one, other], key=lambda file: "x" in file.points[0].values)
    by_name: dict[str, _Point] = {}
    for point in surveyed.points:
        if by_name.setdefault(point.name, point) is not point:
            raise NamedFileError(f"{point.where}: a second point named {point.name}")
    joined = _PointFile([], surveyed.notes)
    for point in picked.points:
        if point.name not in by_name:
            raise NamedFileError(f"{point.where}: the other file has no point {point.name}")
        match = by_name[point.name]
        joined.points.append(_Point(point.name, match.where, match.values | point.values))
    if unpicked := by_name.keys() - {point.name for point in picked.points}:
        joined.notes.append(f"left out, as they were not picked: {', '.join(sorted(unpicked))}")
    return joined


def _read(path: Path, is_whole: bool) -> _PointFile:
    file = _from_mat(path) if is_mat(path) else _from_table(path, is_whole)
    if not file.points:
        raise NamedFileError(f"{path}: no control points; it needs the columns x, y, z, u and v")
    if len(file.points) > MAX_POINTS:
        raise NamedFileError(f"{path}: more than the limit of {MAX_POINTS} points")
    return file


def _from_mat(path: Path) -> _PointFile:
    """Read the CIRN toolbox's `gcp`, or the `gcps` that it keeps with a pose."""
    root = read_mat_entries(path, ("gcp", "initialCamSolutionMeta"))
    solution = root.find("initialCamSolutionMeta")
    found = root.find("gcp") or (solution and solution.find("gcps")) or TreeEntry("", "")
    points = []
    for entry in [found] if found.find("num") else found.fields.values():
        values = {key: entry.need(key).number() for key in "xyz" if entry.find(key)}
        if pixel := entry.find("UVd"):
            values |= dict(zip("uv", pixel.numbers(2), strict=True))
        name = f"{entry.need('num').number():g}"
        points.append(_Point(name, f"{path}: point {name}", values))
    return _PointFile(points)


def _is_data(row: Row) -> bool:
    numbers = sum(map(row.is_number, range(len(row.cells))))
    return numbers >= 3 or (numbers, len(row.cells)) == (2, 3)


def _is_header(columns: list[Column]) -> bool:
    names = {without_unit(column.name) for column in columns}
    keys = {key for key, known in _COLUMNS.items() if names & set(known)}
    return len(keys) + len(names & _DEGREE_COLUMNS) >= 3 or keys == {"u", "v"}


def _from_table(path: Path, is_whole: bool) -> _PointFile:
    table = Table(read_text(path), str(path), _is_data, _is_header)
    if table.first is None:
        return _PointFile([])
    titles = _titles(table, table.first, is_whole)
    columns = {
        key: at for key, names in _COLUMNS.items() if (at := _column(titles, names)) is not None
    }
    file = _PointFile([])
    scales = _scales(table, columns, file.notes)
    name_column = _column(titles, _NAME_COLUMNS)
    for count, row in enumerate(table.rows(), 1):
        row.check_width(len(titles))
        values = {key: row.number(at, key) * scales.get(key, 1) for key, at in columns.items()}
        name = "" if name_column is None else one_line(row.cell(name_column), 40)
        if name_column is not None and row.is_number(name_column):  # CIRN writes 1.000000
            name = f"{row.number(name_column, 'its name'):.15g}"
        file.points.append(_Point(name or str(count), row.where, values))
    return file


def _scales(table: Table, columns: dict[str, int], notes: list[str]) -> dict[str, float]:
    """Return the metres in each length's unit. One that states none has that of the others."""
    scales, name = {}, Path(table.source).name
    keys = [key for key in "xyz" if key in columns]
    for key in keys:
        stated = stated_unit(table, table.columns[columns[key]] if table.columns else None)
        if stated:
            size_m = metres_in(stated.words)
            if size_m is None:
                raise stated.error("is not a unit of length that is known, such as m, ft or ftUS")
            scales[key] = size_m
            if size_m != 1:
                notes.append(f"{name} has {key} in {stated.words}, which is converted to metres")
    if len(set(scales.values())) > 1 and len(scales) < len(keys):
        raise NamedFileError(f"{table.source}: give each of x, y and z its unit")
    if keys and not scales:
        notes.append(f"{name} states no unit, so metres are assumed")
    usual_m = next(iter(scales.values()), 1.0)
    if usual_m != 1 and (others := [key for key in keys if key not in scales]):
        notes.append(f"{name} states no unit for {' or '.join(others)}, so the same is assumed")
    return dict.fromkeys(keys, usual_m) | scales


def _column(titles: list[str], names: tuple[str, ...]) -> int | None:
    return next((titles.index(name) for name in names if name in titles), None)


def _titles(table: Table, first: Row, is_whole: bool) -> list[str]:
    """Return the columns' names. With no header they are x, y, z, u and v, and any name."""
    if table.header:
        titles = [without_unit(column.name) for column in table.columns]
        absent = [key for key, names in _COLUMNS.items() if _column(titles, names) is None]
        if "x" in absent and _DEGREE_COLUMNS & set(titles):
            raise table.header.error(f"these {_PROJECT_THEM}")
        if absent and (is_whole or absent not in (["u", "v"], ["x", "y", "z"])):
            raise table.header.error(f"the header has no column {' or '.join(absent)}")
        if twice := [key for key in _COLUMNS if titles.count(key) > 1]:
            raise table.header.error(f"two columns are named {twice[0]}")
        return titles
    for where, line in table.above[-1:]:
        if line.lstrip()[:1] not in "#%" and len(table.dialect.cells(line)) >= len(first.cells):
            raise NamedFileError(f"{where}: the header must name the columns x, y, z, u and v")
    count = len(first.cells)
    if not is_whole and count in (3, 4):
        return ["name", *("xyz" if count == 4 else "uv")]
    if count == 5:
        return [*_COLUMNS]
    if count == 6 and not first.is_number(5):
        return [*_COLUMNS, "name"]
    if count == 6 and not first.is_number(0):
        return ["name", *_COLUMNS]
    raise first.error(
        "add a header that names the columns x, y, z, u and v; or give the file of pixels too"
    )
