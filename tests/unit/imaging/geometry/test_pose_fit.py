"""Against known poses, SciPy's least squares, and the CIRN toolbox's solution."""

import json

import numpy as np
import pytest
from scipy.optimize import least_squares

from pixelyard.imaging.geometry.calibration import CameraCalibration, Pose
from pixelyard.imaging.geometry.lens import Lens
from pixelyard.imaging.geometry.pose_fit import ControlPoints, fit_pose
from pixelyard.protocol.errors import FormatError
from support import shared

WIDE = Lens(2000, 1500, 1010.0, 740.0, 1900.0, 1905.0, -0.22, 0.18, -0.055, 0.0004, -0.003)
NARROW = Lens(2000, 1500, 1000.0, 750.0, 9000.0, 9000.0)
TOWER = Pose(901_000.0, 274_000.0, 40.0, 0.5, 1.1, 0.02)


def named(xyz, uv):
    names = [str(at) for at in range(len(xyz))]
    return ControlPoints(names, xyz, uv, names)


def scene(random, lens, pose, count, relief_m=2.0, noise_px=0.0):
    camera = CameraCalibration(lens, pose)
    uv = random.uniform(30, (1970, 1470), (400, 2))
    xyz = camera.to_world(uv, random.uniform(0, relief_m, 400))
    near = np.flatnonzero(np.linalg.norm(xyz - pose.position, axis=1) < 30 * pose.z)[:count]
    return named(xyz[near], uv[near] + random.normal(0, noise_px, (count, 2)))


def random_pose(random):
    low, high = [9e5, 4e6, 8, -np.pi, 0, -0.3], [9.1e5, 4.1e6, 150, np.pi, 1.5, 0.3]
    return Pose(*random.uniform(low, high))


def is_same(one, other):
    is_there = np.abs(one.position - other.position).max() < 1e-3
    return is_there and np.abs(one.axes - other.axes).max() < 1e-5


@pytest.mark.parametrize("seed", range(16))
def test_any_pose_is_found_with_any_values_held(seed):
    random = np.random.default_rng(seed)
    lens, pose = (WIDE, NARROW)[seed % 2], random_pose(random)
    points = scene(random, lens, pose, random.integers(4, 9), relief_m=random.choice([0, 3]))
    held = {name: value for name, value in pose._asdict().items() if random.random() < seed / 24}
    fit = fit_pose(lens, points, held)
    assert is_same(fit.pose, pose)
    assert all(getattr(fit.pose, name) == value for name, value in held.items())


@pytest.mark.parametrize(
    ("count", "names"),
    [(2, "x y z"), (3, "z swing"), (1, "x y z swing"), (1, " ".join(Pose._fields))],
)
def test_few_points_do_with_values_held(count, names):
    points = scene(np.random.default_rng(1), WIDE, TOWER, count)
    held = {name: getattr(TOWER, name) for name in names.split()}
    assert is_same(fit_pose(WIDE, points, held).pose, TOWER)


@pytest.mark.parametrize("angles", [(1.0, 0.0, 0.0), (-3.14, 1.0, 3.0)])
def test_straight_down_and_upside_down(angles):
    pose = Pose(0, 0, 80, *angles)
    fit = fit_pose(WIDE, scene(np.random.default_rng(2), WIDE, pose, 8, relief_m=0))
    assert is_same(fit.pose, pose) and not fit.warnings


def test_a_noisy_fit_and_its_errors_are_scipys():
    pose = TOWER._replace(x=0, y=0)
    points = scene(np.random.default_rng(3), WIDE, pose, 40, noise_px=1)

    def misfit(values):
        return (CameraCalibration(WIDE, Pose(*values)).to_pixels(points.xyz)[0] - points.uv).ravel()

    theirs, fit = least_squares(misfit, pose), fit_pose(WIDE, points)
    variances = np.diag(np.linalg.inv(theirs.jac.T @ theirs.jac)) * 2 * theirs.cost / (80 - 6)
    assert fit.pose == pytest.approx(theirs.x, abs=1e-5) and not fit.warnings
    assert fit.standard_errors == pytest.approx(np.sqrt(variances), rel=1e-3)
    assert fit.residuals_px.ravel() == pytest.approx(theirs.fun, abs=1e-3)


def test_three_points_are_ambiguous_and_two_too_few():
    points = scene(np.random.default_rng(6), WIDE, TOWER, 3)
    fit = fit_pose(WIDE, points)
    assert any(is_same(pose, TOWER) for pose in [fit.pose, *fit.others])
    assert {"ambiguous", "unchecked"} <= {warning.split(":")[0] for warning in fit.warnings}
    assert np.isnan(fit.standard_errors).all()
    with pytest.raises(FormatError, match="at least 3"):
        fit_pose(WIDE, named(points.xyz[:2], points.uv[:2]))


@pytest.mark.parametrize("wrong_px", [15, 400])
def test_an_outlier_is_named(wrong_px):
    points = scene(np.random.default_rng(5), WIDE, TOWER, 8, noise_px=0.5)
    points.uv[2, 0] -= wrong_px * np.sign(points.uv[2, 0] - 1000)
    assert fit_pose(WIDE, points).outlier == 2


def test_points_nearly_in_line_are_weak_and_in_line_refused():
    camera = CameraCalibration(WIDE, TOWER)
    xyz = np.linspace(*camera.to_world([[300, 1300], [1500, 500]], 0), 5)
    with pytest.raises(FormatError, match="do not fix the pose"):
        fit_pose(WIDE, named(xyz, camera.to_pixels(xyz)[0]))
    xyz[2, 0] += 1
    fit = fit_pose(WIDE, named(xyz, camera.to_pixels(xyz)[0]))
    assert is_same(fit.pose, TOWER) and fit.warnings[0].startswith("weak")


@pytest.mark.parametrize(("case", "names"), [("all_free", ""), ("position_known", "xyz")])
def test_the_toolboxs_solution_at_narrabeen(case, names):
    solution = json.loads(shared("geometry/gcp_narrabeen/solution.json").read_text())
    table = np.loadtxt(shared("geometry/gcp_narrabeen/gcps.csv"), delimiter=",", skiprows=1)
    theirs, lens = solution[case], Lens(*solution["intrinsics"].values())
    held = {name: theirs["pose"][name] for name in names}
    fit = fit_pose(lens, named(table[:, 1:4], table[:, 4:6]), held)
    assert is_same(fit.pose, Pose(**theirs["pose"]))
    assert fit.standard_errors == pytest.approx(Pose(**theirs["standard_error"]), rel=1e-4)
    assert fit.rms_px == pytest.approx(theirs["rms_px"], rel=1e-6)
