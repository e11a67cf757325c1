"""Estimating an array's read noise from its own reads."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_SIGMA_PER_MAD = 1.4826
_ROUNDING_CDS_ADU = (2 / 12) ** 0.5


def estimated_cds_noise_adu(reads: list[NDArray[Any]], times_s: NDArray[np.float64]) -> float:
    """Estimate the CDS noise from two or three successive reads.

    It includes their photon noise, so it errs high. With three, each pixel's own rate is taken out.
    With two, the scene counts as noise too.
    """
    steps = np.diff(np.array(reads, np.float64), axis=0)
    residuals, cds_per_residual = steps[0], 1.0
    if len(steps) > 1:
        intervals_s = np.diff(times_s)
        ratio = intervals_s[1] / intervals_s[0]
        residuals = steps[1] - ratio * steps[0]
        cds_per_residual = (1 + ratio + ratio**2) ** -0.5
    residuals = residuals[np.isfinite(residuals)]
    if not residuals.size:
        return _ROUNDING_CDS_ADU
    scatter = _SIGMA_PER_MAD * np.median(abs(residuals - np.median(residuals)))
    return float(scatter * cds_per_residual) or _ROUNDING_CDS_ADU
