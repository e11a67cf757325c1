"""The physics of the simulated array, seen through the whole pipeline."""

import numpy as np
import pytest

from support.arrays import read, verify

GAIN = 12.3
TABLE = '[[array]]\nnumber = 1\ndriver = "sim"\npaced = false\nscene = "{}"\n'
CORNER = "-subarray {0 0 256 256}"


def robust_sigma(values):
    return np.subtract(*np.percentile(values, [84.134, 15.866])) / 2


def test_noise_in_darks_falls_as_the_root_of_ndr(rig):
    lab = rig(TABLE.format("dark"))
    for ndr in (1, 4, 16):
        image = read(*lab.expose(f"{CORNER} -ndr {ndr} -integrate 500"))[0][:256, :256]
        noise_e = image[abs(image) < 40 / np.sqrt(ndr)].std() * GAIN
        assert noise_e == pytest.approx(70 / np.sqrt(ndr), rel=0.03)
    long = read(*lab.expose("-ndr 4 -integrate 4000000"))[0][:256, :256]
    assert np.median(long) * GAIN / 4000 == pytest.approx(0.25, rel=0.02)
    assert 10 < np.count_nonzero(long > 2000) < 100  # hot pixels
    one, other = (
        read(*lab.expose("-mode arc_s -ndr 16 -integrate 0"))[0][:256, :256] for _ in "ab"
    )
    assert robust_sigma(one - other) * GAIN == pytest.approx(
        100 * np.sqrt(2), rel=0.05
    )  # reset noise
    assert one.mean(axis=0).std() > 10  # the outputs' bias levels


def test_photon_transfer_gives_the_gain_and_the_well(rig):
    lab = rig(TABLE.format("flat"))
    one, other = (read(*lab.expose(f"{CORNER} -integrate 4000"))[0][:256, :256] for _ in "ab")
    photon_variance = (one - other).var() / 2 - (70 / GAIN) ** 2
    assert one.mean() / photon_variance == pytest.approx(GAIN, rel=0.04)
    assert one.std() > 0.02 * one.mean()  # the flat field
    full = read(*lab.expose("-integrate 60000"))[0][:256, :256]
    assert np.median(full) * GAIN == pytest.approx(200_000, rel=0.01)


@pytest.mark.long
def test_the_same_seed_gives_the_same_stars(rig):
    def image(seed):
        lab = rig(TABLE.format("stars") + f"seed = {seed}")
        data = read(*lab.expose("-subarray {400 400 100 100} -coadds 2"))[0]
        lab.stop()
        return data

    first = image(4)
    assert (first == image(4)).all()
    assert (first != image(5)).any()
    assert first.max() > 20 * np.median(first[first != 0])


def test_a_ramp_has_slope_variance_and_quality(rig):
    lab = rig(TABLE.format("flat"))
    options = f"{CORNER} -mode ramp -ndr 20 -sequence R -destination {{fitsfile r}} data"
    paths = lab.expose(f"{options} -integrate 4000 -exposures 2")
    (one, header), (other, _) = read(lab.data / "r0001.fits"), read(lab.data / "r0002.fits")
    corner = np.s_[:256, :256]
    variance = read(lab.data / "r0001.fits", "VAR")[0][corner]
    assert (header["BUNIT"], round(header["EXPTIME"], 4)) == ("adu/s", 4)
    assert ((one - other)[corner].var() / 2) == pytest.approx(variance.mean(), rel=0.05)
    assert np.count_nonzero(read(lab.data / "r0001.fits", "DQ")[0][corner]) < 0.001 * variance.size
    verify(*paths)
    lab.expose("-integrate 20000 -exposures 1")
    assert (read(lab.data / "r0003.fits", "DQ")[0][corner] & 1).all()
    assert np.median(read(lab.data / "r0003.fits")[0][corner] / one[corner]) == pytest.approx(
        1, abs=0.003
    )
