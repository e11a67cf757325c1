"""A lens: from a ray's slopes to its pixel, and back."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
_MOST_STEPS = 100
_MOST_HALVINGS = 30
_CLOSE_ENOUGH = 1e-12
_CONVERGED = 1e-9


@dataclass(frozen=True)
class Lens:
    """The CIRN toolbox's eleven intrinsics. The centre of the top left pixel is (1, 1).

    A ray is (x, y): how far right and down it goes for each unit forward.
    Where its file gives no frame size, the guess puts the principal point in the middle.
    """

    width: int
    height: int
    centre_u: float
    centre_v: float
    fx: float
    fy: float
    d1: float = 0.0
    d2: float = 0.0
    d3: float = 0.0
    t1: float = 0.0
    t2: float = 0.0
    skew: float = 0.0
    is_size_guessed: bool = False
    notes: tuple[str, ...] = field(default=(), compare=False)  # how it differs from its file

    @cached_property
    def fold_radius(self) -> float:
        """The radius at which the polynomial turns back.

        Beyond it, far-off rays would be put in the picture.
        """
        roots = np.roots([7 * self.d3, 5 * self.d2, 3 * self.d1, 1])
        squares = [root.real for root in roots if abs(root.imag) < 1e-12 and root.real > 0]
        return math.sqrt(min(squares, default=math.inf))

    def to_pixels(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return the U and V of rays, with the distortion."""
        xd, yd = self._distorted(x, y)
        return self.centre_u + self.fx * xd + self.skew * yd, self.centre_v + self.fy * yd

    def to_rays(self, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        """Return each pixel's ray, by Newton's method. NaN where no unfolded ray reaches it."""
        yd = (v - self.centre_v) / self.fy
        xd = (u - self.centre_u - self.skew * yd) / self.fx
        x, y = np.zeros_like(xd), np.zeros_like(yd)
        error = np.hypot(xd, yd)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                (going,) = np.nonzero(error > _CLOSE_ENOUGH)
                earlier = error[going]
                x[going], y[going], error[going] = self._step(
                    x[going], y[going], xd[going], yd[going]
                )
                if not (error[going] < earlier).any():
                    break
        is_found = error < _CONVERGED
        return np.where(is_found, x, np.nan), np.where(is_found, y, np.nan)

    def is_unfolded(self, x: Floats, y: Floats) -> NDArray[np.bool_]:
        """Whether the model is still one to one out to this ray."""
        xx, xy, yy = self._slopes(x, y)
        return (np.hypot(x, y) < self.fold_radius) & (xx * yy > xy * xy) & (xx > 0)

    def is_in_frame(self, u: Floats, v: Floats) -> NDArray[np.bool_]:
        """Whether pixels are in the frame, less its last column and row, as in the toolbox."""
        return (u >= 0.5) & (u < self.width - 0.5) & (v >= 0.5) & (v < self.height - 0.5)

    def _distorted(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        square = x * x + y * y
        radial = 1 + square * (self.d1 + square * (self.d2 + square * self.d3))
        xd = radial * x + 2 * self.t1 * x * y + self.t2 * (square + 2 * x * x)
        yd = radial * y + 2 * self.t2 * x * y + self.t1 * (square + 2 * y * y)
        return xd, yd

    def _slopes(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the distortion's Jacobian, which is symmetric."""
        square = x * x + y * y
        radial = 1 + square * (self.d1 + square * (self.d2 + square * self.d3))
        growth = 2 * (self.d1 + square * (2 * self.d2 + 3 * square * self.d3))
        xx = radial + growth * x * x + 2 * self.t1 * y + 6 * self.t2 * x
        xy = growth * x * y + 2 * self.t1 * x + 2 * self.t2 * y
        yy = radial + growth * y * y + 6 * self.t1 * y + 2 * self.t2 * x
        return xx, xy, yy

    def _step(self, x: Floats, y: Floats, xd: Floats, yd: Floats) -> tuple[Floats, Floats, Floats]:
        """Take one step of Newton's method, and return the new rays and their errors.

        The step is halved until it comes closer and stays unfolded.
        """
        at_x, at_y = self._distorted(x, y)
        error = np.hypot(xd - at_x, yd - at_y)
        xx, xy, yy = self._slopes(x, y)
        determinant = xx * yy - xy * xy
        dx = (yy * (xd - at_x) - xy * (yd - at_y)) / determinant
        dy = (xx * (yd - at_y) - xy * (xd - at_x)) / determinant
        waiting = np.arange(x.size)
        for halvings in range(_MOST_HALVINGS):
            new_x = x[waiting] + dx[waiting] / 2**halvings
            new_y = y[waiting] + dy[waiting] / 2**halvings
            at_x, at_y = self._distorted(new_x, new_y)
            new_error = np.hypot(xd[waiting] - at_x, yd[waiting] - at_y)
            is_better = (new_error < error[waiting]) & self.is_unfolded(new_x, new_y)
            taken = waiting[is_better]
            x[taken], y[taken] = new_x[is_better], new_y[is_better]
            error[taken] = new_error[is_better]
            waiting = waiting[~is_better]
            if not waiting.size:
                break
        return x, y, error


def with_fourth_term(lens: Lens, d4: float) -> tuple[Lens, float]:
    """Fit three radial terms to the lens's and a fourth. Also return the worst error, in pixels."""
    reach_u = max(lens.centre_u, lens.width - lens.centre_u) / lens.fx
    reach_v = max(lens.centre_v, lens.height - lens.centre_v) / lens.fy
    corner = math.hypot(reach_u, reach_v)
    radii = np.linspace(0, 2 * corner, 800)
    powers = radii[:, None] ** np.array([3, 5, 7, 9])
    shifts = powers @ (lens.d1, lens.d2, lens.d3, d4)
    is_in_frame = np.logical_and.accumulate(
        (radii + shifts <= corner) & (np.gradient(radii + shifts) > 0)
    )
    powers, shifts = powers[is_in_frame, :3], shifts[is_in_frame]
    terms = np.linalg.lstsq(powers, shifts)[0]
    d1, d2, d3 = terms.tolist()
    return replace(lens, d1=d1, d2=d2, d3=d3), float(
        np.abs(powers @ terms - shifts).max(initial=0)
    ) * lens.fx
