"""Up-the-ramp sampling: a least-squares slope for each pixel, fitted as the reads arrive.

A reset or a cosmic-ray jump ends a segment of the ramp. All of a pixel's segments share one
slope and each has its own offset. Only running sums are kept, so memory does not depend on the
number of reads.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pixelyard.imaging.kernels import kernel

SATURATED = 1
JUMP = 2
NO_SLOPE = 4
JUMP_SIGMA = 5.0

# Each pixel's state. The open segment: reads, first and last time, last value, and sums about
# its first time. The closed ones: centred sums, photon-noise weight, and the accepted rises.
_N, _T0, _T1, _Y1, _ST, _SY, _STT, _STY, _XX, _XY, _SHOT, _RISE, _SPAN = range(13)
_BLOCKED = 128  # saturated since the last reset


@kernel
def _close(state: NDArray[np.float64]) -> None:
    n = state[_N]
    if n >= 2:
        xx = state[_STT] - state[_ST] ** 2 / n
        state[_XX] += xx
        state[_XY] += state[_STY] - state[_ST] * state[_SY] / n
        # The photon variance of a slope through n even reads over a span T, per unit of rate.
        state[_SHOT] += xx * xx * 1.2 * (n * n + 1) / (n * (n + 1) * (state[_T1] - state[_T0]))
    state[_N] = state[_ST] = state[_SY] = state[_STT] = state[_STY] = 0.0


@kernel
def add_read(
    states: NDArray[np.float64],
    flags: NDArray[np.uint8],
    read: NDArray[np.uint16],
    time_s: float,
    first: bool,
    read_variance: float,
    gain: float,
    saturation: int,
) -> None:
    for i in range(read.size):
        state, value = states[i], float(read[i])
        if first:
            _close(state)
            flags[i] &= _BLOCKED - 1
        if read[i] >= saturation:
            flags[i] |= SATURATED | _BLOCKED
        if flags[i] & _BLOCKED:
            continue
        if state[_N] > 0:
            rise, span = value - state[_Y1], time_s - state[_T1]
            excess = 0.0
            if state[_SPAN] > 0:
                ratio = span / state[_SPAN]
                expected = state[_RISE] * ratio
                shot = max(min(expected, rise), 0.0) / gain
                spread = 2 * read_variance * (1 + ratio + ratio * ratio) + shot * (1 + ratio)
                excess = (rise - expected) / math.sqrt(spread)
            if excess > JUMP_SIGMA:
                flags[i] |= JUMP
                _close(state)
            else:
                if excess < -JUMP_SIGMA and state[_N] == 2 and state[_XX] == 0:
                    # The only rise so far, which nothing could be checked against, was the jump.
                    flags[i] |= JUMP
                    state[_N], state[_T0], state[_SY] = 1.0, state[_T1], state[_Y1]
                    state[_ST] = state[_STT] = state[_STY] = state[_RISE] = state[_SPAN] = 0.0
                state[_RISE] += rise
                state[_SPAN] += span
        if state[_N] == 0:
            state[_T0] = time_s
        t = time_s - state[_T0]
        state[_N] += 1
        state[_ST] += t
        state[_SY] += value
        state[_STT] += t * t
        state[_STY] += t * value
        state[_T1], state[_Y1] = time_s, value


@kernel
def _finish(
    states: NDArray[np.float64],
    flags: NDArray[np.uint8],
    slope: NDArray[np.float32],
    variance: NDArray[np.float32],
    read_variance: float,
    gain: float,
) -> None:
    for i in range(flags.size):
        state = states[i]
        _close(state)
        flags[i] &= _BLOCKED - 1
        if state[_XX] > 0:
            rate = state[_XY] / state[_XX]
            slope[i] = rate
            shot = max(rate, 0.0) / gain * state[_SHOT] / state[_XX]
            variance[i] = (read_variance + shot) / state[_XX]
        else:
            flags[i] |= NO_SLOPE
            slope[i] = variance[i] = np.nan


class RampFit:
    """`cds_noise_e` is the noise of a pair of reads; `gain` is electrons per ADU."""

    def __init__(self, pixels: int, cds_noise_e: float, gain: float, saturation_adu: int) -> None:
        self._states = np.zeros((pixels, _SPAN + 1))
        self._flags = np.zeros(pixels, np.uint8)
        self._noise = ((cds_noise_e / gain) ** 2 / 2, float(gain))
        self._saturation_adu = saturation_adu

    def add(self, read: NDArray[np.uint16], since_reset_s: float, first: bool) -> None:
        add_read(
            self._states,
            self._flags,
            read,
            since_reset_s,
            first,
            *self._noise,
            self._saturation_adu,
        )

    def result(self) -> tuple[NDArray[np.float32], NDArray[np.float32], NDArray[np.uint8]]:
        """The slope in ADU/s, its variance, and the quality bits."""
        slope, variance = np.empty((2, self._flags.size), np.float32)
        _finish(self._states, self._flags, slope, variance, *self._noise)
        return slope, variance, self._flags


def warm() -> None:
    fit = RampFit(1, 1.0, 1.0, 1)
    fit.add(np.zeros(1, np.uint16), 0.0, True)
    fit.result()
