import grp
import os
import shutil
import sqlite3
from contextlib import closing

import pytest
from msgspec.structs import replace

from pixelyard.actors.catalogue.held import HeldRecords
from pixelyard.actors.catalogue.parts import CatalogueParts
from pixelyard.actors.catalogue.tally import JobTally
from pixelyard.drivers.catalogue import database
from pixelyard.drivers.catalogue.rebuild.scan import batches, find_jobs
from pixelyard.drivers.catalogue.rebuild.scan_process import ScanBatch
from pixelyard.protocol.camera.repeats import series_name
from pixelyard.protocol.config.system import CameraConfig, Config, RepeatConfig
from pixelyard.protocol.jobs.history import Query
from pixelyard.protocol.jobs.history_records import CatalogueRecord
from pixelyard.protocol.jobs.job import JobStored
from support.catalogue import MIDNIGHT_S, job, store, stored

REPEAT = RepeatConfig(kind="raw", frames=1, every_minutes=1)
CAMERA = CameraConfig(number=1, driver="sim", collect=(REPEAT,))


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "LOCK_WAIT_S", 0)
    return Config(name="lab", data_dir=str(tmp_path), camera=(CAMERA,))


@pytest.fixture
def parts(config):
    return CatalogueParts(config, JobTally())


def record(parts, each):
    parts.held.hold(CatalogueRecord(each), "camera1")
    return parts.keeper.step()


def shown(parts):
    return [each.id for each in reversed(parts.reader.history(Query()).jobs)]


def test_a_locked_file_delays_the_receipt_but_not_the_history(parts):
    assert record(parts, job("a")) == [("camera1", JobStored("a", MIDNIGHT_S + 1))]
    with closing(sqlite3.connect(parts.keeper.path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert record(parts, job("b", 1)) == []
        assert parts.keeper.fault and shown(parts) == ["a", "b"]
    assert [receipt.id for _, receipt in parts.keeper.step()] == ["b"]
    assert (parts.keeper.fault, len(parts.held)) == ("", 0)


def test_a_read_only_disk_is_noticed_before_there_is_a_record(parts, monkeypatch):
    parts.keeper.step()
    monkeypatch.setattr(os, "access", lambda *_: False)
    parts.keeper.step()
    assert parts.keeper.fault


def test_nothing_is_made_where_a_disk_is_not_mounted(config, tmp_path):
    parts = CatalogueParts(replace(config, require_mounts=(str(tmp_path),)), JobTally())
    assert record(parts, job("a")) == []
    assert (list(tmp_path.iterdir()), shown(parts)) == ([], ["a"])


def test_a_start_checks_the_files_since_the_last_outcome_or_the_oldest_open_job(config, parts):
    store(parts.keeper.path, job("a", 100), job("open", 50, "running", ended_s=None))
    parts.keeper.step()
    order = parts.keeper.pending_order
    assert ([each.id for each in order.open_jobs], order.since_s) == (["open"], MIDNIGHT_S + 48)
    record(parts, job("open", 900))

    cut_short = CatalogueParts(config, JobTally()).keeper
    cut_short.step()
    assert cut_short.pending_order.since_s == MIDNIGHT_S + 48
    cut_short.restore(cut_short.pending_order, ScanBatch(), is_last=True)
    assert cut_short.pending_order is None

    later = CatalogueParts(config, JobTally()).keeper
    later.step()
    assert later.pending_order.since_s == MIDNIGHT_S + 899


def test_a_later_version_is_left_alone(parts):
    store(parts.keeper.path)
    with closing(sqlite3.connect(parts.keeper.path)) as other:
        other.execute("PRAGMA user_version = 99")
    before = parts.keeper.path.read_bytes()
    assert record(parts, job("a")) == []
    assert "version 99" in parts.keeper.fault
    assert parts.keeper.path.read_bytes() == before


@pytest.mark.parametrize("fate", ["deleted", "replaced", "overwritten", "put back"])
def test_a_file_that_takes_the_catalogues_place_is_reconciled(parts, tmp_path, fate):
    path, other = parts.keeper.path, tmp_path / "other"
    parts.keeper.step()
    shutil.copy(path, tmp_path / "copy")
    record(parts, job("a", 1))
    identity, first_order = parts.keeper.about.identity, parts.keeper.pending_order
    store(other, job("old"))
    fates = {
        "deleted": lambda: shutil.rmtree(path.parent),
        "replaced": lambda: other.rename(path),
        "overwritten": lambda: path.write_bytes(b"junk" * 2000),
        "put back": lambda: shutil.copy(tmp_path / "copy", path),
    }
    fates[fate]()
    parts.keeper.step()
    assert [name for name, _ in stored(path)] == ["old"] * (fate == "replaced")
    assert parts.keeper.pending_order.since_s < MIDNIGHT_S + 1
    with pytest.raises(database.CatalogueError):
        parts.keeper.restore(first_order, ScanBatch(), is_last=True)
    assert parts.keeper.about.identity != identity
    assert len(database.damaged_files(path)) == (fate == "overwritten")


def test_damage_that_a_reader_meets_is_set_aside_and_salvaged(parts):
    store(parts.keeper.path, job("a"), job("b", 1))
    parts.keeper.step()
    with closing(sqlite3.connect(parts.keeper.path)) as other, other:
        other.execute("UPDATE jobs SET files = '[' WHERE id = 'b'")
    assert parts.reader.history(Query()).notes
    parts.keeper.step()
    order = parts.keeper.pending_order
    for batch in batches(find_jobs(parts.keeper.remainder_of(order))):
        parts.keeper.restore(order, batch)
    assert shown(parts) == ["a"]
    remainder = parts.keeper.remainder_of(order)
    assert remainder.finished == remainder.damaged != []


def test_the_tally_recalls_the_true_latest_of_each_configured_series(parts):
    series = series_name(CAMERA.collect[0])
    earlier = [job("a", 1, series=series), job("b", 2), job("c", 3, series=series)]
    failures = [job("d", 0, "missed", series=series), job("e", 5, "missed", series="gone")]
    store(parts.keeper.path, *earlier, *failures)
    parts.keeper.step()
    jobs = parts.tally.snapshot()["camera1"]
    assert {name: each.id for name, each in jobs.latest.items()} == {"": "b", series: "d"}
    assert (jobs.last_complete_s, jobs.results) == (MIDNIGHT_S + 4, {})


def test_a_late_recall_displaces_nothing_new(parts):
    store(parts.keeper.path, job("old"))
    parts.tally.count(job("new", 9, "missed"))
    parts.keeper.step()
    jobs = parts.tally.snapshot()["camera1"]
    assert (jobs.latest[""].id, jobs.last_complete_s) == ("new", MIDNIGHT_S + 1)


def test_the_group_can_read_it_whatever_the_umask(config):
    parts = CatalogueParts(replace(config, group=grp.getgrgid(os.getgid()).gr_name), JobTally())
    umask = os.umask(0o077)
    parts.keeper.step()
    os.umask(umask)
    path = parts.keeper.path
    modes = [each.stat().st_mode & 0o777 for each in (path, *path.parents[:2])]
    assert modes == [0o640, 0o750, 0o750]


def test_memory_has_a_limit_and_keeps_what_changes_during_a_write():
    held = HeldRecords(limit=1)
    held.hold(CatalogueRecord(job("a", result="running")))
    writes = held.writes()
    held.hold(CatalogueRecord(job("a")), "camera1")
    held.hold(CatalogueRecord(job("b")), "camera1")
    assert held.release(writes) == []
    assert (held.entries(), held.turned_away) == ([CatalogueRecord(job("a"))], 1)
