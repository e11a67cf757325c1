"""Solving a pose for `pixelyard pose`, and reporting it."""

import argparse
import json
import math
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from pixelyard.drivers.formats.geometry.calibration_files import (
    encoded_calibration,
    note_on_saving,
    read_lens,
)
from pixelyard.drivers.formats.geometry.calibration_forms import POSE_NAMES
from pixelyard.drivers.formats.geometry.control_points import read_control_points
from pixelyard.drivers.formats.pictures import SUFFIXES, noted, read_picture
from pixelyard.drivers.storage.durable import check_room, write_new
from pixelyard.imaging.geometry.calibration import CameraCalibration, Pose
from pixelyard.imaging.geometry.pose_fit import ControlPoints, PoseFit
from pixelyard.imaging.geometry.pose_mistakes import checked_fit
from pixelyard.imaging.geometry.pose_picture import pose_picture
from pixelyard.protocol.errors import CommandError
from pixelyard.tools.arguments import say_notes

_PICTURE_SUFFIXES = [suffix for suffix in SUFFIXES if suffix != ".pgm"]


def _check_outputs(paths: list[Path]) -> None:
    if len({path.resolve() for path in paths}) < len(paths):
        raise CommandError("two outputs have one name")
    for path in paths:
        if os.path.lexists(path):
            raise CommandError(f"{path} exists, and is never replaced")
        check_room(path.parent, 0)


def _as_json(points: ControlPoints, fit: PoseFit, notes: list[str]) -> dict[str, Any]:
    errors = [error if math.isfinite(error) else None for error in fit.standard_errors]
    residuals = [
        {"name": name, "du_px": du, "dv_px": dv, "is_outlier": at == fit.outlier}
        for at, (name, (du, dv)) in enumerate(zip(points.names, fit.residuals_px, strict=True))
    ]
    return {
        "version": 1,
        **dict(zip(POSE_NAMES, fit.pose, strict=True)),
        "rms_px": fit.rms_px,
        "standard_errors": dict(zip(POSE_NAMES, errors, strict=True)),
        "residuals": residuals,
        "other_poses": [dict(zip(POSE_NAMES, pose, strict=True)) for pose in fit.others],
        "warnings": fit.warnings,
        "notes": notes,
    }


def _as_text(points: ControlPoints, fit: PoseFit, held: dict[str, float]) -> str:
    lines = [f"{'value':>23}{'standard error':>20}"]
    for name, value, error in zip(Pose._fields, fit.pose, fit.standard_errors, strict=True):
        digits, unit, degrees = 3, "m", ""
        if name not in "xyz":
            digits, unit, degrees = 6, "rad", f"  ({math.degrees(value):.3f} degrees)"
        doubt = f"{error:.{digits}f}"
        if name in held:
            doubt = "held"
        elif not math.isfinite(error):
            doubt = "unknown"
        lines.append(f"{name:<8}{value:15.{digits}f} {unit:<3}{doubt:>16}{degrees}")
    width = max(map(len, ["point", *points.names]))
    lines += ["", f"{'point':<{width}}{'du px':>10}{'dv px':>10}  (fitted less given)"]
    for name, (du, dv) in zip(points.names, fit.residuals_px, strict=True):
        lines.append(f"{name:<{width}}{du:z10.2f}{dv:z10.2f}")
    return "\n".join([*lines, "", f"rms {fit.rms_px:.3f} px"])


def run(options: argparse.Namespace) -> int:
    held = dict(options.hold)
    if len(held) < len(options.hold):
        raise CommandError("--hold gives one value twice")
    if options.picture and options.picture.suffix.lower() not in _PICTURE_SUFFIXES:
        raise CommandError(f"{options.picture}: a picture is one of {' '.join(_PICTURE_SUFFIXES)}")
    _check_outputs([*options.output, *filter(None, [options.picture])])
    frame, frame_size = None, options.frame_size
    if options.image:
        frame = read_picture(options.image)
        frame_size = frame.shape[1], frame.shape[0]
        if options.frame_size not in (None, frame_size):
            raise CommandError(f"{options.image} is not of the size that --frame-size gives")
    lens = read_lens(options.lens, frame_size)
    points = read_control_points(options.points, options.more_points)
    if options.zero_based:
        points = replace(points, uv=points.uv + 1)
    fit = checked_fit(lens, points, held)
    notes = [*lens.notes, *points.notes]
    if options.output and (note := note_on_saving(lens)):
        notes.append(note)
    files = {
        path: encoded_calibration(CameraCalibration(lens, fit.pose), path, notes)
        for path in options.output
    }
    if options.picture:
        picture = pose_picture(lens, points, fit, frame)
        files[options.picture] = noted(picture, options.picture.suffix.lower(), notes, quality=90)
    for path, data in files.items():
        write_new(data, [path], path.parent)
    if options.json:
        print(json.dumps(_as_json(points, fit, notes), indent=1))
    else:
        print(_as_text(points, fit, held))
    for warning in fit.warnings:
        print(f"pixelyard pose: warning: {warning}", file=sys.stderr)
    say_notes("pose", notes)
    return 0
