"""pixelyard's own cubes, read again."""

import numpy as np
import pytest
from astropy.io import fits

from pixelyard.drivers.formats.fits.fits_cube import TIME_ROW
from pixelyard.drivers.formats.reads.recorded import open_reads
from pixelyard.protocol.array.detector import ALADDIN3
from pixelyard.protocol.errors import FormatError

PLACES = np.array([9, 2, 17, 10], np.int32)
SCANS = np.random.default_rng(3).integers(1, 65536, (5, 4), np.uint16)


def own_hdus(data, times_s, places=None, **items):
    hdus = [fits.PrimaryHDU(data)]
    hdus[0].header.update(ORIGIN="pixelyard 0.1.0", CBMODE="RAMP", DECODED=places is None)
    hdus[0].header.update(items)
    rows = np.zeros(len(times_s), TIME_ROW)
    rows["EXPTIME"], rows["CLOCK"] = times_s, 10**6 * np.arange(len(rows))
    hdus.append(fits.BinTableHDU(rows, name="TIMES"))
    if places is not None:
        hdus.append(fits.ImageHDU(places, name="MAP"))
    return hdus


def opened(folder, hdus):
    fits.HDUList(hdus).writeto(folder / "a_raw.fits")
    return open_reads([folder / "a_raw.fits"])


@pytest.mark.parametrize(
    ("times_s", "items", "lengths"),
    [
        ([0, 1, 2, 3, 4], {}, (5,)),
        ([1e-5, 2e-4, 1, 1e-5, 2e-4], {"CUTSHORT": True}, (3, 2)),
        ([1, 1, 1, 1, 1], {"CBMODE": "STREAM"}, (1,) * 5),
        ([1, 1.00001, 1.00002, 1, 1.00003], {"CBMODE": "STREAM"}, (1,) * 5),
        ([1, 2, 3, 4, 5], {"CBMODE": "STREAM"}, (5,)),
    ],
)
def test_ramps_begin_at_each_reset(tmp_path, times_s, items, lengths):
    with opened(tmp_path, own_hdus(SCANS.reshape(5, 2, 2), times_s, **items)) as reads:
        assert (reads.ramp_lengths, reads.times_s.tolist()) == (lengths, times_s)
        assert reads[-1].ravel().tolist() == SCANS[-1].tolist()


@pytest.mark.parametrize(
    ("items", "shape"), [({"DETWIDTH": 8, "DETHEIGH": 3}, (3, 8)), ({}, ALADDIN3.shape)]
)
def test_an_undecoded_cube_is_decoded_by_its_map(tmp_path, items, shape):
    with opened(tmp_path, own_hdus(SCANS, range(5), PLACES, **items)) as reads:
        assert (reads.shape, len(reads), reads.dtype) == (shape, 5, np.uint16)
        assert np.flatnonzero(reads.scanned).tolist() == sorted(PLACES)
        assert reads[3].ravel()[PLACES].tolist() == SCANS[3].tolist()
        assert not reads[3][~reads.scanned].any()


def test_only_the_last_cube_of_a_folder_may_be_cut_short(tmp_path):
    fits.HDUList(own_hdus(SCANS[:3], [0, 1, 2], PLACES)).writeto(tmp_path / "a1.fits")
    fits.HDUList(own_hdus(SCANS[3:], [0, 1], PLACES, CUTSHORT=True)).writeto(tmp_path / "a2.fits")
    with open_reads([tmp_path]) as reads:
        assert reads.ramp_lengths == (3, 2)
    fits.HDUList(own_hdus(SCANS[:3], [0, 1, 2], PLACES)).writeto(tmp_path / "a3.fits")
    with pytest.raises(FormatError, match="ramps of 2 and of 3"):
        open_reads([tmp_path])


def result(mode, *extensions):
    image = own_hdus(SCANS, [], CBMODE=mode)[0]
    return [image, *(fits.ImageHDU(SCANS, name=name) for name in extensions)]


@pytest.mark.parametrize(
    ("hdus", "cause"),
    [
        (lambda: result("RAMP", "VAR", "DQ"), "already reduced"),
        (lambda: result("ARC_D"), "already reduced"),
        (lambda: own_hdus(SCANS, range(5), PLACES)[:1], "without its TIMES"),
        (lambda: own_hdus(SCANS, range(5), PLACES)[:2], "no MAP"),
        (lambda: own_hdus(SCANS, range(5), PLACES, DETWIDTH=4, DETHEIGH=4), "outside"),
        (lambda: own_hdus(SCANS, range(5), PLACES, DETWIDTH=9999, DETHEIGH=4), "1 to 4096"),
    ],
)
def test_results_and_incomplete_cubes_are_refused(tmp_path, hdus, cause):
    with pytest.raises(FormatError, match=cause):
        opened(tmp_path, hdus())
