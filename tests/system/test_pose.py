import json

import cv2
import numpy as np
import pytest

from pixelyard import open_calibration
from pixelyard.imaging.geometry.calibration import Pose
from support import cli

MATRIX = np.array([[900.0, 0, 405], [0, 900, 295], [0, 0, 1]])
TERMS = np.array([-0.2, 0.1, 0.001, -0.002, 0.01])
POSE = Pose(901_000, 274_000, 30, 0.1, 1.2, 0)


def test_from_opencvs_pixels_to_a_saved_calibration_and_a_picture(tmp_path):
    offsets = np.array([[0, 50, -30], [25, 60, -29], [-20, 120, -30], [50, 150, -28.0]])
    uv = cv2.projectPoints(offsets, cv2.Rodrigues(POSE.axes)[0], np.zeros(3), MATRIX, TERMS)[0]
    table = np.c_[offsets + POSE.position, uv[:, 0]]
    np.savetxt(tmp_path / "p.csv", table, delimiter=",", header="x,y,z,u,v", comments="")
    (tmp_path / "l.json").write_text(json.dumps({"mtx": MATRIX.tolist(), "dist": TERMS.tolist()}))
    cv2.imwrite(str(tmp_path / "i.png"), np.full((600, 800), 200, np.uint8))
    start = "pose l.json p.csv --zero-based --hold r=0deg -o c.mat"

    done = cli(*start.split(), cwd=tmp_path)
    assert done.returncode == 1 and "--frame-size" in done.stderr
    done = cli(*f"{start} --image i.png --picture f.png --json".split(), cwd=tmp_path)
    result = json.loads(done.stdout)
    assert [result[name] for name in "xyzatr"] == pytest.approx(POSE, abs=1e-5)
    assert result["rms_px"] < 1e-4 and result["standard_errors"]["r"] == 0
    assert open_calibration(tmp_path / "c.mat").pose == pytest.approx(POSE, abs=1e-5)
    picture = cv2.imread(str(tmp_path / "f.png"))
    u, v = np.rint(2 * uv[0, 0] + 1).astype(int)
    assert [64, 255, 64] in picture[v, u - 9 : u - 5].tolist() and picture[v, u - 20, 0] == 200

    saved = (tmp_path / "c.mat").read_bytes()
    done = cli(*f"{start} --frame-size 800x600 -o d.yml".split(), cwd=tmp_path)
    assert done.returncode == 1 and "never replaced" in done.stderr
    assert (tmp_path / "c.mat").read_bytes() == saved and not (tmp_path / "d.yml").exists()
