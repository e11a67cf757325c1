import numpy as np
import pytest

from pixelyard.drivers.cameras.rtsp.stream_clock import StreamClock

FPS = 10
WRAP_S = 2**32 / 90000
OPENING = 3 * FPS


def errors_s(delays_s, stream_s):
    """Of each picture's time as it is first known to be settled, or 2 s after it arrived."""
    taken_s = 5000 + np.arange(len(delays_s)) / FPS
    clock, held, errors = StreamClock(WRAP_S), [], []
    for taken, arrived, stamp in zip(
        taken_s, np.maximum.accumulate(taken_s + delays_s), stream_s % WRAP_S, strict=True
    ):
        held.append((clock.place(stamp, arrived), taken, arrived))
        while held and (held[0][0].timeline.is_settled or arrived - held[0][2] > 2):
            time, truly_s, _ = held.pop(0)
            errors.append(time.host_s - truly_s)
    return np.abs(errors), clock


def rough_network(chance, count):
    """Jitter, stalls of up to 2.5 s, bursts, and half a minute's congestion."""
    delays_s = chance.exponential(0.02, count)
    delays_s[chance.integers(100, count, 12)] += chance.uniform(0.2, 2.5, 12)
    delays_s[1000:1500] += (9 - np.arange(500) % 10) / FPS
    delays_s[2000:2300] += 0.3
    return delays_s


@pytest.mark.parametrize("drift", [0, 100e-6, -100e-6, 500e-6, -500e-6])
@pytest.mark.parametrize("seed", range(4))
def test_times_hold_through_a_rough_network_drift_and_the_wrap(seed, drift):
    delays_s = rough_network(np.random.default_rng(seed), 4000)
    delays_s[0] += 2  # the backlog at opening
    errors, clock = errors_s(delays_s, WRAP_S - 100 + np.arange(4000) / FPS * (1 - drift))
    assert errors[OPENING:].max() < 0.02
    assert clock.jumps == 0


@pytest.mark.parametrize("drift", [0.001, 0.04, 0.6, -0.001, -0.04])
def test_timestamps_counted_at_the_wrong_rate_are_followed(drift):
    delays_s = np.random.default_rng(0).exponential(0.002, 2000)
    errors, _ = errors_s(delays_s, np.arange(2000) / FPS * (1 - drift))
    assert errors[20 * FPS :].max() < 0.02


@pytest.mark.parametrize("jump_s", [-3600, -0.25, 0.25, 7, 3600])
def test_a_jump_shifts_no_time(jump_s):
    stream_s = 4000 + np.arange(300) / FPS
    stream_s[153:] += jump_s
    errors, clock = errors_s((4 - np.arange(300) % 5) / FPS, stream_s)
    assert errors.max() < 0.002
    assert clock.jumps == 1


def test_a_backlog_that_drains_slowly_is_not_settled_until_it_has():
    clock = StreamClock()
    for number in range(100):
        arrived_s = max(number / FPS, 3 + number / FPS / 2)
        time = clock.place(number / FPS, arrived_s)
        assert not time.timeline.is_settled or time.host_s == pytest.approx(number / FPS, abs=0.001)
    assert time.timeline.is_settled


def test_lost_pictures_and_reordered_ones_are_no_jump():
    clock = StreamClock()
    for number in [0, 3, 1, 2, 6, 4, 5, 60, 58, 59]:
        time = clock.place(number / FPS, 7 + -(-number // 3) * 3 / FPS, reorder_s=1)
        assert time.host_s == pytest.approx(7 + number / FPS, abs=0.002)
    assert clock.jumps == 0
