from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from pixelyard.drivers.formats.geometry import level_table
from pixelyard.drivers.formats.geometry.water_levels import LevelFile, read_water_levels
from pixelyard.protocol.errors import FormatError

NOON = 1444305600  # 2015-10-08 12:00 UTC
WEB = '"Date","Time (GMT)","Predicted (ft)","Preliminary (ft)","Verified (ft)"\n'


def levels_of(tmp_path, text, **given):
    (tmp_path / "w.csv").write_text(text)
    return read_water_levels(LevelFile(tmp_path / "w.csv", **given))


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
        ("time,level\n8 Oct 15 12:00,1", "w.csv:2: .* is not a time"),
        ("time,level\n", "no water levels"),
        ("time,level\n08/10/2015 12:00,1", "w.csv:2: .* day or its month first"),
        ("time,level\n2015-10-08 12:00,1,5", "w.csv:2: has 3 values"),
        (f"{NOON},1\n{NOON + 1},high", "w.csv:2: .*not a number"),
        (f"{NOON},1\n{NOON},2", "w.csv:2: a second"),
        (f"time,wind,heat\n{NOON},1,2", "w.csv:1: no column"),
        ("time,level (fathoms)\n2015-10-08 12:00,1", "w.csv:1: 'fathoms' is not a unit"),
        ("fecha,nivel (pies)\n2015-10-08 12:00,1", "w.csv:1: 'pies' is not a unit"),
        ("Tijd (NL tijd);Stand (cm)\n2015-10-08 12:00;1", "w.csv:1: 'NL tijd' is not a time zone"),
        (
            "# In Pacific Standard Time\n2015-10-08 12:00,1",
            "w.csv:1: 'Pacific Standard Time' is not",
        ),
        (
            "time,level\n2015-10-08 12:00,1\n\n# Units: fathoms\n",
            "w.csv:4: 'fathoms' is not a unit",
        ),
        ("time,level_dbar\n2015-10-08 12:00,1", "w.csv:1: 'dbar' is not a unit"),
        ("time,level\nUTC,cubits\n2015-10-08 12:00,1", "'cubits' is not a unit"),
        ("# Units: cubits\ntime,level\n2015-10-08 12:00,1", "w.csv:1: 'cubits' is not a unit"),
        ("Time (XYZT),level\n2015-10-08 12:00,1", "w.csv:1: 'XYZT' is not a time zone"),
        ("local_time,level\n2015-10-08 12:00,1", "w.csv:1: 'local' is not a time zone"),
        ("All in local time\ntime,level\n2015-10-08 12:00,1", "w.csv:1: 'local time' is not"),
        ("time,level\n2015-10-08 12:00 IST,1", "w.csv:2: 'IST' is not a time zone"),
        ("Times in NZST\nTime zone: PST\ntime,level\n2015-10-08 12:00,1", "w.csv:2: .*disagrees"),
        ("time,level,unit\n2015-10-08 12:00,1,m\n2015-10-08 13:00,1,ft", "w.csv:3: its unit"),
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


def table(top, row, hours_east=0, per_metre=1):
    """A level of 1 m at noon UTC and 2 m an hour later. `row` is a form for strftime and format."""
    times = (datetime.fromtimestamp(NOON + 3600 * (hour + hours_east), UTC) for hour in (0, 1))
    rows = [when.strftime(row).format(level * per_metre) for level, when in enumerate(times, 1)]
    return "\n".join([top, *rows]) + "\n"


ISO = "%Y-%m-%d %H:%M,{:g}"
CANADIAN = "Station_Name,Some Bay, B.C.\nDatum,CD\nTime_Zone,NST\nSLEV=Observed Water Level\n"
BODC = (
    "Start Date:  01JAN2015-00.00.00\nParameter code: ASLVBG02 = Height of the sea\n"
    "  Cycle    Date      Time      ASLVBG02    Residual\n Number yyyy mm dd hh mi ssf   f   f"
)


