"""Small images for the DHS store, and what astropy finds in its datasets."""

import numpy as np
from astropy.io import fits

from pixelyard.drivers.array.dhs import identified, new_image_id
from pixelyard.drivers.formats.fits.fits_write import Hdu
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.headers import merged, time_cards
from pixelyard.protocol.array.messages import Timing

NIGHT_S = 1_800_000_000.0


def image_cards(at_s=0.0, length_s=1.0, **items):
    start_s = NIGHT_S + at_s
    timing = Timing(start_s, start_s, start_s + length_s, length_s, 1, 0)
    usual = {"INSTRUME": "NICI", "BUNIT": "adu", "CO_ADDS": 1, "NDR": 1, "CYCLE": 1, "BUFFER": 1}
    return merged(
        [Card(key, value) for key, value in usual.items()],
        time_cards(timing, start_s, [], cube=False),
        [Card(key, value) for key, value in items.items()],
    )


def image(level, at_s=0.0, length_s=1.0, further=(), **items):
    """Every pixel is `level`."""
    hdus = [Hdu(np.full((4, 6), level, np.float32), image_cards(at_s, length_s, **items))]
    hdus += [Hdu(np.full((4, 6), level, np.uint8), [], name) for name in further]
    return identified(hdus, new_image_id())


def levels(store):
    """RED's and BLUE's of each dataset in order, with None for an empty channel."""
    found = []
    for path in sorted(store.glob("*.fits")):
        with fits.open(path, memmap=False) as hdus:
            found.append(tuple(next(map(int, hdus[n].data.flat), None) for n in (1, 2)))
    return found
