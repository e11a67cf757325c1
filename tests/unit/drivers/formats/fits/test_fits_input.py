import gzip

import numpy as np
import pytest
from astropy.io import fits

from pixelyard.drivers.formats.fits.fits_read import FitsPlanes, read_image
from pixelyard.protocol.errors import FormatError

CUBE = np.random.default_rng(2).integers(0, 30000, (3, 8, 6), np.uint16) * 2


def scaled():
    hdu = fits.PrimaryHDU(CUBE.astype(float))
    hdu.scale("int16", bscale=2, bzero=10000)
    return [hdu]


FORMS = {
    "unsigned": lambda: [fits.PrimaryHDU(CUBE)],
    "long": lambda: [fits.PrimaryHDU(CUBE.astype(np.int64))],
    "float": lambda: [fits.PrimaryHDU(CUBE.astype(np.float32))],
    "four axes": lambda: [fits.PrimaryHDU(CUBE[None])],
    "scaled": scaled,
    "extension": lambda: [fits.PrimaryHDU(), fits.BinTableHDU(), fits.ImageHDU(CUBE)],
    "tile-compressed": lambda: [fits.PrimaryHDU(), fits.CompImageHDU(CUBE)],
}


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_planes(tmp_path, form, zipped):
    path = tmp_path / "a [é].fits"
    fits.HDUList(FORMS[form]()).writeto(path)
    if zipped:
        path.write_bytes(gzip.compress(path.read_bytes()))
    planes = FitsPlanes(path, (8, 6))
    assert (np.array([planes[at] for at in range(len(planes))]) == CUBE).all()


def test_a_header_that_claims_too_much_is_refused(tmp_path):
    header = fits.PrimaryHDU(CUBE[0]).header
    header["NAXIS1"] = header["NAXIS2"] = 10**6
    header.tofile(tmp_path / "a.fits")
    with pytest.raises(FormatError, match="limit"):
        FitsPlanes(tmp_path / "a.fits")


@pytest.mark.parametrize("stray", [bytes(2880), b"\xff\xff\xfd\xab" * 720, b"\n", b"junk" * 999])
@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_stray_bytes_after_the_image_are_ignored(tmp_path, kind, stray):
    path = tmp_path / "dark.fits"
    dark = CUBE[0].astype(np.int32) - 597
    fits.HDUList([fits.PrimaryHDU(), kind(dark)]).writeto(path)
    path.write_bytes(path.read_bytes() + stray)
    assert (read_image(path, (8, 6)) == dark).all()


def test_an_image_without_its_padding_is_whole(tmp_path):
    path = tmp_path / "dark.fits"
    fits.writeto(path, CUBE[0])
    path.write_bytes(path.read_bytes()[: 2880 + CUBE[0].nbytes])
    assert (read_image(path) == CUBE[0]).all()


@pytest.mark.parametrize("length", [2900, 2 * 2880 + 4, 2 * 2880 + 400, 3 * 2880 + 10])
def test_a_file_that_is_cut_short_is_refused_when_opened(tmp_path, length):
    path = tmp_path / "dark.fits"
    fits.HDUList([fits.PrimaryHDU(CUBE[0]), fits.ImageHDU(CUBE[1])]).writeto(path)
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(FormatError, match="cut short"):
        FitsPlanes(path)


@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "i4", "u4", "i8", "f4", "f8"])
def test_a_row_of_values_keeps_its_type(tmp_path, dtype):
    fits.writeto(tmp_path / "map.fits", np.arange(5, dtype=dtype))
    row = read_image(tmp_path / "map.fits")
    assert (row.dtype, row.tolist(), row.flags.writeable) == (dtype, [0, 1, 2, 3, 4], True)
