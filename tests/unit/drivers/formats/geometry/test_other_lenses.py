"""Other programs' lenses, against the formulas in their own manuals."""

import json

import numpy as np
import pytest
from scipy.io import savemat

from pixelyard.drivers.formats.geometry.calibration_files import read_lens
from pixelyard.protocol.errors import FormatError

X, Y = (each.ravel() for each in np.meshgrid(np.linspace(-0.6, 0.6, 9), np.linspace(-0.4, 0.4, 7)))
R2 = X**2 + Y**2
METASHAPE = {
    "f": 3000,
    "cx": -10.9,
    "cy": -48.5,
    "b1": -2.5,
    "b2": 0.3,
    "k1": -0.09,
    "k2": 0.1,
    "k3": -0.05,
    "p1": 2e-3,
    "p2": -1e-3,
}


def metashape_lens(tmp_path, projection="frame", **terms):
    values = {"projection": projection, "width": 4000, "height": 3000} | terms
    inner = "".join(f"<{name}>{value}</{name}>" for name, value in values.items())
    (tmp_path / "lens.xml").write_text(f'<?xml version="1.0"?><calibration>{inner}</calibration>')
    return read_lens(tmp_path / "lens.xml")


@pytest.mark.parametrize(("k4", "tolerance_px"), [(0, 1e-9), (-0.02, 0.2)])
def test_metashape(tmp_path, k4, tolerance_px):
    f, cx, cy, b1, b2, k1, k2, k3, p1, p2 = METASHAPE.values()
    radial = 1 + k1 * R2 + k2 * R2**2 + k3 * R2**3 + k4 * R2**4
    x = X * radial + p1 * (R2 + 2 * X**2) + 2 * p2 * X * Y
    y = Y * radial + p2 * (R2 + 2 * Y**2) + 2 * p1 * X * Y
    from_corner = np.array([2000 + cx + x * f + x * b1 + y * b2, 1500 + cy + y * f])
    lens = metashape_lens(tmp_path, **METASHAPE, k4=k4)
    assert np.abs(np.array(lens.to_pixels(X, Y)) - 0.5 - from_corner).max() < tolerance_px
    assert bool(lens.notes) == bool(k4)


def test_what_metashape_has_and_we_lack_is_refused(tmp_path):
    for terms, message in (({"projection": "fisheye"}, "no fisheye"), ({"k4": 9}, "without it")):
        with pytest.raises(FormatError, match=message):
            metashape_lens(tmp_path, **METASHAPE, **terms)


def test_caltech(tmp_path):
    kc = [-0.14, 0.11, 0.001, 0.002, 0.03]
    lens = {
        "fc": [2300, 2310],
        "cc": [1950.0, 1088],
        "kc": kc,
        "alpha_c": 1e-4,
        "nx": 3840,
        "ny": 2160,
    }
    savemat(tmp_path / "Calib_Results.mat", lens, oned_as="column")
    radial = 1 + kc[0] * R2 + kc[1] * R2**2 + kc[4] * R2**3
    x = X * radial + 2 * kc[2] * X * Y + kc[3] * (R2 + 2 * X**2)
    y = Y * radial + kc[2] * (R2 + 2 * Y**2) + 2 * kc[3] * X * Y
    from_zero = np.array([2300 * (x + 1e-4 * y) + 1950, 2310 * y + 1088])
    assert read_lens(tmp_path / "Calib_Results.mat").to_pixels(X, Y) == pytest.approx(from_zero + 1)


def test_pyorc(tmp_path):
    matrix = [[1551.0, 0, 960], [0, 1551.0, 540], [0, 0, 1]]
    config = {"height": 1080, "width": 1920, "resolution": 0.03, "camera_matrix": matrix}
    config |= {"dist_coeffs": [[-0.35], [0.05], [0.0], [0.0]], "lens_position": None}
    (tmp_path / "camera.json").write_text(json.dumps(config))
    lens = read_lens(tmp_path / "camera.json")
    assert (lens.width, lens.height, lens.centre_u, lens.d1) == (1920, 1080, 961, -0.35)
