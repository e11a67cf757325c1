import gzip
import io

import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st

from pixelyard.drivers.catalogue.rebuild import headers
from pixelyard.drivers.formats.reads.header import read_header
from pixelyard.protocol.errors import FormatError

ITEMS = {
    "ORIGIN": "St Mary's / 'north' dome",
    "OBSID": "it's a long name & " * 9 + "ends here",
    "EMPTY": "",
    "PADDED": "  007",
    "CYCLES": -3,
    "ELAPSED": 1.5e-7,
    "CUTSHORT": True,
}
WORDS = st.text("ab1 /&=", min_size=1, max_size=9) | st.just("it's")
VALUES = st.booleans() | st.integers(-(2**63), 2**63) | st.lists(WORDS, max_size=40).map("_".join)


def written(items):
    return fits.Header(list(items.items())).tostring().encode()


@settings(max_examples=60)
@given(VALUES.filter(lambda value: not str(value).rstrip().endswith("&")))
def test_values_are_those_that_astropy_reads(value):
    data = written(ITEMS | {"VALUE": value})
    header = read_header(io.BytesIO(data).read, "it")
    assert header.values() == dict(fits.Header.fromstring(data))


@pytest.mark.parametrize("key", ITEMS)
def test_an_item_is_the_same_when_it_alone_is_parsed(key):
    assert read_header(io.BytesIO(written(ITEMS)).read, "it", {key}).values() == {key: ITEMS[key]}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_rebuild_reads_quotes_and_long_strings(tmp_path, pack):
    (tmp_path / "a.fits").write_bytes(pack(written({"SIMPLE": True} | ITEMS)))
    assert headers.read_header(tmp_path / "a.fits").primary.values() == {"SIMPLE": True} | ITEMS


def test_a_header_that_is_cut_short_is_refused():
    with pytest.raises(FormatError, match="cut short in the header of extension 2"):
        read_header(io.BytesIO(written(ITEMS)[:800]).read, "extension 2")
