"""An array's files, as astropy and ccdproc see them."""

import ccdproc
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.time import Time

from pixelyard.drivers.controllers.simulated_sky import View, _stars
from pixelyard.protocol.array.detector import Detector
from support import Rig, cli
from support.arrays import DEFAULTS, read, verify

SIDE, SEED = 192, 3
SIMULATOR = f"""
[[array]]
number = 1
driver = "sim"
paced = false
seed = {SEED}
scene = "{{scene}}"
detector = {{{{width = {SIDE}, height = {SIDE}}}}}
saturation_adu = 50000
"""
REPLAY = """
[[array]]
number = 1
driver = "replay"
paced = false
source = "reads.fits"
saturation_adu = 30000

[[array]]
number = 2
driver = "sim"
paced = false
scene = "dark"
detector = {width = 128, height = 128}
gain_e_per_adu = 2
read_noise_e = 40
"""
SATURATED, ZERO_FLAT, NAN_DARK = (5, 6), (1, 2), (3, 4)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    directory = tmp_path_factory.mktemp("pipelines")
    reads = np.full((2, 32, 48), 100, np.uint16)
    reads[(1, *SATURATED)] = 30000
    fits.writeto(directory / "reads.fits", reads)
    rig = Rig(directory, REPLAY).start()
    dark, flat = np.zeros((32, 48), np.float32), np.ones((32, 48), np.float32)
    dark[NAN_DARK], flat[ZERO_FLAT] = np.nan, 0
    rig.data.mkdir(exist_ok=True)
    fits.writeto(rig.data / "dark.fits", dark)
    fits.writeto(rig.data / "flat.fits", flat)
    yield rig
    rig.stop()


def take(lab, name, options, who="Acquire1"):
    lab.expose(f"{DEFAULTS} {options} -destination {{fitsfile {name}}}", who)
    return lab.data / f"{name}0001.fits"


def places(flags):
    return {tuple(place) for place in np.argwhere(flags).tolist()}


def reduced(source, mode, *flags):
    output = source.with_stem(f"{source.stem}_{mode}")
    done = cli("reduce", source, "--mode", mode, "-o", output, *flags)
    assert done.returncode == 0, done.stderr
    return output


@pytest.mark.parametrize("convert", ["FP", "NONE", "INT16", "INT32"])
@pytest.mark.parametrize("mode", ["arc_s", "arc_d", "ramp", "stream"])
def test_invalid_pixels_are_flagged_and_counted(lab, mode, convert):
    options = f"-mode {mode} -ndr 2 -convert {convert} -dark dark.fits -flat flat.fits"
    path = take(lab, mode + convert, options)
    verify(path)
    quality, image = fits.getdata(path, "DQ"), CCDData.read(path)
    assert places(quality & 1) == {SATURATED}
    assert places(quality & 32) == {ZERO_FLAT, NAN_DARK}
    assert np.isnan(image.data[..., 1, 2]).all() and np.isnan(image.data[..., 3, 4]).all()
    assert (image.header["NSATURAT"], image.header["NBADCAL"]) == (1, 2)
    assert image.unit == units.adu / (units.s if mode == "ramp" else 1)  # the flat is normalised
    assert Time(image.header["DATE-OBS"]).mjd == pytest.approx(image.header["MJD-OBS"], abs=1e-9)
    if mode != "stream":
        assert {ZERO_FLAT, NAN_DARK} <= places(image.mask) <= {ZERO_FLAT, NAN_DARK, SATURATED}
        assert image.mask.sum() == image.header["NINVALID"]
    if mode == "ramp":
        assert (np.isnan(image.uncertainty.array) == image.mask).all()
        assert (fits.getdata(path, "VAR")[~image.mask] > 0).all()


def test_a_raw_cube_names_no_calibration_and_reduces_to_the_same_flags(lab):
    options = "-ndr 2 -keepraw 1 -decode on -subarray {{0 0 16 16}} -dark dark.fits -flat flat.fits"
    live = take(lab, "kept", options)
    raw = live.with_stem("kept0001_raw")
    header = CCDData.read(raw).header
    assert not [key for key in header if key.startswith(("DARK", "FLAT"))]
    assert (header["BUNIT"], header["NSATURAT"], header["NUNSCAN"]) == ("adu", 1, 32 * 48 - 256)
    again = reduced(
        raw, "arc_d", "--dark", lab.data / "dark.fits", "--flat", lab.data / "flat.fits"
    )
    verify(live, raw, again)
    for extension in (0, "DQ", "MASK"):
        np.testing.assert_array_equal(read(again, extension)[0], read(live, extension)[0])
    for key in ("RDNOISE", "SATURATE", "MJD-OBS", "TIMESYS", "BUNIT", "NINVALID", "EXPTIME"):
        assert read(again)[1][key] == read(live)[1][key]


