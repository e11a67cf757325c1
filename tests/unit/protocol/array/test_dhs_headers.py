from pixelyard.protocol.array.dhs_headers import DatasetHeaders
from support.dhs import image_cards


def headers(red, blue):
    made = DatasetHeaders({1: red, 2: blue}, [])
    all_cards = made.primary(), made.extension(1), made.extension(2)
    return [{card.key: card.value for card in cards} for cards in all_cards]


def test_the_primary_has_what_both_agree_on_or_only_one_gives():
    red = image_cards(CRMODE="FIXED", OBJECT="", OBSTYPE="IMAGE", DETTEMP=30.0, DARKFILE="d")
    blue = image_cards(CRMODE="FIXED", OBJECT="M1", OBSTYPE="FLAT", DETTEMP=31.0, OWN=1, CRPIX1=2)
    primary, _, _ = headers(red, blue)
    wanted = {"CRMODE": "FIXED", "OBJECT": "M1", "OBSTYPE": "FLAT", "OWN": 1, "COADDS": 1}
    assert wanted.items() <= primary.items()
    assert not {"DETTEMP", "DARKFILE", "CRPIX1", "BUNIT"} & primary.keys()


def test_the_primary_spans_both_and_points_where_the_earlier_did():
    red, blue = image_cards(0.01, 5, AIRMASS=1.21), image_cards(0, 1, AIRMASS=1.2)
    primary, red, blue = headers(red, blue)
    assert (primary["AIRMASS"], red["AIRMASS"], primary["ELAPSED"]) == (1.2, 1.21, 5.01)
    assert (primary["DATE-OBS"], primary["UT"]) == (blue["DATE-OBS"], blue["UTSTART"])
    assert primary["UTEND"] == red["UTEND"]
    assert "EXPTIME" not in primary


def test_each_extension_names_only_its_own_filter_and_sampling():
    red = image_cards(FILTER_R="CH4-H4%L", FILTER_B="CH4-H4%S", NDR=4)
    _, red, blue = headers(red, image_cards(0, 5, CO_ADDS=2))
    assert [red[key] for key in ("FILTER_R", "ITIME_R", "NDR_R")] == ["CH4-H4%L", 1, 4]
    assert [blue[key] for key in ("FILTER_B", "ITIME_B", "NCOADD_B")] == ["CH4-H4%S", 5, 2]
    assert "FILTER_B" not in red
    assert "FILTER_R" not in blue
    _, red, blue = headers(image_cards(), image_cards(FILTER="Ks"))
    assert (red["FILTER_R"], blue["FILTER_B"]) == ("UNKNOWN", "Ks")
