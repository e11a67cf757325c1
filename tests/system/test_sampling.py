"""Groups, ranges of reads, windows and real shapes of array, live and in `reduce`."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty

from support import cli, shared
from support.arrays import assert_close, read, verify

FIGURES = ["--gain", 2, "--read-noise", 15]
RATE = np.arange(1.0, 601).reshape(20, 30)


def ramp(directory, *words):
    (directory / "out.fits").unlink(missing_ok=True)
    said = cli("reduce", *words, "--mode", "ramp", *FIGURES, "-o", "out.fits", cwd=directory)
    assert said.returncode == 0, said.stderr
    return [read(directory / "out.fits", name)[0] for name in (0, "VAR", "DQ")]


def test_groups_agree_with_fitramp(tmp_path):
    slope, variance, quality = ramp(tmp_path, shared("grouped/medium8_uncal.fits"))
    rate, its_variance, jump = (
        fits.getdata(shared("grouped/answers.fits"), f"FITRAMP_{name}")
        for name in ("RATE", "VAR", "JUMP")
    )
    assert np.mean(abs(slope - rate) / np.sqrt(its_variance) < 0.05) > 0.9995
    assert np.mean((quality & 2 > 0) == (jump > 0)) > 0.9995
    assert variance[:32, :64].mean() == pytest.approx(slope[:32, :64].var(), rel=0.05)


def test_groups_and_resets_on_a_clocked_array(rig):
    detector = "{width = 96, height = 64, outputs = 4, order = 'row_alternating', "
    detector += "reference_border = [4, 2, 0, 6], reference_output = 'first'}"
    lab = rig(
        f'[[array]]\nnumber = 1\ndriver = "sim"\npaced = false\nscene = "dark"\nreference = true\n'
        f"reference_smoothing_rows = 1\ndetector = {detector}"
    )
    options = "-mode ramp -resets 3 -groups 5 -frames 4 -drops 2 -discard 1 -keepraw on"
    image, raw = lab.expose(options)
    frames = [0, *(1 + 6 * group + frame for group in range(5) for frame in range(4))]
    np.testing.assert_allclose(read(raw, "TIMES")[0]["EXPTIME"], np.array(frames) / 10, atol=1e-4)
    (slope, header), reads = read(image), read(raw)[0]
    assert (slope.shape, reads.shape, header["EXPTIME"]) == ((64, 96), (21, 80, 96), 2.4)
    assert [header[key] for key in ("NRESETS", "NGROUPS", "NREADS", "NDROPS")] == [3, 5, 4, 2]
    assert np.median(abs(reads[-1, :16] - reads[0, :16].astype(float))) < 15  # reference output
    assert cli("reduce", raw, "--mode", "ramp", "-o", lab.data / "plain.fits").returncode == 0
    slope, variance = (read(lab.data / "plain.fits", name)[0] for name in (0, "VAR"))
    assert np.median(variance) == pytest.approx(slope[abs(slope) < 10].var(), rel=0.1)
    verify(image, raw)
    lab.send("Acquire1 configure -mode stream")
    assert "has no groups" in lab.refusal("Acquire1 go")
    assert lab.script("Acquire1 configure -ndr 2; Acquire1 cget -groups") == "0"


def test_a_range_of_reads_and_a_slope_for_each_integration(tmp_path):
    gains = np.array([[9, 1, 1, 1, 0, 0], [9, 2, 2, 2, 7, 7]]).cumsum(axis=1)
    fits.writeto(tmp_path / "a.fits", gains[:, :, None, None] * RATE, fits.Header({"TGROUP": 1}))
    slopes, variances, quality = ramp(tmp_path, "a.fits", "--each", "--reads", "2-4")
    assert_close(slopes, [RATE, 2 * RATE])
    assert variances.shape == quality.shape == slopes.shape and not quality.any()
    verify(tmp_path / "out.fits")


def test_with_a_bias_a_pixel_that_saturates_at_once_has_a_flagged_rate(tmp_path):
    rates = np.array([[100, 20_000, 40_000]])
    reads = np.minimum(5000 + rates * np.array([2, 4, 6])[:, None, None], 65535)
    fits.writeto(tmp_path / "a.fits", reads.astype(np.uint16))
    slope, variance, quality = ramp(tmp_path, "a.fits", "--interval", 2, "--bias", 5000)
    np.testing.assert_array_equal(slope, [[100, 20_000, np.nan]])
    assert quality.tolist() == [[0, 1, 5]]
    assert variance[0, 1] == pytest.approx((40_000 / 2 + 7.5**2 / 2) / 4)
    assert ramp(tmp_path, "a.fits", "--interval", 2)[2].tolist() == [[0, 5, 5]]


@pytest.mark.parametrize(
    ("items", "flags"),
    [
        ({"SUBSTRT1": 8, "SUBSTRT2": 4}, []),
        ({"XSTART": 7, "YSTART": 3}, []),
        ({"DETSEC": "[1:30,1:20]"}, ["--window", "7,3"]),
    ],
)
def test_full_frame_maps_serve_a_window(tmp_path, items, flags):
    whole = np.random.default_rng(1).uniform(1, 2, (64, 64))
    mask = np.zeros((64, 64), np.uint8)
    mask[3, 8] = 1
    for name, image in (("dark", whole), ("mask", mask)):
        fits.writeto(tmp_path / f"{name}.fits", image)
    fits.writeto(
        tmp_path / "a.fits", np.array([RATE, 2 * RATE]), fits.Header(items | {"TGROUP": 1})
    )
    (tmp_path / "lab.toml").write_text(
        '[[array]]\nnumber = 1\ndriver = "sim"\nbad_pixels = "mask.fits"\n'
        'detector = {like = "h2rg", width = 64, height = 64}'
    )
    slope = ramp(tmp_path, "a.fits", "--config", "lab.toml", "--dark", "dark.fits", *flags)[0]
    expected = RATE - whole[3:23, 7:37]
    expected[0, 1] = np.nan
    np.testing.assert_allclose(slope, expected, atol=1e-4)


def test_another_programs_reads_lose_their_reference_output(tmp_path):
    reads = np.zeros((2, 2048, 2112), np.uint16)
    reads[1] = np.arange(2112)
    fits.writeto(tmp_path / "a.fits", reads)
    said = cli("reduce", "a.fits", "--mode", "arc_d", "--detector", "h2rg", cwd=tmp_path)
    assert "taken as the reference" in said.stderr
    np.testing.assert_array_equal(read(tmp_path / "a_arc_d.fits")[0], reads[1, :, :2048])


def test_a_darks_and_a_flats_variance_and_a_normalised_flats_unit(tmp_path):
    random = np.random.default_rng(0)
    rates = np.full((8, 64, 64), 200.0)
    for name, light in (("dark", 0), ("image", 1)):
        reads = random.poisson(light * rates).cumsum(0) + random.normal(0, 10.6, rates.shape)
        fits.writeto(tmp_path / f"{name}.fits", reads / 2)
    ramp(tmp_path, "dark.fits", "--interval", 1)
    (tmp_path / "out.fits").rename(tmp_path / "d.fits")
    flat = CCDData(
        random.normal(1, 0.03, (64, 64)), StdDevUncertainty(rates[0] * 0 + 0.03), unit=""
    )
    flat.write(tmp_path / "f.fits")
    calibrations = "--dark", "d.fits", "--flat", "f.fits"
    slope, variance, _ = ramp(tmp_path, "image.fits", "--interval", 1, *calibrations)
    assert variance.mean() == pytest.approx(slope.var(), rel=0.06)
    assert read(tmp_path / "out.fits")[1]["BUNIT"] == "adu/s"


@pytest.mark.parametrize("masked", ["nothing", "border", "row"])
def test_the_reference_correction_does_no_harm(tmp_path, masked):
    random, mask = np.random.default_rng(0), np.full((128, 128), masked == "border", np.uint8)
    mask[4:-4, 4:-4], mask[60] = 0, masked == "row"
    fits.writeto(tmp_path / "mask.fits", mask)
    drift = random.normal(0, 50, (2, 1, 4)).repeat(32, axis=2)
    fits.writeto(tmp_path / "a.fits", random.normal(drift, 5, (2, 128, 128)))
    detector = "{like = 'h2rg', width = 128, height = 128, outputs = 4}"
    (tmp_path / "a.toml").write_text(
        f"[[array]]\nnumber = 1\ndriver = 'sim'\ndetector = {detector}"
    )
    flags = [
        "--mode",
        "arc_d",
        "--config",
        "a.toml",
        "--reference",
        "--bad-pixels",
        "mask.fits",
        "-o",
        "b.fits",
    ]
    assert cli("reduce", "a.fits", *flags, cwd=tmp_path).returncode == 0
    image = np.delete(read(tmp_path / "b.fits")[0], 60, axis=0)[4:-4, 4:-4]
    assert image.std() < 7.3 and image.mean(axis=1).std() < 1.2
