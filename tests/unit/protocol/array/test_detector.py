import pytest

from pixelyard.protocol.array.detector import ALADDIN3, H2RG, DetectorConfig, choose_detector
from pixelyard.protocol.errors import CommandError, ConfigError


def test_the_default_is_the_aladdin_unless_the_reads_are_of_another_size():
    assert choose_detector(None) == choose_detector(None, (1024, 1024)) == ALADDIN3
    other = choose_detector(None, (30, 40))
    assert (other.name, other.width, other.height) == ("plain", 40, 30)


def test_a_table_changes_only_what_it_names():
    h1rg = choose_detector(DetectorConfig("h2rg", width=1024, height=1024, outputs=16))
    assert (h1rg.shape, h1rg.outputs, h1rg.reference_border) == ((1024, 1024), 16, 4)


@pytest.mark.parametrize(
    ("given", "shape", "cause"),
    [
        ("plain", None, "needs its size"),
        ("h2rg", (1024, 1024), "the reads are 1024x1024, and the detector h2rg is 2048x2048"),
        (None, (4097, 8), "past the limit"),
        (DetectorConfig(outputs=3), (8, 8), "3 outputs cannot share 8 columns"),
        (DetectorConfig(order="quadrants"), (8, 8), "four quadrants"),
        (DetectorConfig(order="quadrants", outputs=4), (7, 8), "does not divide"),
        (DetectorConfig(reference_border=4), (8, 80), "leaves nothing"),
    ],
)
def test_impossible_detectors_are_refused(given, shape, cause):
    with pytest.raises(ConfigError, match=cause):
        choose_detector(given, shape)


def test_subarray_rules_are_the_detectors_own():
    H2RG.check_subarrays([(2047, 2047, 1, 1)])
    with pytest.raises(CommandError, match="below the minimum of 8x16"):
        ALADDIN3.check_subarrays([(0, 0, 8, 15)])
    with pytest.raises(CommandError, match="reaches past 2048x2048"):
        H2RG.check_subarrays([(2047, 0, 2, 1)])
