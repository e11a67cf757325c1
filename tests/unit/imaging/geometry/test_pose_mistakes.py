import numpy as np
import pytest

from pixelyard.imaging.geometry.calibration import CameraCalibration, Pose
from pixelyard.imaging.geometry.lens import Lens
from pixelyard.imaging.geometry.pose_fit import ControlPoints
from pixelyard.imaging.geometry.pose_mistakes import checked_fit
from pixelyard.protocol.errors import FormatError

LENS = Lens(3840, 2160, 1920.5, 1080.5, 2300, 2300)
XY = np.array([(90, 40), (95, -45), (150, 70), (170, -20), (260, -110), (280, 60)])
FLAT, HILLY = np.array([2, 2.2, 1.9, 2.1, 2, 2.1]), np.array([2, 9, 1, 14, 3, 20])


def said_of(heights, mistake, swing=0.0):
    xyz = np.column_stack([XY, heights]).astype(float)
    uv, _ = CameraCalibration(LENS, Pose(0, 0, 80, np.pi / 2, 1.1, swing)).to_pixels(xyz)
    names = list("abcdef")
    try:
        return " ".join(
            checked_fit(LENS, ControlPoints(names, *mistake(xyz, uv), names), {}).warnings
        )
    except FormatError as error:
        return str(error)


@pytest.mark.parametrize(
    ("heights", "mistake", "remedy"),
    [
        (FLAT, lambda xyz, uv: (xyz[:, [1, 0, 2]], uv), "below its points; x and y seem"),
        (HILLY, lambda xyz, uv: (xyz[:, [1, 0, 2]], uv), "x and y seem to be exchanged"),
        (HILLY, lambda xyz, uv: (xyz / (1, 1, 0.3048), uv), "z seems to be in feet"),
        (HILLY, lambda xyz, uv: (xyz / (0.3048, 0.3048, 1), uv), "x and y seem to be in feet"),
        (HILLY, lambda xyz, uv: (xyz, uv[:, ::-1]), "u and v seem to be exchanged"),
    ],
)
def test_a_mistake_is_named(heights, mistake, remedy):
    assert remedy in said_of(heights, mistake)


@pytest.mark.parametrize("swing", [0, np.pi])
def test_a_camera_may_hang_upside_down_above_its_points(swing):
    assert said_of(FLAT, lambda xyz, uv: (xyz, uv), swing) == ""