def test_saturation_outlives_a_stream_whose_values_no_longer_show_it(lab):
    fits.writeto(lab.data / "high.fits", np.full((32, 48), 50, np.float32))
    stream = take(lab, "lowered", "-mode stream -ndr 2 -dark high.fits")
    assert places(CCDData.read(reduced(stream, "arc_d")).mask) == {SATURATED}


def test_a_plain_subarray_stream_is_flagged_in_readout_order(lab):
    path = take(lab, "fast", "-mode stream -ndr 50 -subarray {{4 4 8 8}} -convert NONE")
    with fits.open(path) as hdus:
        assert [hdu.name for hdu in hdus] == ["PRIMARY", "TIMES", "MAP", "DQ"]
        assert hdus["MAP"].data[hdus["DQ"].data == 1].tolist() == [5 * 48 + 6]


@pytest.mark.parametrize(
    "options", ["-ndr 1", "-ndr 4 -coadds 3", "-mode ramp -ndr 8", "-mode ramp -ndr 3 -coadds 2"]
)
def test_rdnoise_is_the_scatter_of_a_dark(lab, options):
    name = "noise" + options.replace(" ", "")
    data, header = read(take(lab, name, options, "Acquire2"))
    electrons = data * header["GAIN"] * (header["EXPTIME"] if "ramp" in options else 1)
    low, high = np.percentile(electrons, [15.87, 84.13])
    assert (high - low) / 2 == pytest.approx(header["RDNOISE"], rel=0.06)


def frames(directory, scene, options):
    """Through the installed command. Every scene has the same pixels, since the seed is one."""
    directory.mkdir()
    rig = Rig(directory, SIMULATOR.format(scene=scene)).start()
    try:
        for command in (f"configure {options} -destination {{fitsfile f}}", "go", "wait"):
            assert cli("send", "--name", rig.name, "Acquire1", command).returncode == 0
    finally:
        rig.stop()
    images = [CCDData.read(path) for path in sorted(rig.data.glob("f*.fits"))]
    for image in images:
        if image.uncertainty is None:
            gain = image.header["GAIN"] * units.electron / units.adu
            noise = image.header["RDNOISE"] * units.electron
            with_errors = ccdproc.create_deviation(image, gain, noise, disregard_nan=True)
            image.uncertainty = with_errors.uncertainty
    return images


def mean_of(images):
    total = images[0]
    for image in images[1:]:
        total = total.add(image, handle_meta="first_found")
    return total.divide(len(images) * units.one, handle_meta="first_found")


@pytest.mark.parametrize("mode", ["-mode arc_d -ndr 1", "-mode ramp -ndr 6"])
@pytest.mark.long
def test_ccdproc_recovers_the_stars_within_their_errors(tmp_path, mode):
    options = f"{mode} -integrate 3000"
    # One seed gives every scene the same noise, so each takes other exposures of its sequence.
    (science,) = frames(tmp_path / "stars", "stars", options)
    dark = mean_of(frames(tmp_path / "dark", "dark", f"{options} -exposures 9")[1:])
    flat = mean_of(frames(tmp_path / "flat", "flat", f"{options} -exposures 17")[9:])
    by_header = {"exposure_time": "EXPTIME", "exposure_unit": units.s}
    flat = ccdproc.subtract_dark(flat, dark, **by_header)
    seconds = 1 if "ramp" in mode else science.header["EXPTIME"]
    lamp_adu = 20_000 * seconds / science.header["GAIN"]
    image = ccdproc.subtract_dark(science, dark, **by_header)
    image = ccdproc.flat_correct(image, flat, norm_value=lamp_adu)
    image = ccdproc.gain_correct(image, science.header["GAIN"] * units.electron / units.adu)
    stars = _stars(Detector("plain", SIDE, SIDE), SEED, View("stars")) * seconds
    excess = image.data - 300 * seconds - stars
    pulls, significances = [], []
    for y, x in peaks_of(stars):
        box = np.s_[y - 3 : y + 4, x - 3 : x + 4]
        if not image.mask[box].any():
            error = np.sqrt((image.uncertainty.array[box] ** 2).sum())
            pulls.append(excess[box].sum() / error)
            significances.append(stars[box].sum() / error)
    assert len(pulls) >= 20 and min(significances) > 5
    assert np.abs(pulls).max() < 4 and 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.4
    assert np.std((excess / image.uncertainty.array)[~image.mask]) == pytest.approx(1, abs=0.05)


def peaks_of(stars):
    windows = np.lib.stride_tricks.sliding_window_view(stars, (7, 7))
    centres = stars[3:-3, 3:-3]
    return np.argwhere((centres == windows.max(axis=(2, 3))) & (centres > 50)) + 3
