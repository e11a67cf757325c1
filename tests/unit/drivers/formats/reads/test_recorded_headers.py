"""What is taken from the headers of recorded reads."""

import shutil
import subprocess

import numpy as np
import pytest
from astropy.io import fits

from pixelyard.drivers.formats.fits.fits_write import Hdu, write_fits
from pixelyard.drivers.formats.reads.recorded import Facts, open_reads
from support import shared

CUBE = np.zeros((2, 4, 6), np.uint16)
NOON_S = 1709294400.0  # 2024-03-01T12:00:00Z
WFC3 = {"INSTRUME": "WFC3", "READNSEA": 19, "READNSEB": 21, "READNSEC": 20, "READNSED": 24}


@pytest.mark.parametrize(
    ("items", "facts"),
    [
        ({}, ("ADU", None, None, None, None)),
        ({"GAIN": 2, "CDSNOISE": 15, "SATURATE": 6e4}, ("ADU", 2, 15, 6e4, None)),
        ({"BUNIT": "e-", "GAIN": 2, "SATURATE": 6e4}, ("electron", 1, None, None, None)),
        ({"GAIN": 120, "EGAIN": 0.25}, ("ADU", 0.25, None, None, None)),
        ({"GAIN": (0.5, "[ADU/e-]"), "RDNOISE": 9}, ("ADU", None, None, None, None)),
        ({"GAIN": 2, "CCDGAIN": 3}, ("ADU", None, None, None, None)),
        ({"GAIN": -9999, "SATURATE": (9e4, "[e-]")}, ("ADU", None, None, None, None)),
        ({**WFC3, "CCDGAIN": 2.5, "EXPSTART": 60370.5}, ("ADU", 2.5, 21, None, NOON_S)),
        ({**WFC3, "INSTRUME": "ACS"}, ("ADU", None, None, None, None)),
        ({"DATE-OBS": "2024-03-01T12:00:00.5"}, ("ADU", None, None, None, NOON_S + 0.5)),
        ({"DATE-OBS": "2024-03-01", "TIME-OBS": "12:00:00"}, ("ADU", None, None, None, NOON_S)),
        ({"DATE-OBS": "2024-03-01"}, ("ADU", None, None, None, None)),
    ],
)
def test_facts_are_taken_only_where_their_meaning_is_sure(tmp_path, items, facts):
    hdu = fits.PrimaryHDU(CUBE)
    for key, value in items.items():
        hdu.header[key] = value
    hdu.writeto(tmp_path / "a.fits")
    with open_reads([tmp_path / "a.fits"]) as reads:
        assert reads.facts == Facts(*facts)


def rewritten(source, folder):
    """The header of an image that was written with the reads' cards, and passes fitsverify."""
    path = folder / "result.fits"
    with open_reads([source]) as reads:
        write_fits(path, [Hdu(reads[0].astype(np.float32), reads.cards)])
    if shutil.which("fitsverify"):
        done = subprocess.run(["fitsverify", path], capture_output=True, text=True)
        assert "0 warning(s) and 0 error(s)" in done.stdout, done.stdout + done.stderr
    return fits.getheader(path)


CARELESS = [
    "OBJECT  = 'Barnard''s star' / caf\xe9",
    "OBJECT  = 'twice'",
    "lower   =                1.5D2",
    "NOVALUE =                      / undefined",
    "BARE    = some words",
    "HUGE    = 123456789012345678901234567890",
    "OVERFLOW= 1E999",
    "BAD KEY = 1",
    "HIERARCH ESO DET DIT = 2.0",
    "DATE-OBS= '01/03/24'",
    "EQUINOX = 'J2000'",
    "EPOCH   = 2000.0",
    "RADESYS = 'unknown'",
    "MJD-AVG = 'none'",
    "CRPIX1  = 3.0",
    "CTYPE3  = 'TIME'",
    "LONG    = '" + "a" * 66 + "&'",
    "CONTINUE  'bbbb'",
    "HISTORY tab\there",
    "COMMENT",
]


def test_careless_items_are_mended_or_left_out(tmp_path):
    lines = [card.image for card in fits.PrimaryHDU(CUBE).header.cards] + CARELESS + ["END"]
    text = "".join(line.ljust(80) for line in lines).ljust(2880)
    (tmp_path / "a.fits").write_bytes(text.encode("latin-1") + bytes(2880))
    header = rewritten(tmp_path / "a.fits", tmp_path)
    assert (header["OBJECT"], header.comments["OBJECT"]) == ("Barnard's star", "cafe")
    assert (header["LOWER"], header["BARE"]) == (150, "some words")
    assert header["LONG"] == "a" * 66 + "bbbb"
    assert not {"BZERO", "DATE-OBS", "CRPIX1", "CTYPE3", "HUGE"} & set(header)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_cards_come_from_the_primary_and_the_earliest_read(tmp_path, kind):
    hdus = [fits.PrimaryHDU()]
    hdus[0].header.update(TELESCOP="T", MARK=9, NEXTEND=2)
    sky = {"WCSAXES": 2, "CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CD1_1": 1e-4, "CD2_2": 1e-4}
    sky |= {"CRPIX1": 1.0, "CRPIX2": 2.0, "CRVAL1": 30.0, "CRVAL2": 40.0}
    for time_s in (2, 1):
        hdus.append(kind(CUBE[0], name="SCI"))
        hdus[-1].header.update(sky, SAMPTIME=time_s, MARK=time_s, BUNIT="DN/s")
    fits.HDUList(hdus).writeto(tmp_path / "a.fits", checksum=True)
    header = rewritten(tmp_path / "a.fits", tmp_path)
    assert (header["TELESCOP"], header["MARK"], header["CRVAL2"]) == ("T", 1, 40)
    assert not {"NEXTEND", "BUNIT", "SAMPTIME", "EXTNAME"} & set(header)
    assert not [key for key in header if key.startswith("Z")]


def test_a_real_hubble_header_can_be_written_again(tmp_path):
    header = rewritten(shared("wfc3") / "ibxy07p9q_ima.fits", tmp_path)
    assert (header["TARGNAME"], header["CTYPE1"]) == ("GJ-1214", "RA---TAN")
