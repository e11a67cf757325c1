import pytest

from pixelyard.actors.gateways.web.guard import LINK_LIFE_S, FileLinks, is_urgent


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("Acquire abort", True),
        (" ACQUIRE2 -Stop # now", True),
        ("Acquire1 wait", False),
        ("Acquire1 configure -object abort", False),
        ("abort {", False),
    ],
)
def test_only_abort_and_stop_are_urgent(line, expected):
    assert is_urgent(line) == expected


def test_a_link_opens_one_file_for_a_while():
    links = FileLinks()
    query = links.query("/data/a.fits", "far", 1000)
    pairs = list(query.items())
    assert links.allows(pairs, 1000 + LINK_LIFE_S - 1)
    assert not links.allows(pairs, 1000 + LINK_LIFE_S)
    assert not FileLinks().allows(pairs, 1000)
    for change in ({"path": "/data/b.fits"}, {"node": ""}, {"until": "x"}, {"signature": "é"}):
        assert not links.allows(list((query | change).items()), 1000)
    assert not links.allows([("path", "/data/b.fits"), *pairs], 1000)
    assert not links.allows(pairs[:2], 1000)
