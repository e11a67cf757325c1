import pytest

from pixelyard.drivers.formats.geometry.water_levels import read_water_levels
from pixelyard.protocol.errors import FormatError

NOON = 1444305600  # 2015-10-08 12:00 UTC
WEB = '"Date","Time (GMT)","Predicted (ft)","Preliminary (ft)","Verified (ft)"\n'


def levels_of(tmp_path, text):
    (tmp_path / "w.csv").write_text(text)
    return read_water_levels(tmp_path / "w.csv")


@pytest.mark.parametrize(
    "text",
    [
        f"{NOON},0\n{NOON + 3600},3.048",
        f"{NOON + 3600}000 3.048\n{NOON}000 0\n",
        "Date Time, Water Level, Sigma, O or I (for verified), F, R, L, Quality \n"
        "2015-10-08 12:00,0,0.1,0,0,0,0,v\n2015-10-08 12:06,,,1,1,1,1,p\n"
        "2015-10-08 13:00,3.048,0.1,0,0,0,0,v\n",
        WEB + '"2015/10/08","12:00","7","5","0"\n"2015/10/08","12:06","7","-","-"\n'
        '"2015/10/08","13:00","7","10","-"\n',
        WEB + '"2015/10/08","12:00","0","-","-"\n"2015/10/08","13:00","10","-","-"\n',
        "Gauge 4\nlevel_cm;time\n0;2015-10-08T08:00-04:00\n-999;2015-10-08T12:10Z\n"
        "304,8;2015-10-08T13:00:00Z\n",
        "# a note\n2015-10-08 12:00 0\n2015-10-08 12:30 NaN\n2015-10-08 13:00 3.048\n",
    ],
)
def test_forms(tmp_path, text):
    assert levels_of(tmp_path, text).at(NOON + 900) == pytest.approx(0.762)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,level\n42285.5,1", "w.csv:2: .*count of days"),
        ("time,level\n8 Oct 2015 12:00,1", "w.csv:2: .* is not a time"),
        ("time,level\n", "no water levels"),
        ("time,level\n08/10/2015 12:00,1", "w.csv:2: .* is not a time"),
        ("time,level\n2015-10-08 12:00,1,5", "w.csv:2: has 3 values"),
        (f"{NOON},1\n{NOON + 1},high", "w.csv:2: .*not a number"),
        (f"{NOON},1\n{NOON},2", "w.csv:2: a second"),
        (f"time,wind,heat\n{NOON},1,2", "w.csv:1: no column"),
        (WEB.replace("GMT", "LST/LDT") + "2015/10/08,12:00,1,1,1", "w.csv:1: .*GMT"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(FormatError, match=message):
        levels_of(tmp_path, text)


def test_nothing_is_made_up_in_a_hole_or_outside(tmp_path):
    levels = levels_of(tmp_path, f"{NOON},1\n{NOON + 7201},2\n")
    assert (levels.at(NOON), levels.at(NOON + 7201)) == (1, 2)
    for after_s, message in ((-1, "runs from"), (60, "the hole"), (7202, "runs from")):
        with pytest.raises(FormatError, match=message):
            levels.at(NOON + after_s)


def test_a_growing_file_is_followed_but_not_into_half_a_line(tmp_path):
    levels = levels_of(tmp_path, f"{NOON},1\n")
    with (tmp_path / "w.csv").open("a") as file:
        print(f"{NOON + 100},2\n{NOON + 200},3", end="", file=file, flush=True)
        assert levels.at(NOON + 50) == 1.5
        with pytest.raises(FormatError):
            levels.at(NOON + 200)
        print(".5", file=file, flush=True)
    assert levels.at(NOON + 200) == 3.5
