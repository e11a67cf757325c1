"""A camera's pose from control points, and how far it can be trusted."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pixelyard.imaging.geometry.calibration import Pose
from pixelyard.imaging.geometry.lens import Floats, Lens
from pixelyard.imaging.geometry.pose_search import (
    axes_of,
    refined,
    rough_poses,
    seen_from,
    slopes_of,
)
from pixelyard.protocol.errors import FormatError

_SEARCH_POINTS = 16
_MOST_CANDIDATES = 12
_MOST_SUSPECTS = 12
_CLICK_PX = 1.0  # a fit that is closer than this is taken to be luck
_POOR_RMS_PX = 3.0
_TIE_PX2 = 1e-4
_FAR_SHARE = 0.01  # of the distance to the points
_FAR_RAD = math.radians(0.5)
_LEAST_TILT = -0.2
_OUTLIER_CHANCE = 0.02
_OUTLIER_CHANCE_IF_POOR = 0.1
_OUTLIER_PX = 5.0


@dataclass(frozen=True)
class ControlPoints:
    """Surveyed points and their pixels, one a row. `places` are each one's FILE:LINE."""

    names: list[str]
    xyz: Floats
    uv: Floats
    places: list[str]
    notes: list[str] = field(default_factory=list)  # what was assumed or left out in reading them


@dataclass(frozen=True)
class PoseFit:
    """A fitted pose, and how far it can be trusted.

    A held value's standard error is 0. With no measurement to spare, the others' are NaN.

    `residuals_px` are the fitted pixels less the given ones. `others` fit about as well.
    """

    pose: Pose
    standard_errors: Pose
    residuals_px: Floats
    others: list[Pose]
    outlier: int | None
    warnings: list[str]

    @property
    def rms_px(self) -> float:
        return math.sqrt(np.square(self.residuals_px).mean())


def fit_pose(lens: Lens, points: ControlPoints, held: Mapping[str, float] | None = None) -> PoseFit:
    """Fit a pose by unweighted least squares on the distorted pixels.

    `held` gives the values that are fixed, by the names of `Pose`.
    """
    held = held or {}
    needed = max(1, math.ceil((6 - len(held)) / 2))
    if len(points.xyz) < needed:
        raise FormatError(
            f"{6 - len(held)} free values need at least {needed} control points, "
            f"and there are {len(points.xyz)}; add points, or hold values that are known"
        )
    with np.errstate(all="ignore"):
        return _Problem(lens, points, held).solve()


