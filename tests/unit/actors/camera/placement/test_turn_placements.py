"""Each turn of an instrument has the level of its own time, or says what it had instead."""

import hashlib

import pytest
from msgspec.structs import replace

from pixelyard.protocol.camera.repeats import series_name
from pixelyard.protocol.config.system import RepeatConfig
from support import toy_site
from support.clock import START_EPOCH_S

BATHY = RepeatConfig("stack", 3, 10, instrument="bathy")


@pytest.fixture
def start(new_station, tmp_path):
    """Its tide rises by 1 m in each turn, for two turns."""
    site = toy_site.write_site(tmp_path, '"tide.csv"')
    write_tide(tmp_path, 2)

    def start(size=(320, 240), **options):
        station = new_station(collect=(BATHY,), site_file=str(site), **options)
        frames = station.frames
        frames.opened(replace(frames.description, width=size[0], height=size[1]))
        station.repeats.plan()
        return station

    return start


def write_tide(directory, turns):
    rows = [f"{START_EPOCH_S + 600 * turn:.0f},{turn}\n" for turn in range(turns + 1)]
    (directory / "tide.csv").write_text("".join(rows))


def go_to_turn(station, clock, turn):
    """Its placement, just before it starts."""
    while clock.time() < START_EPOCH_S + 600 * turn - 10:
        clock.sleep(10)
        station.repeats.plan()
    return station.slots()[-1].collection.placement


def warnings(station):
    return [event.text for event in station.events if event.level == "warning"]


def test_each_turn_has_its_own_level(start, clock):
    station = start()
    assert [go_to_turn(station, clock, turn).z_m for turn in (1, 2)] == [1, 2]
    first, second = station.slots()
    assert first.collection.pixels != second.collection.pixels
    assert not second.collection.placement.note
    assert not (station.events or second.waiting)


def test_a_level_that_arrives_after_the_turn_was_planned_is_used(start, clock, tmp_path):
    station = start()
    go_to_turn(station, clock, 2.5)
    write_tide(tmp_path, 3)
    placement = go_to_turn(station, clock, 3)
    assert (placement.z_m, placement.note, station.events) == (3, "", [])


def test_a_missing_level_is_the_nearest_and_is_recorded(start, clock):
    station = start()
    placement = go_to_turn(station, clock, 3)
    assert placement.z_m == 2
    assert "the nearest level is used, 2 m, 600 s away" in placement.note
    assert [placement.note in text for text in warnings(station)] == [True]


@pytest.mark.parametrize(("old", "new"), [("[local]", "[loc"), ("bathy", "b"), ("c1.json", "gone")])
def test_a_spoilt_site_file_costs_no_turn_and_the_tide_goes_on(start, clock, tmp_path, old, new):
    station = start()
    go_to_turn(station, clock, 1)
    site = tmp_path / "site.toml"
    site.write_text(site.read_text().replace(old, new))
    placement = go_to_turn(station, clock, 2)
    assert placement.z_m == 2
    assert "the last good site file is used" in placement.note
    assert len(warnings(station)) == 1


def test_after_a_restart_the_journals_pixels_serve(start, clock, tmp_path):
    first = start()
    (tmp_path / "site.toml").unlink()
    second = start(jobs=first.jobs)
    assert "the last good pixels" in go_to_turn(second, clock, 1).note
    assert second.slots()[0].collection.pixels == first.slots()[0].collection.pixels
    assert len(warnings(second)) == 1


def test_a_turn_that_was_never_placed_is_placed_when_it_is_restored(start, clock, tmp_path):
    (tmp_path / "site.toml").rename(tmp_path / "away")
    first = start()
    (tmp_path / "away").rename(tmp_path / "site.toml")
    clock.sleep(601)
    second = start(jobs=first.jobs)
    assert [slot.collection.placement.z_m for slot in second.slots()] == [1, 2]


def test_a_calibration_for_another_frame_size_is_refused(start, clock):
    station = start(size=(640, 480))
    clock.sleep(590)
    station.repeats.plan()
    (job,) = station.jobs.values()
    assert (job.result, station.slots()) == ("refused", [])
    assert "640x480" in job.cause.detail


def test_a_series_keeps_its_released_name_unless_it_uses_a_newer_key():
    released = (
        b'{"kind":"raw","frames":3,"every_minutes":10.0,"offset_minutes":0.0,"skip":0,'
        b'"daylight":false,"min_sun_degrees":0.0,"directory":".","pixels":"","format":"ras",'
        b'"debayer":false}'
    )
    assert series_name(RepeatConfig("raw", 3, 10.0)) == hashlib.sha256(released).hexdigest()[:8]
    assert series_name(BATHY) != series_name(replace(BATHY, instrument="runup"))
