"""A pose from the points that are clicked in the web console."""

import tempfile
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from pixelyard.drivers.formats.geometry.calibration_files import encoded_calibration, read_lens
from pixelyard.drivers.formats.geometry.control_points import read_survey
from pixelyard.imaging.geometry.calibration import CameraCalibration
from pixelyard.imaging.geometry.pose_fit import ControlPoints
from pixelyard.imaging.geometry.pose_mistakes import checked_fit
from pixelyard.imaging.geometry.turns import horizon_pixels
from pixelyard.protocol.errors import CommandError, FormatError, explain

_FEWEST_POINTS = 3
_Pixel = Annotated[float, msgspec.Meta(ge=0, le=1e5)]
_Side = Annotated[int, msgspec.Meta(ge=2, le=100_000)]


class Upload(msgspec.Struct):
    """A file that the user has chosen."""

    name: Annotated[str, msgspec.Meta(pattern=r"\A[^/\x00.][^/\x00]{0,59}\Z")]
    data: bytes


class PoseRequest(msgspec.Struct):
    """The files, the frame's size, and the U and V of each surveyed point that has been clicked."""

    lens: Upload
    survey: Upload
    size: tuple[_Side, _Side]
    picks: dict[int, tuple[_Pixel, _Pixel]] = {}  # by the point's place in the survey


def solved(request: PoseRequest) -> dict[str, Any]:
    """Return the points' names; and with enough picks, the fit and its calibration file."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [
            Path(folder, kind, each.name)
            for kind, each in (("a", request.lens), ("b", request.survey))
        ]
        for path, upload in zip(paths, (request.lens, request.survey), strict=True):
            path.parent.mkdir()
            path.write_bytes(upload.data)
        try:
            lens, survey = read_lens(paths[0], request.size), read_survey(paths[1])
        except FormatError as error:
            text = explain(error).replace(f"{folder}/a/", "").replace(f"{folder}/b/", "")
            raise CommandError(text) from None
    notes = [note.replace(f"{folder}/b/", "") for note in (*lens.notes, *survey.notes)]
    answer: dict[str, Any] = {"names": survey.names, "notes": notes}
    used = sorted(at for at in request.picks if 0 <= at < len(survey.names))
    if len(used) < _FEWEST_POINTS:
        return answer
    names, uv = [survey.names[at] for at in used], np.array([request.picks[at] for at in used])
    try:
        fit = checked_fit(lens, ControlPoints(names, survey.xyz[used], uv, names), {})
    except FormatError as error:
        return answer | {"warnings": [explain(error)]}
    camera = CameraCalibration(lens, fit.pose)
    fitted, is_visible = camera.to_pixels(survey.xyz)
    horizon = horizon_pixels(lens, fit.pose)
    return answer | {
        "fitted": {int(at): fitted[at].tolist() for at in np.flatnonzero(is_visible)},
        "residuals_px": dict(zip(used, np.hypot(*fit.residuals_px.T).tolist(), strict=True)),
        "rms_px": fit.rms_px,
        "horizon": horizon[lens.is_in_frame(*horizon.T)].round(1).tolist(),
        "warnings": fit.warnings,
        "calibration": encoded_calibration(camera, Path("c.json"), notes).decode(),
    }
