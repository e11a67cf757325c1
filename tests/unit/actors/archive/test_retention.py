import gzip
import os
import random

import pytest

from pixelyard.drivers.archive import kept_files
from pixelyard.drivers.catalogue import database
from pixelyard.drivers.catalogue.database import CatalogueError
from pixelyard.protocol.archive.config import HookConfig, RetentionConfig, UploadConfig
from pixelyard.protocol.archive.kept_files import Moment
from pixelyard.protocol.jobs.history import DAY_S
from pixelyard.protocol.jobs.history_text import jobs_table
from support.kept import MB, Station

HOME, PRODUCTS = UploadConfig("home:"), UploadConfig("web:", kinds=("products",))
WEEK = RetentionConfig(days={"raw": 7, "products": 30})


def swept(station):
    assert "file" not in station.sweep()
    return station.left()


def test_each_kind_goes_at_its_age_once_every_place_that_takes_it_has_it(tmp_path):
    station = Station(tmp_path, upload=(HOME, PRODUCTS), retention=WEEK)
    station.write("a.raw")
    station.write("a.jpg", kind="products")
    station.write("a.ras", kind="stack")
    assert [file.kind for file in station.waiting(HOME)] == ["products", "stack", "raw"]
    station.verify(HOME)
    station.wait(7 * DAY_S - 10)
    assert swept(station) == ["a.jpg", "a.ras", "a.raw"]
    station.wait(30 * DAY_S)
    assert swept(station) == ["a.jpg", "a.ras"]
    station.verify(PRODUCTS)
    assert swept(station) == ["a.ras"]
    assert "uploaded, deleted 2024-11-09 for age" in jobs_table(station.jobs())


def test_a_job_is_dated_by_its_last_deletion(tmp_path):
    station = Station(tmp_path, upload=(HOME,), retention=RetentionConfig(days={"raw": 0}))
    station.write("a", "b")
    for name in ("b", "a"):
        station.wait(100)
        station.verify(HOME, name)
        swept(station)
    (job,) = station.jobs()
    assert (len(job.deleted), job.deleted_s) == (2, station.moment.wall_s)


def test_a_place_that_is_added_gets_the_old_files_before_they_go(tmp_path):
    station = Station(tmp_path, upload=(HOME,))
    station.write("a.raw")
    station.verify(HOME)
    station.wait(8 * DAY_S)
    second = UploadConfig("second:")
    station.configure(upload=(HOME, second), retention=WEEK)
    assert swept(station) == ["a.raw"]
    station.take_in()
    station.verify(second)
    assert swept(station) == []


def test_only_our_own_unchanged_files_go_and_a_gaps_file_stays_with_its_data(tmp_path):
    station = Station(tmp_path, upload=(HOME,), retention=WEEK)
    station.write("grown", "grown.gaps.json").write_bytes(b"more")
    link = station.write("link")
    link.rename(station.data / "theirs")
    link.symlink_to("theirs")
    early = station.write("early", take_in=False)
    os.utime(early, (0, station.moment.wall_s + 60))
    zipped = station.write("s.ras", content=b"stack")
    rotten = station.write("rotten", "rotten.gaps.json", content=b"good")
    station.send()
    before = rotten.stat()
    rotten.write_bytes(b"evil")
    os.utime(rotten, ns=(before.st_atime_ns, before.st_mtime_ns))
    zipped.unlink()
    zipped.with_suffix(".ras.gz").write_bytes(gzip.compress(b"stack"))
    station.wait(8 * DAY_S)
    kept = ["early", "grown", "grown.gaps.json", "link", "rotten", "rotten.gaps.json", "theirs"]
    assert swept(station) == swept(station) == kept


def test_what_a_rebuild_found_goes_only_once_an_archive_has_it(tmp_path):
    rules = RetentionConfig(days={"raw": 0}, without_upload=True)
    station = Station(tmp_path, upload=(HOME,), retention=rules)
    station.write("found.raw", is_found=True)
    station.write("recorded.raw")
    assert swept(station) == ["found.raw"]
    station.verify(HOME)
    assert swept(station) == []


def test_the_hook_is_owed_only_for_new_jobs_and_holds_their_files(tmp_path):
    station = Station(tmp_path)
    station.write("old.raw", take_in=False)
    station.wait(5)
    with station.records.writing() as opened:
        opened.execute("DELETE FROM intake")  # as if no table had been configured
    rules = RetentionConfig(days={"raw": 0}, without_upload=True)
    station.configure(hook=HookConfig(("true",)), retention=rules)
    station.write("new.raw")
    assert station.hooks() == ["job1"] and swept(station) == ["new.raw"]
    station.records.note_hook("job1")
    assert swept(station) == []