class _Problem:
    """One fit of a pose.

    It works about the points' middle and in units of their spread, so map coordinates are safe.
    """

    def __init__(self, lens: Lens, points: ControlPoints, held: Mapping[str, float]) -> None:
        self._lens = lens
        self._points = points
        self._given = dict(held)
        middle = points.xyz.mean(axis=0)
        spread_m = float(np.abs(points.xyz - middle).max()) or 100.0
        self._origin = np.array([*middle, 0, 0, 0])
        self._units = np.array([spread_m] * 3 + [1] * 3)
        self._xyz = (points.xyz - middle) / spread_m
        values = np.array([held.get(name, np.nan) for name in Pose._fields])
        self._held = (values - self._origin) / self._units
        self._is_free = np.isnan(values)
        self._spare = points.uv.size - int(self._is_free.sum())

    def solve(self) -> PoseFit:
        poses, costs = self._minima()
        # Of exact ties, as three points give, a camera is most likely upright and above them.
        oddness = np.abs(_wrapped(poses[:, 5])) * np.sin(poses[:, 4]) + 4 * (poses[:, 2] < 0)
        at = int(np.argmin(np.where(costs < costs[0] + _TIE_PX2, oddness, np.inf)))
        best, cost = poses[at], float(costs[at])
        noise_px = max(math.sqrt(cost / max(self._spare, 1)), _CLICK_PX)
        is_rival = (costs < cost + 9 * noise_px**2) & (np.arange(len(poses)) != at)
        others = [self._pose(pose) for pose in poses[is_rival]]
        outlier, outlier_warnings = self._outlier(best, cost)
        warnings = [*outlier_warnings, *self._doubts(best, cost, others)]
        residuals_px = self._misfit(best).reshape(-1, 2)
        errors = self._standard_errors(best, cost)
        return PoseFit(self._pose(best), errors, residuals_px, others, outlier, warnings)

    def _misfit(self, poses: Floats, without: int | None = None) -> Floats:
        """Return each pose's pixels less the given ones. NaN for a point behind the camera."""
        right, down, forward = np.moveaxis(seen_from(poses, self._xyz), -1, 0)
        forward = np.where(forward > 0, forward, np.nan)
        misfit = np.stack(self._lens.to_pixels(right / forward, down / forward), axis=-1)
        misfit -= self._points.uv
        if without is not None:
            misfit[..., without, :] = 0
        return misfit.reshape(*poses.shape[:-1], self._points.uv.size)

    def _directions(self) -> Floats:
        lens = self._lens
        x, y = lens.to_rays(*self._points.uv.T)
        for place, (u, v), ray in zip(self._points.places, self._points.uv, x, strict=True):
            is_inside = 0 <= u <= lens.width + 1 and 0 <= v <= lens.height + 1
            if not (is_inside or lens.is_size_guessed):
                size = f"{lens.width}x{lens.height}"
                raise FormatError(f"{place}: ({u:g}, {v:g}) is outside the lens's frame of {size}")
            if np.isnan(ray):
                raise FormatError(f"{place}: the lens's model does not reach ({u:g}, {v:g})")
        rays = np.stack([x, y, np.ones_like(x)], axis=-1)
        directions: Floats = rays / np.linalg.norm(rays, axis=-1, keepdims=True)
        return directions

    def _minima(self) -> tuple[Floats, Floats]:
        """Return the distinct local minima and their sums of squares, the least first."""
        some = np.random.default_rng(0).permutation(len(self._xyz))[:_SEARCH_POINTS]
        poses = rough_poses(self._xyz[some], self._directions()[some], self._held)
        poses = self._normalised(poses)
        is_possible = np.isfinite(self._misfit(poses)).all(axis=-1) & (poses[:, 4] > _LEAST_TILT)
        poses = poses[is_possible]
        if not len(poses):
            raise FormatError("no pose has all the points in front; check them and the held values")
        poses, costs = refined(self._misfit, poses[self._distinct(poses)], self._is_free)
        order = np.argsort(costs)
        order = order[self._distinct(poses[order])]
        return self._normalised(poses[order]), costs[order]

    def _normalised(self, poses: Floats) -> Floats:
        poses = poses.copy()
        if self._is_free[3:].all():
            is_over = _wrapped(poses[:, 4]) < 0
            poses[is_over, 3:] = poses[is_over, 3:] * (1, -1, 1) + (math.pi, 0, math.pi)
        poses[:, 3:] = _wrapped(poses[:, 3:])
        return poses

    def _distinct(self, poses: Floats) -> list[int]:
        axes = axes_of(poses)
        kept: list[int] = []
        for at, pose in enumerate(poses):
            moves = np.linalg.norm(poses[kept, :3] - pose[:3], axis=-1) / self._range(pose)
            turns = np.abs(axes[kept] - axes[at]).max(axis=(1, 2))
            if ((moves > _FAR_SHARE) | (turns > _FAR_RAD)).all():
                kept.append(at)
        return kept[:_MOST_CANDIDATES]

    def _range(self, pose: Floats) -> float:
        return float(np.linalg.norm(self._xyz - pose[:3], axis=-1).mean())

    def _pose(self, scaled: Floats) -> Pose:
        return Pose(*(scaled * self._units + self._origin).tolist())._replace(**self._given)

    def _standard_errors(self, pose: Floats, cost: float) -> Pose:
        slopes = slopes_of(self._misfit, pose, self._is_free)
        vectors, strengths, _ = np.linalg.svd(slopes, full_matrices=False)
        variance = cost / self._spare if self._spare else math.nan
        errors = np.zeros(6)
        errors[self._is_free] = np.sqrt(np.square(vectors / strengths).sum(axis=1) * variance)
        return Pose(*(errors * self._units).tolist())

    def _play(self, pose: Floats) -> tuple[float, float]:
        """Return how far a pixel of noise moves the camera, and turns it.

        The move is a share of its range.

        The turn is of its axes, since azimuth and swing are one thing when it looks straight down.
        """
        slopes = slopes_of(self._misfit, pose, self._is_free)
        bounds = 10 * np.array([self._range(pose)] * 3 + [1] * 3)[self._is_free]
        covariance = np.linalg.inv(slopes @ slopes.T + np.diag(bounds**-2.0))
        moves = np.eye(6)[self._is_free, :3] / self._range(pose)
        turns = slopes_of(lambda poses: axes_of(poses).reshape(-1, 9), pose, self._is_free)
        move, turn = (abs(np.trace(each.T @ covariance @ each)) for each in (moves, turns))
        return math.sqrt(move), math.sqrt(turn / 2)

    def _doubts(self, pose: Floats, cost: float, others: list[Pose]) -> Iterator[str]:
        share, turn_rad = self._play(pose)
        rms_px = math.sqrt(cost / self._points.uv.size)
        if not (share < 1 and turn_rad < 1):
            raise FormatError(
                "these points do not fix the pose, as when they are in one line; "
                "add a point to one side, or hold values that are known"
            )
        if rms_px > _POOR_RMS_PX:
            yield f"poor fit: {rms_px:.1f} px rms; check the points, the lens and any held values"
        if not self._spare:
            yield "unchecked: with no point to spare, a wrong one would not show"
        if share > _FAR_SHARE or turn_rad > _FAR_RAD:
            move_m = share * self._range(pose) * self._units[0]
            yield (
                f"weak fit: each pixel of error moves the camera {move_m:.2f} m and turns it "
                f"{math.degrees(turn_rad):.2f} degrees; spread the points, or hold known values"
            )
        for other in others[:3]:
            values = ", ".join(f"{name} {value:.3f}" for name, value in other._asdict().items())
            yield f"ambiguous: another pose fits about as well ({values}); add a point"

    def _outlier(self, pose: Floats, cost: float) -> tuple[int | None, list[str]]:
        """Return the point without which the rest fit better than chance allows, by an F test."""
        spare = self._spare - 2
        if spare < 1 or cost < _OUTLIER_PX**2:
            return None, []
        misses = np.hypot(*self._misfit(pose).reshape(-1, 2).T)
        costs = {
            at: refined(partial(self._misfit, without=at), pose[None], self._is_free)[1][0]
            for at in np.argsort(-misses)[:_MOST_SUSPECTS].tolist()
        }
        at = min(costs, key=costs.__getitem__)
        chance = len(misses) * (costs[at] / cost) ** (spare / 2)
        is_poor = cost > _POOR_RMS_PX**2 * self._points.uv.size
        most_chance = _OUTLIER_CHANCE_IF_POOR if is_poor else _OUTLIER_CHANCE
        if chance > most_chance or cost - costs[at] < _OUTLIER_PX**2:
            return None, []
        rms_px = math.sqrt(costs[at] / (self._points.uv.size - 2))
        point = f"point {self._points.names[at]} ({self._points.places[at]})"
        return at, [f"outlier: without {point}, the rest fit to {rms_px:.2f} px rms"]


def _wrapped(angles: Floats) -> Floats:
    return (angles + math.pi) % math.tau - math.pi
