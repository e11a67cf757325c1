import os
import random

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData

from pixelyard.drivers.array import dhs_index
from pixelyard.drivers.array.dhs import DhsStore
from pixelyard.drivers.formats.fits.fits_write import Hdu, write_fits
from pixelyard.protocol.array.fits_keys import Card
from support.arrays import read, verify
from support.dhs import image, image_cards, levels


@pytest.mark.parametrize("seed", range(4))
def test_any_order_of_arrival_with_repeats_and_restarts(tmp_path, seed):
    chance = random.Random(seed)
    arrivals, expected = [], {}
    for go in range(5):
        numbers = chance.choice([(1,), (2,), (1, 2), (1, 2)])
        items = {"STARTID": f"go{go}"} if len(numbers) == 2 else {}
        for number in numbers:
            length_s, buffers = chance.choice([0.01, 1, 5]), chance.randint(1, 2)
            for cycle, buffer in np.ndindex(chance.randint(1, 3), buffers):
                level, at_s = len(arrivals), 100 * go + cycle * length_s
                hdus = image(level, at_s, length_s, CYCLE=cycle + 1, BUFFER=buffer + 1, **items)
                arrivals.append((number, hdus))
                expected.setdefault((go, cycle, buffer), [None, None])[number - 1] = level
    arrivals += chance.sample(arrivals, 5)
    chance.shuffle(arrivals)
    stores = {}
    for number, hdus in arrivals:
        if number not in stores or chance.random() < 0.2:
            stores[number] = DhsStore(tmp_path)
        path = stores[number].add("S", number, hdus)
        assert read(path, number)[0][0, 0] == hdus[0].data[0, 0]
    assert sorted(levels(tmp_path), key=str) == sorted(map(tuple, expected.values()), key=str)


@pytest.mark.parametrize("order", [(1, 2), (2, 1)])
def test_every_card_and_hdu_is_carried(tmp_path, order):
    items = {"NOTE": "it's long & " * 20 + "end", "TEXT": "T", "DIGITS": "007", "RA": 83.63308333}
    items |= {"TEL FOCUS POSITION": 1.5, "DETECTORNAME": "a / b", "FLAG": False, "BIG": 2**40}
    items |= {"MJD-OBS": 61420.333333333}
    items |= {"HISTORY": "made here", "CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}
    items |= {f"{key}{axis}": 1.0 for key in ("CRPIX", "CRVAL", "CDELT") for axis in (1, 2)}
    images = {n: image(n, further=["DQ", "MASK"], **items) for n in order}
    images[1][0].cards.append(Card("FILTER_B", "Ks"))
    images[1][2].data[:] = 0
    for number in order:
        path = DhsStore(tmp_path).add("S", number, images[number])
        verify(path)
    with fits.open(path) as hdus:
        assert [(hdu.name, hdu.ver, hdu.header["CHANNEL"]) for hdu in hdus[1:]] == [
            ("SCI", 1, "RED"), ("SCI", 2, "BLUE"), ("DQ", 1, "RED"), ("MASK_R", 1, "RED"),
            ("FLAGS", 1, "RED"), ("DQ", 2, "BLUE"), ("MASK_B", 2, "BLUE"), ("FLAGS", 2, "BLUE"),
        ]  # fmt: skip
        assert (hdus[0].header["TEL FOCUS POSITION"], hdus[2].header["FILTER_B"]) == (1.5, "Ks")
        for number in order:
            assert {key: hdus[number].header[key] for key in items} == items | {
                "HISTORY": hdus[0].header["HISTORY"]
            }
            assert list(hdus[number].header["HISTORY"]) == ["made here"]
    for number, mask in ((1, "MASK_R"), (2, "MASK_B")):
        assert CCDData.read(path, hdu=number).mask is None
        channel = CCDData.read(path, hdu=number, hdu_mask=mask)
        assert (channel.data[0, 0], channel.mask.all()) == (number, number == 2)


def released_dataset(path, red_s, blue_s):
    """As 0.1.0 wrote it, with no STARTID or DHSIMAGE."""
    hdus = [Hdu(None, [Card("DHSVERS", 1)])]
    for number, at_s in ((1, red_s), (2, blue_s)):
        hdus.append(Hdu(None, [], "SCI", number))
        if at_s is not None:
            hdus[-1] = Hdu(np.zeros((4, 6), np.float32), image_cards(at_s), "SCI", number)
    write_fits(path, hdus)


def test_a_released_dataset_takes_only_an_image_of_its_own_moment(tmp_path):
    for number, times in enumerate([(0, 0), (10, None), (20, None)], 1):
        released_dataset(tmp_path / f"S_{number:04d}.fits", *times)
    untouched = {path: path.read_bytes() for path in sorted(tmp_path.iterdir())[:2]}
    store = DhsStore(tmp_path)
    store.add("S", 2, image(1, 500))
    store.add("S", 2, image(2, 20.001))
    assert levels(tmp_path) == [(0, 0), (0, None), (0, 2), (None, 1)]
    assert untouched == {path: path.read_bytes() for path in untouched}


def test_files_that_are_damaged_or_not_ours_are_left_alone(tmp_path):
    half = DhsStore(tmp_path).add("S", 1, image(1, further=["DQ"]))
    cut = half.read_bytes()[:-2880]
    half.write_bytes(cut)
    (tmp_path / "S_0002.fits").write_text("notes")
    os.mkfifo(tmp_path / "S_0003.fits")
    (tmp_path / "S_0001_0009.fits").write_bytes(cut)
    assert DhsStore(tmp_path).add("S", 2, image(2)).name == "S_0004.fits"
    assert half.read_bytes() == cut


def test_datasets_may_be_taken_away_at_any_time(tmp_path):
    red = DhsStore(tmp_path)
    for at_s in (0, 10):
        red.add("S", 1, image(1, at_s))
    for path in tmp_path.glob("*.fits"):
        path.unlink()
    blue = DhsStore(tmp_path)
    for at_s in (20, 30):
        blue.add("S", 2, image(at_s, at_s))
    red.add("S", 1, image(3, 20))
    assert levels(tmp_path) == [(3, 20), (None, 30)]


def test_a_long_sequence_is_not_read_again_for_each_image(tmp_path, monkeypatch):
    released_dataset(tmp_path / "S_0001.fits", 0, None)
    for number in range(2, 300):
        os.link(tmp_path / "S_0001.fits", tmp_path / f"S_{number:04d}.fits")
    store = DhsStore(tmp_path)
    store.add("S", 2, image(1, 10))
    paths, real = [], dhs_index._images_in
    monkeypatch.setattr(dhs_index, "_images_in", lambda path: paths.append(path) or real(path))
    assert store.add("S", 2, image(1, 20)).name == "S_0301.fits"
    assert {path.name for path in paths} == {"S_0300.fits", "S_0301.fits"}


def test_quality_has_geminis_bits_and_keeps_ours(tmp_path):
    for number, ours in ((1, 1 | 2), (2, 4 | 8 | 64)):
        path = DhsStore(tmp_path).add("N", number, image(ours, further=["DQ"], OBSMODE="A"))
    with fits.open(path) as hdus:
        found = [hdus[name, number].data[0, 0] for name in ("DQ", "FLAGS") for number in (1, 2)]
        assert found == [4 | 8, 1 | 16, 1 | 2, 4 | 8 | 64]
        assert (hdus[0].header["OBSMODE"], hdus[1].header["OBSMODE"]) == ("IMAGE", "A")
