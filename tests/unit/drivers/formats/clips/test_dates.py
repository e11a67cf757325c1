import pytest

from pixelyard.drivers.formats.clips import dates
from pixelyard.protocol.camera.names import argus_name
from pixelyard.protocol.errors import CommandError
from support.videos import START_S


@pytest.mark.parametrize(
    "text", ["1443742140", "2015-10-01T23:29:00Z", "2015-10-02T09:29+10:00", "2015-10-01 23:29"]
)
def test_the_forms_of_a_start(text):
    assert dates.parse_start(text) == START_S


@pytest.mark.parametrize("text", ["", "0", "nan", "noon", "1970-01-01", "9999999999", "2015-13-01"])
def test_a_start_that_is_no_time(text):
    with pytest.raises(CommandError, match="not a time"):
        dates.parse_start(text)


@pytest.mark.parametrize(
    "text",
    ["1970-01-01T00:00:00Z", "1904-01-01T00:00:00Z", "2001-01-01T00:00:00Z", "2015-10-01", "0000"],
)
def test_a_zero_date_is_no_date(text):
    assert dates.container_start({"creation_time": text}) is None


def test_a_phones_own_date_outranks_that_of_its_export():
    tags = {"com.apple.quicktime.creationdate": "2015-10-02T09:29:00+1000"}
    assert dates.container_start(tags | {"creation_time": "2020-01-02T00:00:01Z"}) == (START_S, "")


def test_exif_dates():
    tags = {0x9003: "2015:10:02 09:29:00", 0x9291: "25"}
    assert dates.exif_start(tags | {0x9011: "+10:00"}) == (START_S + 0.25, "")
    assert "no time zone" in dates.exif_start(tags).doubt
    assert dates.exif_start({0x9003: "0000:00:00 00:00:00"}) is None


@pytest.mark.parametrize("site", [None, "duck-1"])
def test_argus_names(site):
    name = dates.read_argus_name(argus_name(START_S, 4, "snap.jpg", site))
    assert name == ((START_S, ""), 4, site or "")
    assert dates.read_argus_name("2015100123.jpg") is None
