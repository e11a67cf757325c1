import random
import string

import numpy as np
import pytest

from pixelyard.drivers.formats.fits.fits_write import Hdu, write_fits
from pixelyard.protocol.array.fits_keys import MAX_KEYWORD, Card, check_card
from support.arrays import read, verify


@pytest.mark.parametrize("seed", range(5))
def test_astropy_reads_back_keywords_of_every_length(tmp_path, seed):
    chance = random.Random(seed)
    cards = []
    for length in range(2, MAX_KEYWORD + 1):
        key = "K" + "".join(chance.choices("AB9_- .", k=length - 2)) + "Z"
        text = "".join(chance.choices(string.ascii_letters + "'=", k=chance.randint(0, 150)))
        value = chance.choice([True, -(2**63), -1.23456789012345e-300, text, text[:20]])
        cards.append(check_card(Card(key, value, "c" * chance.randint(0, 60))))
    write_fits(tmp_path / "a.fits", [Hdu(np.zeros((2, 2), "f4"), cards)])
    header = read(tmp_path / "a.fits")[1]
    assert {card.key: header[card.key] for card in cards} == {c.key: c.value for c in cards}
    verify(tmp_path / "a.fits")