@pytest.mark.parametrize("boot", ["first boot", "second boot"])
def test_a_clock_that_jumps_ahead_ages_nothing(tmp_path, boot):
    station = Station(tmp_path, upload=(HOME,), retention=WEEK)
    station.write("a.raw")
    station.write("b.raw", take_in=False)
    station.moment = Moment(station.moment.wall_s + 400 * DAY_S, boot, 200.0)
    station.take_in()
    station.verify(HOME)
    station.wait(6 * DAY_S)
    assert swept(station) == ["a.raw", "b.raw"]
    station.wait(1.1 * DAY_S)
    assert swept(station) == []


def test_room_is_made_oldest_first_and_a_shortage_says_how_long_is_left(tmp_path, disk):
    station = Station(tmp_path, upload=(HOME,), retention=RetentionConfig(free_mb=6))
    disk(station, 10)
    for number in range(8):
        station.write(f"{number}", content=MB, kind=("raw", "stack")[number % 2])
        station.wait(DAY_S / 4 - 1.01)
    station.verify(HOME, "1")
    shortage = station.sweep()["room"]
    assert "3 MB are free" in shortage and "0.7 days are left" in shortage
    station.verify(HOME)
    assert station.sweep() == {}
    assert station.left() == ["4", "5", "6", "7"]


def test_without_upload_a_kind_that_is_in_the_archive_still_goes_first(tmp_path, disk):
    rules = RetentionConfig(free_mb=2, without_upload=True)
    station = Station(tmp_path, upload=(HOME,), retention=rules)
    disk(station, 4)
    for name in "abcd":
        station.write(name, content=MB, kind="products" if name == "d" else "raw")
    station.verify(HOME, "d")
    assert swept(station) == ["b", "c"]
    assert len(station.waiting(HOME)) == 2


def test_room_is_made_while_a_full_disk_stops_the_catalogue(tmp_path, monkeypatch):
    def full(*_):
        raise CatalogueError("database or disk is full")

    station = Station(tmp_path, upload=(HOME,), retention=RetentionConfig(days={"raw": 0}))
    path = station.write("sent")
    station.write("failed")
    for file, is_verified in zip(station.waiting(HOME), (True, False), strict=True):
        station.far_end(HOME).send(file.path, os.path.basename(file.path))
        station.records.note_upload(lambda _: None, (HOME.key, file.state), is_verified)
    with monkeypatch.context() as patch:
        patch.setattr(database, "writing", full)
        assert swept(station) == ["failed"]
    station.take_in()
    assert station.jobs()[0].deleted == [str(path)]


def test_emptied_dated_folders_go_unless_they_are_in_use(tmp_path):
    rules = RetentionConfig(days={"raw": 0}, without_upload=True)
    station = Station(tmp_path, retention=rules)
    for name in ("mine/a", "site/2024/c1/001_Jan.01/a", "site/2025/c1/002_Jan.02/a"):
        station.write(name)
    assert swept(station) == []
    assert os.listdir(station.data / "site") == ["2025"] and (station.data / "mine").is_dir()
    station.write("site/2025/c1/003_Jan.03/a")
    assert swept(station) == []
    assert os.listdir(station.data / "site/2025/c1") == ["003_Jan.03"]


@pytest.mark.parametrize("seed", range(3))
def test_exactly_what_is_old_and_verified_goes(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(kept_files, "PAGE_FILES", 3)
    chance = random.Random(seed)
    station = Station(tmp_path, upload=(HOME,), retention=WEEK)
    due_s, verified = {}, set()
    for number in range(30):
        kind = chance.choice(["raw", "products"])
        names = [f"{number}-{each}" for each in range(chance.randint(1, 4))]
        station.write(*names, kind=kind)
        due_s |= dict.fromkeys(names, station.moment.wall_s + WEEK.days[kind] * DAY_S)
        sent = chance.sample(sorted(due_s), len(due_s) // 8 + 1)
        station.verify(HOME, *sent)
        verified.update(sent)
        station.wait(chance.uniform(0, 4 * DAY_S))
        gone = {name for name in verified if due_s[name] <= station.moment.wall_s}
        assert set(swept(station)) == set(due_s) - gone
    assert gone and {os.path.basename(p) for job in station.jobs() for p in job.deleted} == gone
