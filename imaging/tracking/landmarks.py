"""The turn of a camera, from the things in a reference picture that stay where they are.

Every frame is compared with the reference itself, so errors do not add up. A landmark is trusted
as far as it has been found again, which the sea's are not.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.geometry.lens import Floats, Lens
from pixelyard.imaging.geometry.turns import frame_pixels, pixels_of, unit_rays
from pixelyard.imaging.tracking.overlay import Grey, near_overlay

_MOST_LANDMARKS = 1500
_PATCH_PX = 21
_MARGIN_PX = 22  # keeps patches off the edges, and off the captions there
_LEAST_ROUNDNESS = 0.2  # a straight edge looks the same all along itself
_LEAST_LIKENESS = 0.6
_FEWEST_AGREEING = 15
_AGREE_PX, _NEAR_PX = 0.7, 5.0
_MOST_DOUBT_PX = 0.5
_RIVAL_SHARE = 0.7
_ENOUGH_SHARE = 0.4
_TRIES = 200
_MEMORY = 0.9
_SEARCH_SIDE = 1000


@dataclass(frozen=True)
class Turn:
    """A rotation that takes the reference's rays to a frame's, and how well that fits.

    `parallax_px` is what it leaves unexplained at the trusted landmarks that fit worst.
    """

    rotation: Floats
    rms_px: float
    parallax_px: float
    support: float  # the share of all trust that its landmarks have
    is_near: NDArray[np.bool_]  # for each landmark: it was found where the turn puts it

    @property
    def is_well_supported(self) -> bool:
        return self.support > _ENOUGH_SHARE


def _detail(grey: Grey) -> Grey:
    """Return a picture's fine detail at an even contrast, which the light hardly changes."""
    smooth: NDArray[Any] = cv2.GaussianBlur(grey.astype(np.float32), (5, 5), 0.8)
    smooth -= cv2.blur(smooth, (11, 11))
    contrast = cv2.sqrt(cv2.blur(smooth * smooth, (21, 21)) + 4)
    return np.asarray(cv2.convertScaleAbs(smooth / contrast, alpha=40, beta=128), np.uint8)


def _shrunk(grey: Grey, factor: int) -> Grey:
    height, width = (side // factor for side in grey.shape)
    whole = grey[: height * factor, : width * factor]
    return np.asarray(cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA), np.uint8)


def _patches(detail: Grey, places: NDArray[Any]) -> NDArray[np.float32]:
    """Return the patch around each place, as a row with a mean of 0 and a length of 1."""
    offsets = np.indices((_PATCH_PX, _PATCH_PX), np.float32).reshape(2, 1, -1) - _PATCH_PX // 2
    x, y = places.T.astype(np.float32)[:, :, None] + offsets[::-1]
    patches = cv2.remap(detail, x, y, cv2.INTER_LINEAR, borderValue=[128]).astype(np.float32)
    patches -= patches.mean(axis=1, keepdims=True)
    return np.asarray(patches / (np.linalg.norm(patches, axis=1, keepdims=True) + 1e-6))


def _scene_mask(grey: Grey) -> Grey:
    """Return 1 where a landmark may be: away from the edges, and from overlaid text."""
    mask, inner = np.zeros_like(grey), slice(_MARGIN_PX, -_MARGIN_PX)
    mask[inner, inner] = ~near_overlay(grey, _PATCH_PX * 2 // 3)[inner, inner]
    return mask


def _corners(detail: Grey, mask: Grey) -> NDArray[np.float32]:
    apart_px = max((detail.size / _MOST_LANDMARKS / 1.5) ** 0.5, 5)
    found = cv2.goodFeaturesToTrack(detail, _MOST_LANDMARKS, 0.05, apart_px, mask=mask, blockSize=9)
    if found is None:
        return np.zeros((0, 2), np.float32)
    places = found.reshape(-1, 2)
    slopes = np.gradient(_patches(detail, places).reshape(-1, _PATCH_PX, _PATCH_PX), axis=(1, 2))
    least, most = np.linalg.eigvalsh(np.einsum("anij,bnij->nab", slopes, slopes)).T
    return np.asarray(places[least > _LEAST_ROUNDNESS * most], np.float32)


class _Scale:
    """The reference at one size, and the search for its landmarks in a frame of that size."""

    def __init__(self, detail: Grey, factor: int, uv: Floats, levels: int) -> None:
        self._detail, self._factor, self._levels = detail, factor, levels
        self._places = self._from_pixels(uv)
        self._patches = _patches(detail, self._places)

    def find(self, detail: Grey, expected_uv: Floats) -> tuple[Floats, Floats]:
        """Return where each landmark is, and its likeness there, which is 0 if it was not found."""
        places, is_found, _ = cv2.calcOpticalFlowPyrLK(
            self._detail,
            detail,
            self._places,
            np.nan_to_num(self._from_pixels(expected_uv), nan=-1e4),
            winSize=(_PATCH_PX, _PATCH_PX),
            maxLevel=self._levels,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 0.02),
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )
        places = np.nan_to_num(places).clip(-1e4, 3e4)
        likeness = np.einsum("ij,ij->i", self._patches, _patches(detail, places))
        likeness *= is_found.ravel() * (likeness > _LEAST_LIKENESS)
        return (places.astype(np.float64) + 0.5) * self._factor + 0.5, likeness

    def _from_pixels(self, uv: Floats) -> NDArray[np.float32]:
        return np.asarray((uv - 0.5) / self._factor - 0.5, np.float32)


