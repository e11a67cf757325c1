"""Finding a lens, a pose and a local system in each tool's form of file."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pixelyard.drivers.formats.geometry.entries import TreeEntry, folded
from pixelyard.imaging.geometry.calibration import LocalSystem, Pose, angle_problem
from pixelyard.imaging.geometry.dlt import split_dlt
from pixelyard.imaging.geometry.lens import Lens, with_fourth_term

LENS_NAMES = ("NU", "NV", "c0U", "c0V", "fx", "fy", "d1", "d2", "d3", "t1", "t2")
POSE_NAMES = ("x", "y", "z", "a", "t", "r")
_LENS_TABLES = ("intrinsics", "lcp")
_POSE_TABLES = ("extrinsics", "beta", "betas")
_CALTECH_NAMES = ("fc", "cc", "kc", "alpha_c", "nx", "ny")
MAT_VARIABLES = (*_LENS_TABLES, *_POSE_TABLES, *_CALTECH_NAMES, "localOrigin", "localAngle")
_ANGLE_NAMES = (("a", "azimuth"), ("t", "tilt"), ("r", "swing", "roll"))
_MATRIX_NAMES = ("camera_matrix", "intrinsic_matrix", "mtx", "K")
_TERM_NAMES = (
    "distortion_coefficients", "dist_coeffs", "dist_coeff", "dist_coefs", "distortion", "dist", "D",
)  # fmt: skip
_MAX_SIDE = 100_000
_MOST_REFIT_PX = 1.0
_MOST_OFF_CENTRE = 0.2  # of the frame's side
_LEAST_FOCAL_LENGTH = 0.05  # of the frame's width

FrameSize = tuple[int, int]


@dataclass(frozen=True)
class Parts:
    """What one file holds. `is_local` says that its pose is in local coordinates already."""

    lens: Lens | None = None
    pose: Pose | None = None
    local: LocalSystem | None = None
    is_local: bool = False


def parts_of(root: TreeEntry, camera: int | str | None, frame_size: FrameSize | None) -> Parts:
    """Find the lens, pose and local system in a file's tree. Refuse one that has none of them."""
    if dlt := _chosen_dlt(root, camera):
        return _dlt_parts(dlt, frame_size)
    parts = Parts(_lens(root, frame_size), _pose(root), _local_system(root))
    if parts == Parts():
        raise root.error("has no lens, pose or local system in a form that is known")
    return parts


def _lens(root: TreeEntry, frame_size: FrameSize | None) -> Lens | None:
    table = root.find(*_LENS_TABLES) or root
    if matrix := table.find(*_MATRIX_NAMES):
        return _checked(_opencv_lens(table, matrix, frame_size), matrix, frame_size)
    if table is root and root.find("projection"):
        return _checked(_metashape_lens(root), root, frame_size)
    if table is root and root.find("fc") and root.find("cc"):
        return _checked(_caltech_lens(root, frame_size), root, frame_size)
    if table is root and not root.find("NU", "c0U", "fx"):
        return None
    if table.fields and not table.find("value", "data"):
        numbers = [table.need(name).number() for name in LENS_NAMES]
    else:
        numbers = table.numbers(len(LENS_NAMES))
    width, height = _sides(numbers[:2], table.find("NU") or table)
    return _checked(Lens(width, height, *numbers[2:]), table, frame_size)  # type: ignore[arg-type]


def _sides(numbers: list[float], entry: TreeEntry) -> FrameSize:
    width, height = numbers
    if not all(side.is_integer() and 2 <= side <= _MAX_SIDE for side in numbers):
        raise entry.error(f"{width:g}x{height:g} is not a frame of 2 to {_MAX_SIDE} pixels a side")
    return int(width), int(height)