@pytest.mark.parametrize(
    "text",
    [
        table(
            "time,latitude,sea_level,sea_level_qc\nUTC,degrees_north,millimeters,",
            "%FT%TZ,21.3,{:g},1",
            0,
            1000,
        ),
        table("time (UTC),sea_surface_height_above_sea_level (cm),qc", "%FT%TZ,{:g},1", 0, 100),
        table("Zeit (MEZ);Wasserstand (cm)", "%F %H:%M;{:g}", 1, 100),
        table("dateTimeUTC,levelCm", "%F %H:%M,{:g}", 0, 100),
        table("# Greenwich Mean Time\ntime,level", "%F %H:%M,{:g}", 0, 100) + "\n# Levels in cm\n",
        "time (hours since 2015-10-08T00:00:00Z),wl (m)\n12,1\n13,2",
        table(CANADIAN + "Obs_date,SLEV(metres),ATMS", "%Y/%m/%d %H:%M,{:g},", -3.5),
        table(BODC, "   1) %Y/%m/%d %T   {:.3f}T   -0.090 ")
        + "   3) 2015/10/08 12:10:00  9.0M  0.1M\n",
        table("Time (NZST),Level (m CD)", ISO, 12),
        table("Date/Time UTC+10,Height in feet", "%Y-%m-%d %H:%M,{}", 10, 1 / 0.3048),
        table("time_aest,level_mm", ISO, 10, 1000),
        table("Time (yyyy-mm-dd hh:mm -03:30),Level [cm NAP]", ISO, -3.5, 100),
        table("# time zone: Australia/Sydney\n# time,level (m)", ISO, 11),
        table(
            "Gauge 3 m above the bed\nLevels in centimetres, times in CET\ntime,level", ISO, 1, 100
        ),
        table("Date;Time (MEZ);Level (mm)", "%d.%m.%Y;%H:%M;{:,}", 1, 1000).replace(",", " "),
        table("Time (GMT)   Water level (m)", "%d %B %Y %H:%M   {:g}"),
        table("time (UTC)\tlevel (m)", "%b %d, %Y %I:%M %p\t{:g}"),
        table("time (UTC),level (m)", "%d-%b-%Y %T,{:g}"),
        table("Date (mm/dd/yyyy),Time (GMT),level (m)", "%m/%d/%Y,%H:%M,{:g}"),
        table("time (UTC),level (m)", "%d/%m/%Y %H:%M,{:g}") + "13/10/2015 00:00,0\n",
        table("time (UTC),level (m)", "%Y%m%d%H%M,{:g}"),
        table("datetime,tz_cd,level,unit", "%Y-%m-%d %H:%M,EDT,{:g},cm", -4, 100),
    ],
)
def test_what_a_table_states_is_honoured_and_nothing_is_assumed(tmp_path, text):
    levels = levels_of(tmp_path, text)
    assert (levels.at(NOON + 900), levels.notes) == (pytest.approx(1.25), [])


def test_the_site_gives_what_the_table_does_not_and_may_not_contradict_it(tmp_path):
    plain = table("time,level (MLLW)", ISO, -4, 100)
    assert [note.partition(";")[0] for note in levels_of(tmp_path, plain).notes] == [
        "w.csv states no unit, so metres are assumed",
        "w.csv states no time zone, so UTC is assumed",
    ]
    for text in (plain, plain.replace("time", "Time (LST/LDT)")):
        levels = levels_of(tmp_path, text, unit="cm", zone="America/New_York")
        assert (levels.at(NOON), levels.notes) == (1, [])
    for given in ({"unit": "ft"}, {"zone": "+01:00"}):
        with pytest.raises(FormatError, match=r"w.csv:1: .* disagrees with water_level_"):
            levels_of(tmp_path, table("time (UTC),level (m)", ISO), **given)


@pytest.mark.parametrize("zone", ["America/New_York", "Australia/Lord_Howe", "Europe/London"])
def test_a_year_on_a_clock_with_summer_time(tmp_path, zone):
    times_s = range(NOON, NOON + 365 * 86400, 1800)
    rows = (f"{datetime.fromtimestamp(t, ZoneInfo(zone)):%F %T},{t % 7}" for t in times_s)
    assert levels_of(tmp_path, "\n".join(rows), zone=zone).times_s.tolist() == list(times_s)


def test_only_what_has_changed_is_parsed_again(tmp_path, monkeypatch):
    parsed, parse = [], level_table._parse
    monkeypatch.setattr(
        level_table, "_parse", lambda block, columns: parsed.append(block) or parse(block, columns)
    )
    text = "".join(f"{NOON + 360 * step},0.{step:050}\n" for step in range(20_000))
    file = levels_of(tmp_path, text).file
    assert len(parsed) == 3
    read_water_levels(file)
    assert len(parsed) == 3
    assert levels_of(tmp_path, f"{text}{NOON + 10**7},2\n").at(NOON + 10**7) == 2
    assert len(parsed) == 4