class Landmarks:
    """The landmarks of a reference picture, and what has been learnt of each."""

    def __init__(self, lens: Lens, reference: Grey) -> None:
        self._lens, self._reference = lens, reference
        self._factor = 4 if min(reference.shape) >= 400 else 2
        detail = _detail(reference)
        uv = _corners(detail, _scene_mask(reference)).astype(np.float64) + 1
        rays = unit_rays(lens, uv)
        has_ray = np.isfinite(rays[:, 0])
        uv, self._rays = uv[has_ray], rays[has_ray]
        self._times_near, self._times_sought = np.full(len(uv), 0.5), np.ones(len(uv))
        self._times_lost, self._frames = np.zeros(len(uv)), 0
        self._last = np.eye(3)
        self.are_enough = len(uv) >= _FEWEST_AGREEING
        if self.are_enough:
            self._fine = _Scale(detail, 1, uv, 0)
            self._coarse = _Scale(_detail(_shrunk(reference, self._factor)), self._factor, uv, 1)

    @property
    def _trust(self) -> Floats:
        return np.asarray((self._times_near / self._times_sought) ** 2)

    def turn_of(self, frame: Grey) -> Turn | None:
        """Return a frame's turn from the reference, or None if that is in any doubt."""
        if not self.are_enough:
            return None
        detail, turns = _detail(frame), []
        for guess in self._guesses(frame):
            uv, likeness = self._fine.find(detail, self._expected(guess))
            if turn := self._fitted(uv, likeness):
                turns.append(turn)
                if turn.is_well_supported:
                    break
        if not turns:
            return None
        best = max(turns, key=lambda turn: turn.support)
        for other in turns:
            is_other = not (other.is_near & best.is_near).sum() > other.is_near.sum() / 2
            if is_other and other.support > _RIVAL_SHARE * best.support:
                return None
        self._learn(best)
        return best

    def _learn(self, turn: Turn) -> None:
        self._last = turn.rotation
        in_view = self._lens.is_in_frame(*self._expected(turn.rotation).T)
        self._times_lost += in_view & ~turn.is_near
        self._frames += 1
        self._times_near[in_view] = (_MEMORY * self._times_near + turn.is_near)[in_view]
        self._times_sought[in_view] = _MEMORY * self._times_sought[in_view] + 1

    def _expected(self, rotation: Floats) -> Floats:
        return pixels_of(self._lens, self._rays @ rotation.T)

    def _guesses(self, frame: Grey) -> Iterator[Floats]:
        """Yield rough turns, the cheapest first: from a small picture, the last, and a search."""
        small = _detail(_shrunk(frame, self._factor))
        uv, likeness = self._coarse.find(small, self._expected(self._last))
        weights = likeness * self._trust
        yield from self._rough(self._rays[weights > 0], uv[weights > 0], weights[weights > 0])
        yield self._last
        (before, known), (after, seen) = self._reference_keypoints, _keypoints(frame)
        if min(len(before), len(after)) >= _FEWEST_AGREEING:
            pairs = cv2.BFMatcher().knnMatch(known, seen, 2)
            sure = [(a.queryIdx, a.trainIdx) for a, b in pairs if a.distance < 0.8 * b.distance]
            ours, theirs = np.array(sure, int).reshape(-1, 2).T
            yield from self._rough(
                unit_rays(self._lens, before[ours]), after[theirs], np.ones(len(sure))
            )

    @cached_property
    def _reference_keypoints(self) -> tuple[Floats, NDArray[Any]]:
        return _keypoints(self._reference)

    def _rough(self, before: Floats, uv: Floats, weights: Floats) -> Iterator[Floats]:
        after = unit_rays(self._lens, uv)
        usable = np.isfinite(before + after).all(axis=1)
        if np.count_nonzero(usable) >= _FEWEST_AGREEING // 2:
            yield _consensus(before[usable], after[usable], weights[usable], 2 / self._lens.fx)[0]

    def _fitted(self, uv: Floats, likeness: Floats) -> Turn | None:
        lens, found = self._lens, np.flatnonzero(likeness)
        after = unit_rays(lens, uv[found])
        has_ray = np.isfinite(after[:, 0])
        found, after = found[has_ray], after[has_ray]
        if found.size < _FEWEST_AGREEING:
            return None
        before, trust = self._rays[found], self._trust[found]
        weights = trust * likeness[found] ** 4
        rotation, has_rival = _consensus(before, after, weights, _AGREE_PX / lens.fx)
        for _ in range(6):
            misses_px = np.linalg.norm(before @ rotation.T - after, axis=1) * lens.fx
            close_px = misses_px[misses_px < 2 * _AGREE_PX]
            scale_px = max(2 * float(np.median(close_px)), 0.2) if close_px.size else _AGREE_PX
            rotation = _best_rotation(
                before, after, weights / (1 + (misses_px / scale_px) ** 2) ** 2
            )
        misses_px = np.nan_to_num(np.hypot(*(self._expected(rotation) - uv)[found].T), nan=np.inf)
        agrees = misses_px < max(2 * scale_px, _AGREE_PX)
        if has_rival or np.count_nonzero(agrees) < _FEWEST_AGREEING:
            return None
        rms_px = float(np.sqrt(np.average(misses_px[agrees] ** 2, weights=weights[agrees])))
        if max(rms_px, 0.2) * _leverage(lens, before[agrees]) > _MOST_DOUBT_PX:
            return None
        is_near = np.zeros(len(uv), bool)
        is_near[found] = misses_px < _NEAR_PX
        is_fixed = (trust > 0.5) & (self._times_lost[found] <= 0.1 * self._frames)
        is_sure = is_fixed & (likeness[found] > 0.8) & (misses_px < 4 * _NEAR_PX)
        parallax_px = float(np.percentile(misses_px[is_sure], 85)) if is_sure.any() else 0.0
        support = float(trust[agrees].sum() / self._trust.sum())
        return Turn(rotation, rms_px, parallax_px, support, is_near)


