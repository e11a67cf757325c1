"""Least squares for a pose, from many starts at once, so that no first guess is needed.

A pose here is six numbers in the order of `Pose`, and an array of them has one a row.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.geometry.lens import Floats

Misfit = Callable[[Floats], Floats]
Mask = NDArray[np.bool_]
_BEST_STARTS = 48
_SPREAD_STARTS = 48
_MOST_STEPS = 300
_NUDGE = 1e-6


def axes_of(poses: Floats) -> Floats:
    """Return `Pose.axes` for each pose."""
    sin_a, sin_t, sin_s = np.moveaxis(np.sin(poses[..., 3:]), -1, 0)
    cos_a, cos_t, cos_s = np.moveaxis(np.cos(poses[..., 3:]), -1, 0)
    level = np.stack([cos_a, -sin_a, np.zeros_like(cos_a)], axis=-1)
    below = np.stack([-cos_t * sin_a, -cos_t * cos_a, -sin_t], axis=-1)
    forward = np.stack([sin_t * sin_a, sin_t * cos_a, -cos_t], axis=-1)
    sin_s, cos_s = sin_s[..., None], cos_s[..., None]
    return np.stack([cos_s * level - sin_s * below, sin_s * level + cos_s * below, forward], -2)


def seen_from(poses: Floats, xyz: Floats) -> Floats:
    """Return how far right, down and forward each point is from each pose."""
    return (xyz - poses[..., None, :3]) @ np.swapaxes(axes_of(poses), -1, -2)


def rough_poses(xyz: Floats, directions: Floats, held: Floats) -> Floats:
    """Return the poses at which the directions to `xyz` locally best match those unit vectors.

    `held` is NaN where a value is free. Unlike pixels, directions are smooth all round a camera.
    """

    def misfit(poses: Floats) -> Floats:
        seen = seen_from(poses, xyz)
        seen /= np.linalg.norm(seen, axis=-1, keepdims=True)
        return (seen - directions).reshape(*poses.shape[:-1], -1)

    starts = _starts(xyz, directions, held)
    starts = starts[np.argsort(np.square(misfit(starts)).sum(axis=-1))]
    spread = starts[_BEST_STARTS :: max(1, len(starts) // (2 * _SPREAD_STARTS))][:_SPREAD_STARTS]
    poses, costs = refined(misfit, np.vstack([starts[:_BEST_STARTS], spread]), np.isnan(held))
    return poses[np.argsort(costs)]


def _starts(xyz: Floats, directions: Floats, held: Floats) -> Floats:
    """Return a grid of angles, each at the position that is then closest to all the rays."""
    degrees = range(0, 360, 15), range(5, 180, 17), range(0, 360, 30)
    angles = np.radians(list(product(*degrees)))
    poses = np.hstack([np.zeros_like(angles), angles])
    poses = np.unique(np.where(np.isnan(held), poses, held), axis=0)
    rays = directions @ axes_of(poses)
    across = np.eye(3) - rays[..., :, None] * rays[..., None, :]
    free = np.flatnonzero(np.isnan(held[:3]))
    normal = across.sum(axis=1)[:, free][:, :, free] + 1e-12 * np.eye(len(free))
    pull = np.einsum("snij,snj->si", across, xyz - poses[:, None, :3])[:, free]
    poses[:, free] = np.linalg.solve(normal, pull[..., None])[..., 0]
    return poses


def slopes_of(function: Misfit, poses: Floats, is_free: Mask) -> Floats:
    """Return the transposed Jacobian at each pose, with a row for each free value."""
    nudges = _NUDGE * np.eye(6)[is_free]
    around = poses[..., None, :]
    return (function(around + nudges) - function(around - nudges)) / (2 * _NUDGE)


def refined(misfit: Misfit, starts: Floats, is_free: Mask) -> tuple[Floats, Floats]:
    """Refine poses by Levenberg-Marquardt, and return them with their sums of squares."""
    poses = starts.copy()
    costs = np.nan_to_num(np.square(misfit(poses)).sum(axis=-1), nan=np.inf, posinf=np.inf)
    damping = np.full(len(poses), 1e-4)
    going = np.flatnonzero(np.isfinite(costs) & is_free.any())
    for _ in range(_MOST_STEPS):
        if not going.size:
            break
        trial = poses[going]
        slopes = np.nan_to_num(slopes_of(misfit, trial, is_free))
        normal = slopes @ np.swapaxes(slopes, -1, -2)
        ridge = damping[going] * np.trace(normal, axis1=1, axis2=2) + 1e-30
        normal += ridge[:, None, None] * np.eye(is_free.sum())
        step = np.linalg.solve(normal, slopes @ misfit(trial)[..., None])[..., 0]
        trial[:, is_free] -= step
        trial_costs = np.square(misfit(trial)).sum(axis=-1)
        is_better = trial_costs < costs[going]
        poses[going[is_better]] = trial[is_better]
        costs[going[is_better]] = trial_costs[is_better]
        damping[going] = np.maximum(damping[going] * np.where(is_better, 0.2, 4), 1e-14)
        going = going[(np.abs(step).max(axis=-1) > 1e-10) & (damping[going] < 1e6)]
    return poses, costs