def _checked(lens: Lens, entry: TreeEntry, frame_size: FrameSize | None) -> Lens:
    size = f"{lens.width}x{lens.height}"
    if frame_size and tuple(frame_size) != (lens.width, lens.height):
        raise entry.error(f"is for frames of {size}, not {frame_size[0]}x{frame_size[1]}")
    for name, share in (("c0U", lens.centre_u / lens.width), ("c0V", lens.centre_v / lens.height)):
        if abs(share - 0.5) > _MOST_OFF_CENTRE:
            raise (entry.find(name) or entry).error(
                f"the principal point ({lens.centre_u:.0f}, {lens.centre_v:.0f}) is far from the "
                f"middle of a {size} frame; is the calibration for another frame size?"
            )
    for name, length in (("fx", lens.fx), ("fy", lens.fy)):
        if length < _LEAST_FOCAL_LENGTH * lens.width:
            raise (entry.find(name) or entry).error(f"{length:g} is not a focal length in pixels")
    return lens


def _opencv_lens(table: TreeEntry, matrix: TreeEntry, frame_size: FrameSize | None) -> Lens:
    fx, skew, centre_u, zero, fy, centre_v, *last_row = matrix.numbers(9)
    if [skew, zero, *last_row] != [0, 0, 0, 0, 1]:
        raise matrix.error("must have the rows (fx, 0, cx), (0, fy, cy) and (0, 0, 1)")
    model = table.find("distortion_model", "fisheye_model", "fisheye")
    usual_models = ("0", "false", "plumbbob", "rationalpolynomial", "radtan")
    if model and folded(model.word) not in usual_models:
        raise model.error("only OpenCV's standard lens model is supported, and no fisheye")
    terms = table.need(*_TERM_NAMES)
    d1, d2, t1, t2, d3, *higher = [*terms.numbers(4, 5, 8, 12, 14), 0.0]
    if any(higher):
        raise terms.error("only k1, k2, p1, p2 and k3 are supported; calibrate without the others")
    if width := table.find("image_width", "width"):  # first, as pyorc's resolution is in metres
        frame_size = _sides([width.number(), table.need("image_height", "height").number()], width)
    elif size := table.find("image_size", "resolution"):
        frame_size = _sides(size.numbers(2), size)
    # OpenCV counts pixels from 0.
    lens = Lens(0, 0, centre_u + 1, centre_v + 1, fx, fy, d1, d2, d3, t1, t2)
    if (turn := table.find("rotation")) and turn.word in ("90", "180", "270"):
        note = (
            f"{matrix.where}: the lens is for frames that pyorc has turned by {turn.word} degrees"
        )
        lens = replace(lens, notes=(note,))
    return _with_size(lens, frame_size, matrix)


def _caltech_lens(root: TreeEntry, frame_size: FrameSize | None) -> Lens:
    """Read the variables of Caltech's toolbox, which counts pixels from 0."""
    (fx, fy), (centre_u, centre_v) = root.need("fc").numbers(2), root.need("cc").numbers(2)
    d1, d2, t1, t2, d3, *_ = [*root.need("kc").numbers(4, 5), 0.0]
    if width := root.find("nx"):
        frame_size = _sides([width.number(), root.need("ny").number()], width)
    skew = _number_or_zero(root, "alpha_c") * fx
    lens = Lens(0, 0, centre_u + 1, centre_v + 1, fx, fy, d1, d2, d3, t1, t2, skew)
    return _with_size(lens, frame_size, root)


def _metashape_lens(root: TreeEntry) -> Lens:
    """Read a calibration of Metashape or PhotoScan, whose first pixel's centre is at 0.5."""
    projection = root.need("projection")
    if projection.word.strip() != "frame":
        raise projection.error("only a frame camera is supported, and no fisheye")
    width, height = _sides([root.need(side).number() for side in ("width", "height")], root)
    cx, cy, b1, b2 = (_number_or_zero(root, name) for name in ("cx", "cy", "b1", "b2"))
    k1, k2, k3, k4 = (_number_or_zero(root, f"k{term}") for term in "1234")
    p1, p2, p3, p4 = (_number_or_zero(root, f"p{term}") for term in "1234")
    if p3 or p4:
        raise root.error("p3 and p4 are not supported; calibrate without them")
    if length := root.find("f"):
        f = length.number()
        centre = width / 2 + cx + 0.5, height / 2 + cy + 0.5
        lens = Lens(width, height, *centre, f + b1, f, k1, k2, k3, p2, p1, b2)
    else:
        fx, fy, skew = (
            root.need("fx").number(),
            root.need("fy").number(),
            _number_or_zero(root, "skew"),
        )
        lens = Lens(width, height, cx + 0.5, cy + 0.5, fx, fy, k1, k2, k3, p1, p2, skew)
    if not k4:
        return lens
    lens, error_px = with_fourth_term(_checked(lens, root, None), k4)
    if not error_px <= _MOST_REFIT_PX:
        raise root.need("k4").error(
            f"three terms miss it by {error_px:.1f} px; calibrate without it"
        )
    note = f"{root.where}: k4 is folded into the other terms, to within {error_px:.2f} px"
    return replace(lens, notes=(note,))


