import pytest

from pixelyard.protocol.array.dhs_pairing import Exposure, find_partner
from support.dhs import image_cards


def exposure(at_s=0.0, length_s=1.0, **items):
    return Exposure.from_header({c.key: c.value for c in image_cards(at_s, length_s, **items)})


@pytest.mark.parametrize(
    ("one", "other", "expected"),
    [
        (exposure(STARTID="a", CYCLE=2), exposure(60, 30, STARTID="a", CYCLE="2"), True),
        (exposure(STARTID="a"), exposure(STARTID="b"), False),
        (exposure(STARTID="a"), exposure(STARTID="a", CYCLE=2), False),
        (exposure(STARTID="a"), exposure(STARTID="a", BUFFER=2), False),
        (exposure(STARTID="a"), exposure(0.001), True),
        (exposure(STARTID="a"), exposure(0.02), False),
        (exposure(), exposure(0.05, 30), True),
        (exposure(), exposure(BUFFER=2), False),
        (exposure(0, 600), exposure(0.2, 600), False),
        (exposure(0, 0.01), exposure(0.01, 5), False),
        (exposure(**{"DATE-OBS": "2027-01-15"}), exposure(5, **{"DATE-OBS": "2027-01-15"}), False),
        (exposure(TIME_OBS="dusk"), exposure(), True),
        (Exposure.from_header({"ELAPSED": "long"}), Exposure.from_header({}), False),
    ],
)
def test_started_together(one, other, expected):
    assert one.started_with(other) is other.started_with(one) is expected


def test_the_nearest_is_taken_and_then_the_first():
    waiting = {1: exposure(0.05), 3: exposure(0.01), 2: exposure(0.01), 4: exposure(9)}
    assert find_partner(exposure(), waiting) == 2
    assert find_partner(exposure(5), waiting) is None
