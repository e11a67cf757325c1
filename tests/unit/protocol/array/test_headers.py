import pytest

from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.headers import merged, sequence_cards, state_cards, time_cards
from pixelyard.protocol.array.messages import Timing
from pixelyard.protocol.array.settings import Settings


def values(cards):
    return {card.key: card.value for card in cards}


def test_later_items_replace_earlier_ones_and_comments_add_up():
    cards = merged([Card("A", 1), Card("COMMENT", "x")], [Card("COMMENT", "y"), Card("A", 2)])
    assert [card.value for card in cards] == [2, "x", "y"]


@pytest.mark.parametrize(
    ("mode", "flat", "unit"),
    [("arc_d", "", None), ("ramp", "", "adu/s"), ("ramp", "f", "1")],
)
def test_the_unit_follows_the_mode_and_the_flat(mode, flat, unit):
    assert values(sequence_cards(Settings(mode, flat=flat), 1000, True, "ADU")).get("BUNIT") == unit


@pytest.mark.parametrize(
    ("mode", "cube", "itime_ms"),
    [("arc_d", False, 1100), ("arc_s", False, 1000), ("arc_s", True, 2200)],
)
def test_times(mode, cube, itime_ms):
    asked = sequence_cards(Settings(mode, ndr=3, coadds=2), 100_000, True, "ADU")
    cards = values(time_cards(Timing(86400.5, 86401, 86403, 2.2, 7, 2**32 + 5), 0, asked, cube))
    assert cards["DATE-OBS"] == "1970-01-02T00:00:00.500000"
    assert [cards[key] for key in ("ITIME", "EXPTIME", "ELAPSED", "CLKSCAN")] == [
        itime_ms,
        2.2,
        2.5,
        5,
    ]


def test_the_state_of_a_full_frame():
    cards = values(state_cards(Settings(), {"vdd": -3.5}, 2000, 100, (4, 8)))
    assert cards == {"NUMARRAY": 1, "ARRAY1": "0 0 8 4", "GRSTCNT": 4, "BGRESET": 2, "VDD": -3.5}