def _keypoints(grey: Grey) -> tuple[Floats, NDArray[Any]]:
    factor = max(grey.shape) // _SEARCH_SIDE + 1
    points, descriptors = cv2.SIFT.create(2000).detectAndCompute(_shrunk(grey, factor), None)
    places = np.array([point.pt for point in points]).reshape(-1, 2)
    return (places + 0.5) * factor + 0.5, descriptors


def _best_rotation(before: Floats, after: Floats, weights: Floats) -> Floats:
    """Return the rotation that takes rays nearest to others. There may be many sets at once."""
    left, _, right = np.linalg.svd(np.einsum("...n,...ni,...nj->...ij", weights, after, before))
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return np.asarray(left @ right)


def _consensus(before: Floats, after: Floats, weights: Floats, close: float) -> tuple[Floats, bool]:
    """Return the rotation with most weight, and whether quite another has nearly as much."""
    pairs = np.random.default_rng(0).choice(len(before), (_TRIES, 2), p=weights / weights.sum())
    rotations = _best_rotation(before[pairs], after[pairs], np.ones(pairs.shape))
    products = (after[:, :, None] * before[:, None, :]).reshape(-1, 9)
    squared_misses = (2 - 2 * np.einsum("ti,ni->tn", rotations.reshape(-1, 9), products)) / close**2
    votes = weights * np.exp(-squared_misses.clip(0, 50))
    best = votes.sum(axis=1).argmax()
    is_far = squared_misses[best] > (_NEAR_PX / _AGREE_PX) ** 2
    return rotations[best], votes[:, is_far].sum(axis=1).max() > _RIVAL_SHARE * votes[best].sum()


def _leverage(lens: Lens, rays: Floats) -> float:
    """Return the worst error in the frame that one unit of error in each of these rays causes."""
    covariance = np.linalg.pinv(len(rays) * np.eye(3) - rays.T @ rays, rcond=1e-12)
    corners = unit_rays(lens, frame_pixels(lens))
    along = np.einsum("ni,ij,nj->n", corners, covariance, corners)
    return float(np.sqrt(np.nanmax(np.trace(covariance) - along)))
