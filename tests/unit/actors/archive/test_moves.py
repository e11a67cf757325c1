"""A station whose directories are moved or copied between two starts."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from msgspec.structs import replace

from pixelyard.drivers.archive import upload_queue
from pixelyard.drivers.catalogue import database, queries
from pixelyard.drivers.catalogue.offline import OfflineCatalogue
from pixelyard.drivers.catalogue.rebuild.salvage import salvage
from pixelyard.protocol.archive.config import RetentionConfig, UploadConfig
from pixelyard.protocol.config.system import ControlConfig
from pixelyard.protocol.jobs.history import DAY_S, Query
from support.catalogue import job, store
from support.kept import Station

UPLOAD = UploadConfig("far:")
TABLES = {"upload": (UPLOAD,), "retention": RetentionConfig(days={"raw": 1})}
NO_UPLOAD = {"retention": RetentionConfig(days={"raw": 1}, without_upload=True)}


@pytest.fixture
def station(tmp_path):
    (tmp_path / "old").mkdir()
    station = Station(tmp_path / "old", **TABLES)
    station.far_end(UPLOAD).root = tmp_path / "far"
    yield station
    station.close()


@pytest.fixture(params=[1, 2], ids=["version 1", "version 2"])
def stop(request, station):
    """Leaves the catalogue as that version would."""

    def as_version_1():
        with database.writing(station.path) as opened:
            opened.execute("UPDATE files SET path = absolute(path)")
            opened.execute("UPDATE halves SET path = absolute(path)")
            opened.execute("UPDATE jobs SET files = absolute_list(files, node)")
            opened.execute("DROP TABLE roots")
            opened.execute("ALTER TABLE about DROP COLUMN place")
            opened.execute("ALTER TABLE about DROP COLUMN unchecked_from_s")
            opened.execute("PRAGMA user_version = 1")

    return as_version_1 if request.param == 1 else lambda: None


def start(station, data, **tables):
    station.close()
    station.data = data
    data.mkdir(exist_ok=True)
    station.configure(**(tables or TABLES))
    station.take_in()


def relocate(station, how, name="new"):
    new = station.data.parent.with_name(name)
    how(station.data.parent, new)
    return new / "data"


def files(station):
    return [path for each in station.jobs() for path in each.files]


def sent(station):
    root = station.far_end(UPLOAD).root
    return sorted(str(path.relative_to(root)) for path in root.rglob("*.raw"))


def writing_in(directory):
    return {"control": ControlConfig(7700, directories=(str(directory),))}


@pytest.mark.parametrize("how", [shutil.move, shutil.copytree])
def test_the_backlog_and_retention_follow_the_folder(station, stop, how):
    old = [station.write("a.raw"), station.write("2026/b.raw")]
    stop()
    start(station, relocate(station, how))
    station.write("c.raw")
    assert files(station) == [str(station.data / name) for name in ("a.raw", "2026/b.raw", "c.raw")]
    assert station.send() == []
    assert sent(station) == ["2026/b.raw", "a.raw", "c.raw"]
    station.wait(2 * DAY_S)
    assert station.sweep() == {}
    assert station.left() == station.warnings == []
    assert [each.deleted for each in station.jobs()] == [each.files for each in station.jobs()]
    assert all(path.exists() == (how is shutil.copytree) for path in old)


def test_a_second_move_takes_the_files_of_both_places(station, stop):
    station.write("a.raw")
    stop()
    start(station, relocate(station, shutil.move))
    station.write("b.raw")
    start(station, relocate(station, shutil.move, "old"))
    assert files(station) == [str(station.data / name) for name in ("a.raw", "b.raw")]


def test_a_name_that_is_used_again_after_a_move_has_one_row(station, stop):
    station.write("a.raw")
    stop()
    start(station, relocate(station, shutil.move))
    station.write("a.raw", content=b"another")
    assert [file.size for file in station.waiting(UPLOAD)] == [len(b"another")]


def test_a_half_dataset_is_remembered(station, stop):
    path = station.write("dhs/a.fits")
    with station.records.writing() as opened:
        upload_queue.note_half(opened, str(path), "red", "its md5")
    stop()
    start(station, relocate(station, shutil.move))
    with station.records.reading() as opened:
        assert upload_queue.halves(opened, str(station.data / "dhs/a.fits"), ["red"]) == ["its md5"]


def test_readers_see_the_move_and_write_nothing(station, stop):
    station.write("a.raw")
    stop()
    data = relocate(station, shutil.move)
    station.data = data
    station.configure(**TABLES)
    before = station.path.read_bytes()
    (found,) = OfflineCatalogue(station.config).history(Query()).jobs
    (salvaged,) = salvage(station.path, database.move_finder(station.config))
    assert found.files == salvaged.job.files == [file.path for file in station.waiting(UPLOAD)]
    assert found.files == [str(data / "a.raw")]
    assert station.path.read_bytes() == before


def test_files_that_stay_are_still_sent_and_may_follow_later(station, stop, tmp_path):
    tables = TABLES | {"state_dir": str(station.data / ".pixelyard")}
    old = [station.write(name) for name in ("a.raw", "b.raw", "dark.raw")]
    stop()
    (tmp_path / "disk").mkdir()
    shutil.copy(old[-1], tmp_path / "disk")
    start(station, tmp_path / "disk", **tables)
    assert [file.path for file in station.waiting(UPLOAD)] == list(map(str, old))
    assert not any(file.original for file in station.waiting(UPLOAD))
    for path in old:
        shutil.move(path, station.data / path.name)
    start(station, station.data, **tables)
    station.send()
    assert sent(station) == ["a.raw", "b.raw", "dark.raw"]


def test_a_new_file_of_the_same_name_is_not_taken_for_a_move(station, tmp_path):
    tables = TABLES | {"state_dir": str(station.data / ".pixelyard")}
    old = station.write("a.raw")
    start(station, tmp_path / "disk", **tables)
    new = station.write("a.raw")
    old.unlink()
    start(station, station.data, **tables)
    assert files(station) == [str(old), str(new)]


def test_nothing_is_decided_or_dropped_while_the_new_disk_is_absent(station, stop, tmp_path):
    state = shutil.move(station.data / ".pixelyard", tmp_path / "state")
    tables = TABLES | {"state_dir": str(state)}
    start(station, station.data, **tables)
    station.write("a.raw")
    stop()
    shutil.move(station.data, tmp_path / "away")
    start(station, tmp_path / "disk", **tables, require_mounts=(str(tmp_path / "disk"),))
    station.send()
    shutil.move(tmp_path / "away/a.raw", station.data)
    station.wait(3600)
    start(station, station.data, **tables)
    station.send()
    assert sent(station) == ["a.raw"]


@pytest.mark.parametrize("how", [shutil.move, shutil.copytree])
def test_a_directory_beside_data_dir_follows_too(station, stop, how):
    old = station.write(station.directory / "products/a.raw")
    station.write("b.raw")
    stop()
    data = relocate(station, how)
    start(station, data, **NO_UPLOAD, **writing_in(data.parent / "products"))
    assert files(station) == [str(data.parent / "products/a.raw"), str(data / "b.raw")]
    station.wait(2 * DAY_S)
    assert station.sweep() == {}
    assert not list(data.parent.rglob("*.raw"))
    assert old.exists() == (how is shutil.copytree)


@pytest.mark.parametrize("is_taken_in", [True, False])
def test_a_copy_leaves_the_originals_files_in_a_shared_directory(
    station, stop, tmp_path, is_taken_in
):
    tables = TABLES | writing_in(tmp_path / "shared")
    station.write("b.raw")
    theirs = station.write(tmp_path / "shared/a.raw", take_in=is_taken_in)
    stop()
    original = station.path
    start(station, relocate(station, shutil.copytree), **tables)
    ours = station.write(tmp_path / "shared/c.raw")
    assert station.send() == ["file"]
    assert sent(station) == [f"_elsewhere{ours}", "b.raw"]
    station.wait(2 * DAY_S)
    start(station, station.data, **tables | NO_UPLOAD)
    assert str(original) in station.sweep()["kept"]
    assert theirs.exists() and not ours.exists()

    original.unlink()
    start(station, station.data, **tables)
    assert station.send() == []
    assert f"_elsewhere{theirs}" in sent(station)


def test_a_local_archive_that_moves_too_is_checked_again(station, tmp_path):
    station.write("a.raw")
    station.send()
    station.write("b.raw")
    moved = replace(UPLOAD, to="moved:")
    station.far[moved.to] = station.far_end(UPLOAD)
    start(station, relocate(station, shutil.move), upload=(moved,))
    assert station.send() == []
    assert sent(station) == ["a.raw", "b.raw"]
    assert [each.upload for each in station.jobs()] == ["verified"] * 2


def test_another_nodes_paths_stay_its_own(station, stop):
    theirs = str(station.write("a.raw"))
    store(station.path, job("far", 60, files=[theirs], node="far", instrument="camera2"))
    stop()
    start(station, relocate(station, shutil.move))
    assert files(station) == [str(station.data / "a.raw"), theirs]


def test_only_a_move_makes_a_controller_copy_the_catalogue_again(station, stop):
    station.write("a.raw")
    stop()
    identity = database.read(station.path, queries.about).identity
    start(station, station.data)
    assert database.read(station.path, queries.about).identity == identity
    start(station, relocate(station, shutil.move))
    assert database.read(station.path, queries.about).identity != identity


def test_a_catalogue_that_has_lost_its_roots_is_salvaged_below_data_dir(station):
    path = station.write("a.raw")
    with closing(sqlite3.connect(station.path)) as other:
        assert str(station.data) not in other.execute("SELECT files FROM jobs").fetchone()[0]
        other.execute("DROP TABLE roots")
    (salvaged,) = salvage(station.path, database.move_finder(station.config))
    assert salvaged.job.files == [str(path)]
