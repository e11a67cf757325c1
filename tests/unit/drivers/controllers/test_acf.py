"""Reading an Archon's configuration files."""

import pytest

from pixelyard.drivers.controllers.archon.acf import Geometry, read_acf
from pixelyard.protocol.errors import PixelyardError
from support.fake_archon import acf_text

MODES = """
[MODE_DEFAULT]
ACF:LINECOUNT=32
ACF:Rows=32
ARCH:HORI_AMPS=4
FITS:REV=1/a comment
[MODE_WIDE]
ACF:PIXELCOUNT=20
"""


def read(tmp_path, text, mode="", **how):
    (tmp_path / "h.acf").write_text(text, **how)
    return read_acf(tmp_path / "h.acf", mode)


def test_lines_are_as_the_controller_takes_them_however_the_file_was_saved(tmp_path):
    acf = read(tmp_path, acf_text())
    assert acf.geometry == Geometry(64, 64, "<u2", 4)
    assert (acf.lines["TAPLINE1"], acf.lines["MOD10/LVLC_V1"]) == ("AD2R, 1, 1000", "0.3")
    assert list(acf.parameters) == ["Expose", "Abort", "Rows", "Drops", "Resets"]
    assert (acf.parameter_named("EXPOSE"), acf.voltage_key("vreset")) == ("Expose", "MOD10/LVLC_V1")
    for how in ({"encoding": "utf-8-sig", "newline": "\r\n"}, {"encoding": "utf-16"}):
        assert read(tmp_path, "; saved\n" + acf_text().replace("\n", " \n\n"), **how) == acf


def test_split_frames_and_wide_samples(tmp_path):
    text = acf_text().replace("FRAMEMODE=0", "FRAMEMODE=2").replace("SAMPLEMODE=0", "SAMPLEMODE=1")
    assert read(tmp_path, text).geometry == Geometry(32, 128, "<u4", 0)


def test_a_mode_goes_over_the_default_one(tmp_path):
    acf = read(tmp_path, acf_text() + MODES, "wide")
    assert (acf.geometry, acf.parameters["Rows"]) == (Geometry(80, 32, "<u2", 4), "32")
    with pytest.raises(PixelyardError, match="did you mean WIDE"):
        read(tmp_path, acf_text() + MODES, "wyde")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[CONFIG]", "[OTHER]", r"has no \[CONFIG\]"),
        ("BIGBUF=0", "BIGBUF", "h.acf:2: 'BIGBUF' is not KEY=VALUE"),
        ("BIGBUF=0", "BIGBUF=0\nbigbuf=1", "h.acf:3: BIGBUF is given on line 2 too"),
        ("PIXELCOUNT=16", "PIXELCOUNT=0", r"h.acf:\d+: PIXELCOUNT is '0'"),
        ("LINECOUNT=64\n", "", "has no LINECOUNT"),
        ("AD2R", "left", r"h.acf:\d+: 'left, 1, 1000' is not a tap"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, old, new, cause):
    with pytest.raises(PixelyardError, match=cause):
        read(tmp_path, acf_text().replace(old, new))


def test_only_a_parameters_value_may_differ(tmp_path):
    acf = read(tmp_path, acf_text())
    held = acf.lines | {"PARAMETER0": "Expose=7", "PARAMETER1": "Stop=0", "BIGBUF": "1"}
    assert acf.differences(held) == ["BIGBUF", "PARAMETER1"]
