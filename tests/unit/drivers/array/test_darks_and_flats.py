import numpy as np
import pytest
from astropy.io import fits

from pixelyard.drivers.array.darks_and_flats import CalibratedScan, load_dark_and_flat
from pixelyard.imaging.array.corrections import DetectorCalibration
from pixelyard.protocol.array import cube_weights
from pixelyard.protocol.array.calibration_checks import ImageFacts
from pixelyard.protocol.array.detector import Detector
from pixelyard.protocol.array.router_scripts import DARK, FLAT
from pixelyard.protocol.errors import CommandError, FormatError

CALIBRATION = DetectorCalibration(Detector("plain", 4, 2), 1.0, 1.0, 60000.0)
ORDER = np.array([3, 1, 4, 0, 5, 7, 2, 6], np.int32)
IMAGE = np.arange(100.0, 108).reshape(2, 4)
OURS = {"ORIGIN": "pixelyard 0.1.0", "CBMODE": "ARC_D", "NDR": 1, "CO_ADDS": 1}


@pytest.fixture
def write(tmp_path):
    def write(data, items=(), *extensions):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.fits"
        primary = fits.PrimaryHDU(data)
        primary.header.update(items)
        fits.HDUList([primary, *extensions]).writeto(path)
        return path

    return write


def load(dark=None, flat=None, number=1, indices=ORDER):
    return load_dark_and_flat(
        CalibratedScan(ImageFacts(), CALIBRATION, indices, number), dark, flat
    )


def assert_image(values, image):
    np.testing.assert_allclose(values, np.ravel(image)[ORDER], rtol=1e-9)


def times(seconds):
    column = fits.Column("EXPTIME", "D", array=np.array(seconds, float))
    return fits.BinTableHDU.from_columns([column], name="TIMES")


@pytest.mark.parametrize(
    ("marks", "had_dark"),
    [
        ({}, False),
        ({"DARKFILE": "d.fits"}, True),
        ({"SUBDARK": "ccd=<CCDData>, master=<CCDData>"}, True),
        ({"DARKCOR": "Mar  3 10:02 Dark count correction image is d"}, True),
        ({"DARKCOR": False}, False),
        ({"DARKCORR": "OMIT", "DARKFILE": "iref$x_drk.fits"}, False),
        ({"DARKCORR": "COMPLETE", "DARKFILE": "iref$x_drk.fits"}, True),
    ],
)
def test_a_flat_loses_its_dark_once(write, marks, had_dark):
    loaded = load(write(IMAGE), write(IMAGE * 5, marks))
    assert_image(loaded.images[FLAT], IMAGE * (4 + had_dark))
    assert_image(loaded.images[DARK], IMAGE)


def test_invalid_values_are_nan(write):
    flat = np.array([[np.nan, np.inf, 0, -3], [50, 500, 500, 500]])
    mask = fits.ImageHDU(np.uint8([[0, 0, 0, 0], [0, 1, 0, 0]]), name="MASK")
    loaded = load(write(IMAGE), write(flat, {}, mask))
    assert_image(loaded.images[FLAT], [np.nan] * 6 + [394, 393])
    with pytest.raises(CommandError, match="no valid pixel"):
        load(write(IMAGE), write(IMAGE))


@pytest.mark.parametrize(
    ("items", "valid"),
    [(OURS, [0, 2, 4, 7]), (OURS | {"CBMODE": "RAMP"}, [0, 1, 2, 4, 7]), ({}, [0, 7])],
)
def test_which_quality_bits_count(write, items, valid):
    quality = fits.ImageHDU(np.uint8([[0, 1, 2, 4], [8, 16, 32, 0]]), name="DQ")
    dark = load(write(IMAGE, items, quality)).images[DARK]
    assert sorted(ORDER[~np.isnan(dark)]) == valid


