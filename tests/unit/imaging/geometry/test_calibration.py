"""Against OpenCV's projection, and against the CIRN toolbox's own answers."""

import cv2
import numpy as np
import pytest

from pixelyard.imaging.geometry.calibration import CameraCalibration, LocalSystem, Pose
from pixelyard.imaging.geometry.lens import Lens
from support import shared

WIDE = Lens(2000, 1500, 1010.0, 740.0, 1900.0, 1905.0, -0.22, 0.18, -0.055, 0.0004, -0.003)
CAMERA = CameraCalibration(WIDE, Pose(410_000.0, 4_655_000.0, 30.0, 0.5, 1.2, 0.03))


def table(name):
    return np.genfromtxt(shared(f"geometry/{name}.csv"), delimiter=",", names=True)


def cameras_of(site):
    for row in table(f"{site}/cameras").tolist():
        lens = Lens(int(row[1]), int(row[2]), *row[3:12])
        yield int(row[0]), CameraCalibration(lens, Pose(*row[12:18]))


def test_opencv_projects_alike():
    offsets = np.random.default_rng(1).uniform([0, 60, -30], [80, 200, -25], (200, 3))
    matrix = np.array([[WIDE.fx, 0, WIDE.centre_u], [0, WIDE.fy, WIDE.centre_v], [0, 0, 1]])
    terms = np.array([WIDE.d1, WIDE.d2, WIDE.t1, WIDE.t2, WIDE.d3])
    turn = cv2.Rodrigues(CAMERA.pose.axes)[0]
    expected = cv2.projectPoints(offsets, turn, np.zeros(3), matrix, terms)[0][:, 0]
    assert np.abs(CAMERA.to_pixels(offsets + CAMERA.pose.position)[0] - expected).max() < 1e-5


def test_every_pixel_goes_to_the_ground_and_back_unless_it_is_sky():
    uv = np.stack(np.meshgrid(np.linspace(1, 1999, 40), np.linspace(1, 1499, 40)), axis=-1)
    xyz = CAMERA.to_world(uv, 0.5)
    is_ground = ~np.isnan(xyz[..., 0])
    assert not is_ground[0, 20] and is_ground[5:].all()
    back, is_visible = CAMERA.to_pixels(xyz)
    assert np.abs(back - uv)[is_ground].max() < 1e-4
    assert is_visible[5:].all() and not is_visible[~is_ground].any()


def test_a_point_that_the_polynomial_folds_back_is_not_in_view():
    lens = Lens(2000, 1500, 1000.0, 750.0, 1900.0, 1900.0, d1=-0.3)
    camera = CameraCalibration(lens, Pose(0, 0, 10, 0, 0, 0))
    uv, is_visible = camera.to_pixels([[1, 0, 0], [18, 0, 0], [-1, 0, 20]])
    assert lens.is_in_frame(*uv.T).all() and is_visible.tolist() == [True, False, False]
    assert np.isnan(camera.to_world([9000, 750], 0)).all()


def test_the_sea_beyond_the_horizon_is_hidden_but_not_a_mountain():
    camera = CameraCalibration(WIDE, Pose(0, 0, 30, 0, 1.5, 0))
    points = [[0, 15e3, 0], [0, 30e3, 0], [0, 30e3, 500]]
    assert camera.to_pixels(points)[1].tolist() == [True, False, True]


def test_a_local_system_sees_the_same_pixels():
    system = LocalSystem(410_050.0, 4_655_020.0, 55.0)
    local = [[60.0, 70.0, 1.0], [0.0, 0.0, 0.0]]
    assert np.allclose(system.to_local(system.to_world(local)), local, atol=1e-8)
    in_world = CAMERA.to_pixels(system.to_world(local))[0]
    assert np.allclose(CAMERA.in_local(system).to_pixels(local)[0], in_world)


@pytest.mark.parametrize(("site", "corners_refused"), [("argus02b", 0), ("caco01", 5)])
def test_the_toolboxs_answers(site, corners_refused):
    """The toolbox's own test for folding refuses a few points that are really in view."""
    points, pixels = table(f"{site}/world_to_pixel"), table(f"{site}/pixel_to_world")
    only_ours = 0
    for number, camera in cameras_of(site):
        uv, is_visible = camera.to_pixels(np.stack([points[axis] for axis in "XYZ"], axis=-1))
        flags = points[f"c{number}_flag"] == 1
        expected = np.stack([points[f"c{number}_{axis}"] for axis in "UV"], axis=-1)
        assert np.abs(uv - expected)[flags].max() < 0.001 and is_visible[flags].all()
        only_ours += (is_visible & ~flags).sum()
        rows = pixels[(pixels["camera"] == number) & (pixels["V"] > 1)]
        xyz = camera.to_world(np.stack([rows["U"], rows["V"]], axis=-1), rows["Z"])
        assert np.hypot(xyz[:, 0] - rows["X"], xyz[:, 1] - rows["Y"]).max() < 0.05
    assert only_ours == corners_refused
