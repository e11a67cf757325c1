"""Each correction against a plain NumPy formula."""

import numpy as np
import pytest

from pixelyard.imaging.array.corrections import DetectorCalibration, ReadCorrections
from pixelyard.imaging.array.readout import decoded, readout_map
from pixelyard.protocol.array.detector import Detector, ScanArea

DETECTOR = Detector("plain", 64, 48, outputs=4, order="alternating", reference_border=4)
FALLING = Detector("plain", 64, 48, counts="fall")
EVERY_STEP = ("outputs", "odd_even", "rows")


@pytest.fixture
def random():
    return np.random.default_rng(3)


@pytest.fixture
def scene(random):
    return np.pad(random.integers(0, 9000, (40, 56)), 4).astype(float)


def prepare(detector=DETECTOR, boxes=(), saturation_adu=65535.0, **keys):
    indices = readout_map(ScanArea(detector, boxes))
    calibration = DetectorCalibration(
        detector, 1.0, 10.0, saturation_adu, correction_cards=["some card"], **keys
    )
    return ReadCorrections(calibration, indices), indices


def corrected(image, **keys):
    corrections, indices = prepare(**keys)
    scan = image.ravel()[indices]
    scan.flags.writeable = False
    return decoded(corrections.corrected(scan), indices, image.shape)


def drifts(random):
    return {
        "outputs": random.normal(0, 50, 4).repeat(16),
        "odd_even": np.tile(random.normal(0, 50, 2), 32),
        "rows": random.normal(0, 50, (48, 1)),
    }


@pytest.mark.parametrize("step", EVERY_STEP)
def test_each_reference_step_removes_its_own_drift_and_no_other(random, scene, step):
    for name, drift in drifts(random).items():
        error = corrected(scene + 1000 + drift, reference_steps=(step,)) - scene
        assert (abs(error).max() < 1e-6) == (name == step)


def test_all_reference_steps_together(random, scene):
    read = scene + 1000 + sum(drifts(random).values())
    np.testing.assert_allclose(corrected(read, reference_steps=EVERY_STEP), scene, atol=1e-6)


def test_a_hot_or_masked_reference_pixel_moves_no_level(scene):
    read, mask = scene + 1000, np.zeros(scene.shape, bool)
    read[1, 20] = read[20, 1] = read[30, :3] = 60_000
    mask[30, :3] = True
    result = corrected(read, reference_steps=EVERY_STEP, bad_pixels=mask)
    assert (result[4:-4, 4:-4] == scene[4:-4, 4:-4]).all()


def test_row_levels_are_smoothed(random, scene):
    levels = random.normal(0, 50, 48)
    result = corrected(
        scene + levels[:, None], reference_steps=("rows",), reference_smoothing_rows=5
    )
    smoothed = [levels[max(row - 2, 0) : row + 3].mean() for row in range(48)]
    np.testing.assert_allclose(result, scene + (levels - smoothed)[:, None], atol=1e-6)


def test_a_subarray_goes_without_the_steps_that_it_has_no_references_for():
    corrections, _ = prepare(boxes=((0, 20, 64, 8),), reference_steps=EVERY_STEP)
    assert corrections.skipped == ["outputs", "odd_even"]
    assert [card.value for card in corrections.cards[1:]] == ["rows", 1]


@pytest.mark.parametrize("is_map", [False, True])
def test_linearity_is_the_polynomial_of_the_signal_above_the_bias(random, scene, is_map):
    terms = np.array([3, 1, 2e-6, -1e-11])
    bias = 500.0
    if is_map:
        terms = terms[:, None, None] * random.uniform(0.5, 1.5, (4, 48, 64))
        bias = random.integers(0, 500, scene.shape).astype(np.float32)
    result = corrected((scene + bias).astype(np.uint16), linearity=terms, bias_adu=bias)
    expected = np.polynomial.polynomial.polyval(scene, terms, tensor=False)
    np.testing.assert_allclose(result, expected, rtol=1e-6)


def test_masked_pixels_are_nan(random, scene):
    mask = random.random(scene.shape) < 0.1
    np.testing.assert_array_equal(corrected(scene, bad_pixels=mask), np.where(mask, np.nan, scene))


def test_falling_counts_are_turned_over(scene):
    assert (corrected(65535 - scene, detector=FALLING) == scene).all()
    assert (corrected(30_000 - scene, detector=FALLING, bias_adu=30_000.0) == scene).all()


@pytest.mark.parametrize("detector", [DETECTOR, FALLING])
def test_saturation_is_judged_on_the_raw_read(random, scene, detector):
    levels = random.integers(0, 9000, scene.shape).astype(np.float32)
    corrections, indices = prepare(detector, saturation_adu=levels, bias_adu=2000.0)
    scan = scene.ravel()[indices]
    is_saturated = np.isposinf(corrections.for_ramp(scan, corrections.corrected(scan)))
    expected = scene <= levels if detector is FALLING else scene >= levels
    assert (decoded(is_saturated, indices, scene.shape) == expected).all()


@pytest.mark.parametrize("dtype", ["u2", "i4", "f4"])
@pytest.mark.parametrize("has_map", [False, True])
def test_a_block_of_raw_scans_is_marked_as_each_scan_would_be(random, dtype, has_map):
    level = random.uniform(0, 9000, DETECTOR.shape).astype("f4") if has_map else 4000.5
    indices = readout_map(ScanArea(DETECTOR, ()))
    corrections = ReadCorrections(DetectorCalibration(DETECTOR, 1.0, 10.0, level), indices)
    scans, pixels = random.integers(0, 9000, (3, indices.size)).astype(dtype), slice(100, 900)
    whole = np.array([corrections.for_ramp(scan, scan) for scan in scans])
    assert np.isinf(whole).any()
    assert (
        corrections.block_for_ramp(scans[:, pixels], pixels).tobytes() == whole[:, pixels].tobytes()
    )