def test_clipped_and_blank_pixels_are_nan(write):
    stored = np.int16([[32767, -32767, -32768, 0], [1, 2, 3, 4]])
    loaded = load(write(stored, OURS | {"NCLIPPED": 2, "BLANK": -32768}))
    assert_image(loaded.images[DARK], [np.nan] * 3 + [0, 1, 2, 3, 4])


def test_a_subarray_serves_only_scans_inside_it(write):
    places = np.int32([5, 4, 1, 0])
    decoded = write(IMAGE * [1, 1, 0, 0], OURS | {"NUMARRAY": 1, "ARRAY1": "0 0 2 2"})
    values = IMAGE.ravel()[places]
    undecoded = write(values, OURS | {"DECODED": False}, fits.ImageHDU(places, name="MAP"))
    for path in (decoded, undecoded):
        assert load(path, indices=np.int32([0, 5])).images[DARK].tolist() == [100, 105]
        with pytest.raises(CommandError, match="lack 4 of 8 pixels"):
            load(path)
    with pytest.raises(FormatError, match="no MAP"):
        load(write(values, OURS | {"DECODED": False}))


def test_each_array_takes_its_channel_and_its_flags(write):
    def extension(data, channel, name="SCI"):
        return fits.ImageHDU(data, fits.Header(OURS | {"CHANNEL": channel}), name)

    red, flags = extension(IMAGE, "RED"), extension(np.uint8(IMAGE == 103) * 16, "BLUE", "DQ")
    both = write(None, {"DHSVERS": 1}, red, extension(-IMAGE, "BLUE"), flags)
    assert_image(load(both).images[DARK], IMAGE)
    assert_image(load(both, number=2).images[DARK], np.where(IMAGE == 103, np.nan, -IMAGE))
    half = write(None, {"DHSVERS": 1}, red, extension(None, "BLUE"))
    assert_image(load(half, number=None).images[DARK], IMAGE)
    for path, number, reason in (
        (half, 2, "BLUE .* empty"),
        (both, 3, "1 and 2"),
        (both, None, "which"),
    ):
        with pytest.raises(FormatError, match=reason):
            load(path, number=number)


def test_cubes_are_combined_as_their_mode_says(write, monkeypatch):
    reads = np.random.default_rng(3).integers(0, 50000, (10, 2, 4)).astype(np.uint16)
    seconds = [0.1, 0.2, 0.3, 1.2, 1.3] * 2
    used = reads.reshape(2, 5, 2, 4)[:, 1:].astype(float)
    slopes = [np.polyfit(seconds[1:5], ramp.reshape(4, 8), 1)[0] for ramp in used]
    items = OURS | {"DISCARD": 1, "CO_ADDS": 2, "NDR": 4}
    for change, expected in (
        ({"CBMODE": "STREAM"}, reads.mean(axis=0)),
        ({"CBMODE": "ARC_S", "DARKFILE": "of the result"}, used.mean(axis=1).sum(axis=0)),
        ({"CBMODE": "ARC_S", "NBUFFERS": 2}, used[0].mean(axis=0)),
        ({"NDR": 2}, (used[:, 2:] - used[:, :2]).mean(axis=1).sum(axis=0)),
        ({"CBMODE": "RAMP"}, np.mean(slopes, axis=0)),
    ):
        assert_image(load(write(reads, items | change, times(seconds))).images[DARK], expected)
    cut = load(write(reads[:8], items | {"CBMODE": "ARC_S", "CUTSHORT": True}, times(seconds[:8])))
    assert_image(cut.images[DARK], used[0].mean(axis=0))
    assert "cut short" in cut.warnings[0]
    with pytest.raises(FormatError, match="a cube of 10 planes"):
        load(write(reads))
    monkeypatch.setattr(cube_weights, "MAX_PLANES", 3)
    stream = write(reads, items | {"CBMODE": "STREAM"}, times(seconds))
    assert_image(load(stream).images[DARK], reads[:3].mean(axis=0))
    with pytest.raises(CommandError, match="limit of 3 reads"):
        load(write(reads, items | {"NDR": 2}, times(seconds)))
