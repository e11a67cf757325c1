import gzip

import numpy as np
import pytest
from astropy.io import fits

from pixelyard.drivers.files.fits_read import FitsPlanes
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