def _number_or_zero(table: TreeEntry, name: str) -> float:
    entry = table.find(name)
    return entry.number() if entry else 0.0


def _with_size(lens: Lens, frame_size: FrameSize | None, entry: TreeEntry) -> Lens:
    sides = frame_size or (2 * lens.centre_u - 1, 2 * lens.centre_v - 1)
    width, height = _sides([float(round(side)) for side in sides], entry)
    return replace(lens, width=width, height=height, is_size_guessed=frame_size is None)


def _pose(root: TreeEntry) -> Pose | None:
    table = root.find(*_POSE_TABLES) or root
    if table is root and not any(root.find(*names) for names in _ANGLE_NAMES):
        return None
    if table is root and root.find(*_MATRIX_NAMES) and not root.find("x"):
        return None  # OpenCV's R and T are not a roll and a tilt
    if table.fields and not table.find("value", "data"):
        entries = [table.need(*names) for names in (*"xyz", *_ANGLE_NAMES)]
        pose = Pose(*(entry.number() for entry in entries))
    else:
        entries = [table] * len(POSE_NAMES)
        pose = Pose(*table.numbers(len(POSE_NAMES)))
    for name, value, entry in zip(Pose._fields, pose, entries, strict=True):
        if problem := angle_problem(name, value):
            raise entry.error(problem)
    return pose


def _local_system(root: TreeEntry) -> LocalSystem | None:
    table = root.find("local_origin")
    if not (table and table.fields):
        table = root
    if not table.find("angd", "localAngle", "x0"):
        return None
    if origin := table.find("localOrigin"):
        x0, y0 = origin.numbers(2)
    else:
        x0, y0 = table.need("x0", "x").number(), table.need("y0", "y").number()
    z0 = table.find("z0")
    if z0 and z0.number():
        raise z0.error("must be 0, since a local system keeps the world's z")
    angle = table.need("angd", "localAngle")
    if abs(angle.number()) > 360:
        raise angle.error("must be from -360 to 360 degrees")
    return LocalSystem(x0, y0, angle.number())


def _chosen_dlt(root: TreeEntry, camera: int | str | None) -> TreeEntry | None:
    if root.find("m"):
        return root
    tables = [table for table in root.fields.values() if table.find("m")]
    if not tables:
        return None
    if camera is None and len(tables) == 1:
        return tables[0]
    names = ", ".join(table.name for table in tables)
    if camera is None:
        raise root.error(f"has the cameras {names}; choose one, as in camera={tables[0].name!r}")
    chosen = root.find(str(camera), f"c{camera}")
    if chosen is None:
        raise root.error(f"has no camera {camera}, only {names}")
    return chosen


def _dlt_parts(table: TreeEntry, frame_size: FrameSize | None) -> Parts:
    numbers = table.need("m")
    try:
        lens, pose = split_dlt(numbers.numbers(11))
    except np.linalg.LinAlgError:
        raise numbers.error("these numbers describe no camera") from None
    if width := table.find("NU", "width"):
        size = _sides([width.number(), table.need("NV", "height").number()], width)
    elif not frame_size and (centre := table.find("D_U0", "D_UO")):
        middle = centre.number(), table.need("D_V0", "D_VO").number()
        size = _sides([float(math.floor(2 * each)) for each in middle], centre)
    else:
        lens = _with_size(lens, frame_size, numbers)
        size = lens.width, lens.height
    lens = replace(lens, width=size[0], height=size[1])
    return Parts(_checked(lens, numbers, frame_size), pose, is_local=True)
