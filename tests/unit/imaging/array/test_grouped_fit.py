"""The fit of averaged groups, against dense generalised least squares."""

import numpy as np
import pytest

from pixelyard.imaging.array.ramp_fit import Averaging, fit_ramps


@pytest.mark.parametrize("rate", [0.01, 3, 5000])
@pytest.mark.parametrize(("frames", "drops"), [(2, 0), (8, 2), (4, 30)])
def test_the_variance_is_that_of_the_groups_true_covariance(rate, frames, drops):
    groups, frame_s, read_variance, gain = 6, 1.5, 30.0, 2.0
    times = (np.arange(groups)[:, None] * (frames + drops) + np.arange(1, frames + 1)) * frame_s
    each = times.ravel()
    covariance = np.minimum.outer(each, each) * rate / gain + read_variance * np.eye(each.size)
    differences = np.diff(np.kron(np.eye(groups), np.full(frames, 1 / frames)), axis=0)
    weights = np.linalg.solve(differences @ covariance @ differences.T, differences @ each)
    information = weights @ differences @ each

    noise = np.random.default_rng(1).normal(0, 1e-3 * rate, each.size)
    means = (rate * each + noise).reshape(groups, frames).mean(axis=1)
    fitted = fit_ramps(
        means[:, None],
        times.mean(axis=1),
        np.arange(groups) == 0,
        np.float32([read_variance / frames]),
        np.float32([gain]),
        Averaging.of_times(times[0]).smear_s,
    )
    assert fitted.variance[0] == pytest.approx(1 / information, rel=1e-3)
    assert fitted.slope[0] == pytest.approx(weights @ np.diff(means) / information, rel=1e-6)
