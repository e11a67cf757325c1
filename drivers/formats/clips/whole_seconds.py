"""Times for photographs that are dated in whole seconds, and taken more often than that."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_LAST_MOMENT_S = 0.999


def spread_within_seconds(dates_s: list[float]) -> list[float]:
    """Give each photograph a time of its own, in the second of its date.

    They come in the order of their names, which may have begun again when a counter passed 9999.
    """
    dates = np.array(dates_s)
    first = int(np.argmin(dates - np.roll(dates, 1)))  # where the dates go back most
    by_counter = np.roll(np.arange(len(dates)), -first)
    order = by_counter[np.argsort(dates[by_counter], kind="stable")]
    runs = np.split(dates[order], np.flatnonzero(np.diff(dates[order]) > 1) + 1)
    times = np.empty(len(dates))
    times[order] = np.concatenate([run[0] + _spread(run - run[0]) for run in runs])
    return list(map(float, times))


def _spread(seconds: Floats) -> Floats:
    """Space a run at one rate, if that keeps each in its second; or else second by second."""
    numbers = np.arange(len(seconds))
    dates, firsts, counts = np.unique(seconds, return_index=True, return_counts=True)
    if len(dates) > 1:
        step_s = 1 / counts.max()
        if len(dates) > 2:
            step_s = (dates[-1] - dates[1]) / (firsts[-1] - firsts[1])
        even: Floats = (numbers - firsts[1]) * step_s + dates[1]
        even += max((seconds - even).max(), 0)
        if (even - seconds).max() <= _LAST_MOMENT_S:
            return even
    by_second: Floats = seconds + (numbers - firsts.repeat(counts)) / counts.repeat(counts)
    return by_second
