"""Argus's direct linear transform, as a lens and a pose."""

from collections.abc import Sequence

import numpy as np

from pixelyard.imaging.geometry.calibration import Pose
from pixelyard.imaging.geometry.lens import Lens


def split_dlt(m: Sequence[float]) -> tuple[Lens, Pose]:
    """Split a DLT's 11 numbers into a lens and a pose that project exactly as they do.

    The lens has no frame size yet. Raises LinAlgError if the numbers describe no camera.
    """
    projection = np.array([m[0:4], m[7:11], [*m[4:7], 1.0]])
    if np.linalg.matrix_rank(projection[:, :3]) < 3:
        raise np.linalg.LinAlgError
    position = np.linalg.solve(projection[:, :3], -projection[:, 3])
    # The scale is negative when the origin is behind the camera.
    scale = np.linalg.norm(projection[2, :3]) * np.sign(np.linalg.det(projection[:, :3]))
    u_row, v_row, forward = projection[:, :3] / scale
    down = v_row - (v_row @ forward) * forward
    down /= np.linalg.norm(down)
    right = np.cross(down, forward)
    centre_u, centre_v = float(u_row @ forward), float(v_row @ forward)
    fx, fy = float(u_row @ right), float(v_row @ down)
    lens = Lens(0, 0, centre_u, centre_v, fx, fy, skew=float(u_row @ down))
    return lens, Pose.from_axes(position, np.array([right, down, forward]))
