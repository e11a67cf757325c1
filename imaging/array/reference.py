"""Taking the electronics' drift out of a read, by the reference pixels around its edge.

Reference pixels see no light, so whatever moves them has moved the others too. The top and bottom
rows give the level of each output, and of its odd and even columns. The side columns then give
the level of each row.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.array.readout import output_numbers
from pixelyard.imaging.kernels import kernel
from pixelyard.protocol.array.detector import Detector
from pixelyard.protocol.config.system import ReferenceStep

_TRIMMED_SHARE = 8  # an eighth of the values at each end, so that a hot pixel moves no level
_BLOCK_PIXELS = 512


@kernel
def _trimmed_means(values: NDArray[Any], starts: NDArray[np.int64]) -> NDArray[np.float64]:
    """Return the level of each run of `values`, from its finite ones. NaN if it has none."""
    levels = np.full(starts.size - 1, np.nan)
    for group in range(levels.size):
        run = values[starts[group] : starts[group + 1]].astype(np.float64)
        ordered = np.sort(run[np.isfinite(run)])
        if ordered.size:
            trimmed = (ordered.size + _TRIMMED_SHARE // 2) // _TRIMMED_SHARE
            levels[group] = ordered[trimmed : ordered.size - trimmed].mean()
    return levels


@kernel
def _subtract_levels(
    scan: NDArray[Any], groups: NDArray[np.uint16], levels: NDArray[np.float64]
) -> None:
    """Subtract from each pixel its group's level, in place.

    A whole block of one group, such as part of a row, needs no look-up for each pixel.
    """
    for start in range(0, scan.size, _BLOCK_PIXELS):
        block = scan[start : start + _BLOCK_PIXELS]
        its_groups = groups[start : start + _BLOCK_PIXELS]
        differences = np.uint16(0)
        for i in range(block.size):
            differences |= its_groups[i] ^ its_groups[0]
        if differences:
            for i in range(block.size):
                block[i] -= levels[its_groups[i]]
        else:
            level = levels[its_groups[0]]
            for i in range(block.size):
                block[i] -= level


class _PixelGroups:
    """A division of a scan's pixels into groups that drift together, each with its references.

    A mask that marks most of the references says only that they see no light, and is ignored.
    """

    def __init__(
        self, groups: NDArray[Any], is_reference: NDArray[np.bool_], is_bad: NDArray[np.bool_]
    ) -> None:
        self._groups = groups.astype(np.uint16)
        sizes = np.bincount(groups)
        all_counts = np.bincount(groups[is_reference], minlength=sizes.size)
        self.all_have_references = bool(all_counts[sizes > 0].all())
        references = np.flatnonzero(is_reference & ~is_bad)
        if 2 * references.size < all_counts.sum():
            references = np.flatnonzero(is_reference)
        counts = np.bincount(groups[references], minlength=sizes.size)
        self._references = references[np.argsort(groups[references], kind="stable")]
        self._starts = np.concatenate([[0], np.cumsum(counts)])

    def levels(self, scan: NDArray[Any]) -> NDArray[np.float64]:
        """Return each group's level, which is NaN if it has no good reference."""
        return _trimmed_means(scan[self._references], self._starts)

    def subtract(self, scan: NDArray[Any], levels: NDArray[np.float64]) -> None:
        _subtract_levels(scan, self._groups, levels)


class ReferenceCorrection:
    """The reference-pixel correction for scans whose pixels are at `indices`.

    A step is made for the whole scan or not at all. `steps` are those for which the scan holds
    reference pixels, which a subarray may not.
    """

    def __init__(
        self,
        detector: Detector,
        indices: NDArray[np.int32],
        is_bad: NDArray[np.bool_],
        wanted: tuple[ReferenceStep, ...],
        smoothing_rows: int,
    ) -> None:
        self._smoothing_rows = smoothing_rows
        self._by_column: _PixelGroups | None = None
        self._by_row: _PixelGroups | None = None
        self.steps: list[ReferenceStep] = []
        y, x = np.divmod(indices, detector.width)
        left, right, bottom, top = detector.borders
        in_top_or_bottom = (y < bottom) | (y >= detector.height - top)
        at_a_side = (x < left) | (x >= detector.width - right)
        if detector.has_outputs_along_rows:  # rows and columns change parts
            y, x, in_top_or_bottom, at_a_side = x, y, at_a_side, in_top_or_bottom
        column_steps = [step for step in wanted if step != "rows"]
        if column_steps:
            groups = np.zeros(indices.size, np.int32)
            if "outputs" in wanted:
                groups += 2 * output_numbers(detector).ravel()[indices]
            if "odd_even" in wanted:
                groups += x % 2
            has_good = np.bincount(groups, in_top_or_bottom & ~is_bad) > 0
            # An output has no neighbour to go by, so masked references are better than none.
            by_column = _PixelGroups(groups, in_top_or_bottom, is_bad & has_good[groups])
            if by_column.all_have_references:
                self._by_column = by_column
                self.steps += column_steps
        if "rows" in wanted:
            by_row = _PixelGroups(y, at_a_side, is_bad)
            if by_row.all_have_references:
                self._by_row = by_row
                self.steps.append("rows")

    def apply(self, scan: NDArray[Any]) -> None:
        """Correct a floating-point scan in place."""
        if self._by_column:
            self._by_column.subtract(scan, self._by_column.levels(scan))
        if self._by_row:
            levels = _running_mean(self._by_row.levels(scan), self._smoothing_rows)
            self._by_row.subtract(scan, levels)


def _running_mean(levels: NDArray[np.float64], rows: int) -> NDArray[np.float64]:
    """Return the mean of the known levels among the `rows` that are centred on each.

    Where none of those is known, the nearest means are interpolated.
    """
    known = np.isfinite(levels)
    centred = slice(rows // 2, rows // 2 + levels.size)
    totals = np.convolve(np.where(known, levels, 0), np.ones(rows))[centred]
    counts = np.convolve(known, np.ones(rows))[centred]
    places = np.flatnonzero(counts)
    if not places.size:
        return levels
    return np.interp(np.arange(levels.size), places, totals[places] / counts[places])


def warm(one_pixel: NDArray[Any]) -> None:
    """Load the kernels for scans of the type of `one_pixel`, so that no read waits for them."""
    groups = _PixelGroups(np.zeros(1, np.int32), np.ones(1, bool), np.zeros(1, bool))
    groups.subtract(one_pixel, groups.levels(one_pixel))
