from dataclasses import replace

import pytest

from pixelyard.protocol.array.calibration_checks import CalibrationChecks, ImageFacts
from pixelyard.protocol.errors import CommandError

CDS = ImageFacts(
    "f.fits", "ADU", False, mode="arc_d", exposure_s=2.0, coadds=1, ndr=1, corrections={},
    boxes=frozenset([(0, 0, 64, 64)]), detector="h2rg", source="Array1", is_simulated=False,
)  # fmt: skip
SINGLE = replace(CDS, mode="arc_s")
RAMP = replace(CDS, mode="ramp", is_rate=True, ndr=5)
FOREIGN = ImageFacts("f.fits")


@pytest.mark.parametrize(
    ("image", "dark"),
    [
        *((image, dark) for image in (CDS, SINGLE, RAMP) for dark in (image, FOREIGN)),
        (RAMP, replace(RAMP, exposure_s=60.0, ndr=20, coadds=3)),
        (CDS, replace(CDS, exposure_s=2.004, corrections={"BIASCORR": "100"})),
        (SINGLE, replace(SINGLE, mode="stream")),
    ],
)
def test_a_dark_that_suits_leaves_no_trace(image, dark):
    checks = CalibrationChecks(image)
    assert (checks.check_dark(dark), checks.cards) == (1, [])


@pytest.mark.parametrize(
    ("image", "dark", "reason"),
    [
        (RAMP, CDS, "is in ADU, and the image in ADU/s; use one in ADU/s"),
        (CDS, RAMP, "is in ADU/s"),
        (CDS, replace(FOREIGN, unit="electron"), "is in electron"),
        (CDS, SINGLE, "reset level; use one taken in arc_d"),
        (SINGLE, CDS, "reset level; use one taken in arc_s"),
        (SINGLE, replace(SINGLE, coadds=2), "sums 2 co-adds, and the image 1"),
        (CDS, replace(CDS, had_dark=True), "dark subtracted already"),
        (CDS, replace(CDS, had_flat=True), "divided by a flat"),
        (CDS, replace(CDS, corrections={"INVERTED": "True"}), "INVERTED"),
        (SINGLE, replace(SINGLE, corrections={"BIASCORR": "9"}), "BIASCORR"),
        (replace(SINGLE, corrections={"REFCORR": "rows"}), SINGLE, "lacks .* reference"),
    ],
)
def test_a_dark_that_cannot_be_right_is_refused(image, dark, reason):
    with pytest.raises(CommandError, match=reason):
        CalibrationChecks(image).check_dark(dark)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"exposure_s": 4.0}, "of 4 s and the image of 2 s"),
        ({"coadds": 2}, "2 co-adds"),
        ({"ndr": 4}, "NDR 4"),
        ({"boxes": frozenset([(0, 0, 128, 128)])}, "other subarrays"),
        ({"detector": "plain"}, "from plain"),
        ({"source": "Array2"}, "from Array2"),
        ({"is_simulated": True}, "simulated"),
        ({"obstype": "FLAT"}, "OBSTYPE"),
        ({"clipped": 7}, "7 pixels clipped"),
        ({"is_cut_short": True}, "cut short"),
        ({"other_unit": "Jy"}, "Jy"),
        ({"corrections": {"LINCORR": "0 1"}}, "LINCORR"),
        ({"corrections": {"REFCORR": "rows"}}, "REFCORR"),
    ],
)
def test_a_doubtful_dark_is_one_warning_kept_for_the_header(change, words):
    checks = CalibrationChecks(CDS)
    checks.check_dark(replace(CDS, **change))
    (card,) = checks.cards
    assert (card.key, [card.value]) == ("CALWARN1", checks.warnings)
    assert words in card.value


def test_a_streams_mean_read_goes_once_for_each_coadd():
    checks = CalibrationChecks(replace(SINGLE, coadds=3, exposure_s=6.0))
    stream = replace(SINGLE, mode="stream")
    assert (checks.check_dark(stream), checks.warnings) == (3, [])
    with pytest.raises(CommandError, match="every buffer"):
        checks.check_dark(stream, fewest_coadds=2)


@pytest.mark.parametrize(
    ("image", "flat", "median", "dark", "multiple", "warnings"),
    [
        (CDS, CDS, 900, CDS, 1, 0),
        (CDS, FOREIGN, 900, FOREIGN, 1, 0),
        (CDS, replace(CDS, had_dark=True), 900, CDS, 0, 0),
        (CDS, CDS, 1.02, CDS, 0, 0),
        (CDS, replace(FOREIGN, is_ratio=True), 900, CDS, 0, 0),
        (CDS, replace(CDS, had_flat=True), 900, CDS, 0, 1),
        (CDS, replace(RAMP, exposure_s=9.0), 900, None, 0, 0),
        (CDS, SINGLE, 900, None, 0, 1),
        (CDS, replace(CDS, exposure_s=6.0), 900, CDS, 3, 1),
        (CDS, replace(FOREIGN, exposure_s=6.0), 900, CDS, 1, 1),
        (CDS, RAMP, 900, CDS, 0.5, 1),
        (RAMP, replace(CDS, exposure_s=6.0), 900, RAMP, 6, 1),
        (RAMP, replace(RAMP, exposure_s=6.0), 900, RAMP, 1, 0),
        (RAMP, replace(FOREIGN, is_rate=False), 900, RAMP, 0, 1),
        (SINGLE, replace(SINGLE, coadds=4, exposure_s=8.0), 900, SINGLE, 4, 1),
        (SINGLE, CDS, 900, FOREIGN, 0, 1),
        (SINGLE, replace(FOREIGN, had_bias=True), 900, SINGLE, 0, 1),
    ],
)
def test_how_much_dark_a_flat_loses(image, flat, median, dark, multiple, warnings):
    checks = CalibrationChecks(image)
    assert checks.check_flat(flat, median, dark) == multiple
    assert len(checks.warnings) == warnings


def test_no_warning_is_lost_and_no_key_is_long():
    checks = CalibrationChecks(CDS)
    for number in range(12):
        checks.check_pixels("flat", f"<{number}>", needed=10, unread=0, invalid=5)
    assert {len(card.key) for card in checks.cards} == {8}
    assert "; ".join(card.value for card in checks.cards) == "; ".join(checks.warnings)
