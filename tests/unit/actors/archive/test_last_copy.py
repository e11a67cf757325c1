"""What retention asks again before it deletes, and what it never deletes."""

import gzip
import json
import os
import shutil

import pytest
from msgspec.structs import replace

from pixelyard.actors.archive import chooser, copies
from pixelyard.drivers.catalogue import database
from pixelyard.drivers.catalogue.store import Store
from pixelyard.drivers.storage.access import state_dir
from pixelyard.protocol.archive.config import RetentionConfig, UploadConfig
from pixelyard.protocol.config.system import ArrayConfig, CameraConfig, ControlConfig
from pixelyard.protocol.jobs.history import DAY_S
from support.archives import visible
from support.far_end import FarEnd
from support.kept import MB, Station

HOME, SECOND = UploadConfig("home:"), UploadConfig("second:")
AT_ONCE = RetentionConfig(days={"raw": 0})
REGARDLESS = RetentionConfig(days={"raw": 0}, without_upload=True)
RING = RetentionConfig(free_mb=1, without_upload=True)


def sent(tmp_path, *names, uploads=(HOME,), rules=AT_ONCE, content=None, **kind):
    """A station whose files have been verified at each place, and the first far end."""
    far = FarEnd(tmp_path / "far", **kind)
    station = Station(tmp_path, {HOME.to: far}, upload=uploads, retention=rules)
    for name in names:
        station.write(name, content=content)
    assert station.send() == []
    far.calls.clear()
    return station, far


@pytest.mark.parametrize("has_md5", [False, True])
def test_a_copy_that_has_gone_is_sent_again_before_its_file_goes(tmp_path, has_md5):
    station, far = sent(tmp_path, "a", "b", uploads=(SECOND, HOME), has_md5=has_md5)
    shutil.rmtree(far.root)
    assert "(and 1 more)" in station.sweep()["lost"] and station.left() == ["a", "b"]
    assert [job.upload for job in station.jobs()] == ["waiting"] * 2 and len(station.warnings) == 1
    assert station.send() == []
    assert list(station.sweep()) == ["lost"] and station.left() == []
    assert set(visible(far.root)) == {"a", "b"}
    station.wait(DAY_S)
    assert station.sweep() == {}


@pytest.mark.parametrize("has_md5", [False, True])
@pytest.mark.parametrize("content", [b"OURS", b"ou"])
def test_a_copy_that_has_changed_is_no_copy(tmp_path, has_md5, content):
    station, far = sent(tmp_path, "a", content=b"ours", has_md5=has_md5)
    (far.root / "a").write_bytes(content)
    assert "lost" in station.sweep() and not far.calls["read_md5"]
    assert station.send() == ["conflict"] and station.sweep() and station.left() == ["a"]


def test_a_copy_whose_time_alone_has_changed_is_verified_again(tmp_path):
    station, far = sent(tmp_path, "a", has_md5=False)
    os.utime(far.root / "a")
    assert "lost" in station.sweep() and station.send() == []
    station.sweep()
    assert station.left() == [] and len(far.versions) == 1


def test_nothing_goes_while_the_archive_cannot_be_asked(tmp_path):
    station, far = sent(tmp_path, "a")
    far.is_down = True
    for _ in range(3):
        assert "connection refused" in station.sweep()["link"] and station.left() == ["a"]
    assert far.calls["connect"] == 1 and station.jobs()[0].upload == "verified"
    far.is_down = False
    station.wait(30)
    assert station.sweep() == {} and station.left() == []


def test_a_link_that_drops_in_mid_batch_ends_the_asking(tmp_path):
    station, far = sent(tmp_path, *map(str, range(30)))
    far.before["find_with_md5"] = lambda: setattr(far, "is_down", True)
    assert list(station.sweep()) == ["link"] and len(station.left()) == 30
    assert far.calls["find_with_md5"] < 10


def test_a_server_without_sums_is_asked_by_folders_unless_they_are_vast(tmp_path, monkeypatch):
    station, far = sent(tmp_path, *(f"{n % 2}/{n}" for n in range(12)), has_md5=False)
    station.sweep()
    assert station.left() == [] and not far.calls["read_md5"]
    assert (far.calls["connect"], far.calls["files_in"], far.calls["find"]) == (1, 2, 2)

    monkeypatch.setattr(chooser, "BATCH_FILES", 2)
    for number in range(300):
        (far.root / f"old{number}").touch()
    for name in "abcdef":
        station.write(name)
    station.send()
    far.calls.clear()
    station.sweep()
    assert station.left() == [] and far.calls["files_in"] == 1


def test_a_mounted_share_is_not_read_to_sum_it(tmp_path, monkeypatch):
    monkeypatch.setattr(copies, "is_over_network", lambda _: True)
    station, far = sent(tmp_path, "a", is_local=True)
    assert station.sweep() == {} and station.left() == [] and not far.calls["find_with_md5"]


def test_a_file_that_was_gzipped_after_its_upload_goes_by_its_plain_copy(tmp_path):
    station, far = sent(tmp_path, "a.ras", "b.ras", content=b"stack")
    for name in ("a.ras", "b.ras"):
        (station.data / name).unlink()
        (station.data / f"{name}.gz").write_bytes(gzip.compress(b"stack"))
    (far.root / "b.ras").write_bytes(b"STACK")
    assert "b.ras.gz" in station.sweep()["lost"] and station.left() == ["b.ras.gz"]


def test_an_archive_that_has_become_the_data_itself_is_no_copy(tmp_path):
    station, far = sent(tmp_path, "day/a")
    shutil.rmtree(far.root / "day")
    (far.root / "day").symlink_to(station.data / "day")
    assert "the file itself" in station.sweep()["kept"] and station.left() == ["day/a"]


def test_a_copy_beneath_an_absent_disk_is_no_copy(tmp_path, mounted):
    station, _ = sent(tmp_path, "a")
    station.configure(upload=(HOME,), retention=AT_ONCE, require_mounts=(str(tmp_path / "far"),))
    assert "not mounted" in station.sweep()["link"] and station.left() == ["a"]


def test_a_kind_that_no_upload_takes_goes_only_if_without_upload_names_it(tmp_path):
    products = UploadConfig("home:", kinds=("products",))
    rules = RetentionConfig(days={"raw": 0, "products": 0})
    station = Station(tmp_path, upload=(products,), retention=rules)
    station.write("a.raw")
    station.write("a.jpg", kind="products")
    assert "name the kind in without_upload" in station.sweep()["kept"]
    station.configure(upload=(products,), retention=replace(rules, without_upload=("raw",)))
    assert station.sweep() == {} and station.left() == ["a.jpg"]


def test_nothing_goes_from_an_archive_or_from_outside_our_directories(tmp_path):
    nas = UploadConfig(str(tmp_path / "nas"))
    control = ControlConfig(7700, directories=(str(tmp_path / "nas"), str(tmp_path / "ours")))
    station = Station(tmp_path, upload=(nas,), retention=REGARDLESS, control=control)
    (station.data / "theirs/.pixelyard-partial").mkdir(parents=True)
    (tmp_path / "big").mkdir()
    (station.data / "big").symlink_to(tmp_path / "big")
    stay = [station.write(name) for name in ("theirs/day/a", "../nas/a", "../original/a")]
    go = [station.write(name) for name in ("a", "big/a", "../ours/a")]
    problems = [problem.text for problem in station.retention.sweep().problems]
    assert [path.exists() for path in stay + go] == [True] * 3 + [False] * 3
    assert "in the archive" in problems[0] and "outside" in problems[1]


def test_an_archive_above_data_dir_does_not_hold_it(tmp_path):
    station = Station(tmp_path, {HOME.to: FarEnd(tmp_path)}, upload=(HOME,), retention=AT_ONCE)
    station.write("a")
    assert station.send() == [] and station.sweep() == {}
    assert station.left() == [] and (tmp_path / "a").exists()


def test_inputs_stay_however_they_are_named(tmp_path):
    data, toml = tmp_path / "data", tmp_path / "lab.toml"
    array = ArrayConfig(1, "sim", bias_adu=str(tmp_path / "link"), parameters={"own": "data/own"})
    camera = CameraConfig(number=1, driver="replay", source=str(data / "clip"))
    tables = {"array": (array,), "camera": (camera,), "read_from": (str(toml),)}
    station = Station(tmp_path, retention=REGARDLESS, **tables)
    inputs = ["bias", "clip/1.jpg", "dark", "next", "own"]
    for name in [*inputs, "star"]:
        station.write(name)
    (tmp_path / "link").symlink_to(data / "bias")
    toml.write_text('[[array]]\nbad_pixels = "data/next"')
    settings = state_dir(station.config, "array1", "settings")
    settings.parent.mkdir()
    settings.write_text(json.dumps({"state": {"settings": {"dark": "dark"}}}))
    assert station.sweep() == {} and station.left() == inputs


def test_a_file_that_becomes_an_input_while_the_archive_is_asked_stays(tmp_path):
    station, far = sent(tmp_path, "dark")
    station.configure(upload=(HOME,), retention=AT_ONCE, array=(ArrayConfig(1, "sim"),))
    settings = state_dir(station.config, "array1", "settings")
    settings.parent.mkdir()
    far.before["find_with_md5"] = lambda: settings.write_text('{"dark": "dark"}')
    station.sweep()
    assert station.left() == ["dark"]


def test_found_files_keep_newer_ones_until_they_are_let_go(tmp_path, disk):
    station = Station(tmp_path, retention=RING)
    disk(station, 3)
    station.write("old", content=MB, is_found=True)
    for name in ("new", "newer"):
        station.write(name, content=MB)
    room = station.sweep()["room"]
    assert "data/old" in room and "delete_found" in room and len(station.left()) == 3
    station.configure(retention=replace(RING, delete_found=True))
    assert station.sweep() == {} and station.left() == ["new", "newer"]


def test_nothing_goes_for_space_until_a_rebuilds_files_are_entered(tmp_path, disk):
    station = Station(tmp_path, retention=replace(RING, delete_found=True))
    disk(station, 1)
    station.write("new", content=MB)
    with database.writing(station.path) as opened:
        Store(opened).set_needs_rebuild(True)
    assert "rebuilt" in station.sweep()["room"]
    station.wait(-DAY_S)
    station.write("old", content=MB, is_found=True, take_in=False)
    station.wait(DAY_S)
    disk(station, 2)
    assert "rebuilt" in station.sweep()["room"]
    station.take_in()
    assert station.sweep() == {} and station.left() == ["new"]


@pytest.mark.parametrize("fault", ["edited", "copy lost", "undeletable"])
def test_an_old_file_that_stays_keeps_the_newer_ones_of_its_kind(
    tmp_path, disk, monkeypatch, fault
):
    station, far = sent(tmp_path, "a", "b", "c", "d", rules=RetentionConfig(free_mb=4), content=MB)
    station.write("s.ras", content=MB, kind="stack")
    station.send()
    disk(station, 5)
    unlink = os.unlink

    def refuse_b(path, **options):
        if str(path).endswith("data/b"):
            raise PermissionError(1, "Operation not permitted")
        unlink(path, **options)

    if fault == "edited":
        os.utime(station.data / "b")
    elif fault == "copy lost":
        (far.root / "b").unlink()
    else:
        monkeypatch.setattr(os, "unlink", refuse_b)
    assert "data/b, must go before newer ones" in station.sweep()["room"]
    assert station.left() == ["b", "c", "d"]
    unlink(station.data / "b")
    assert "room" not in station.sweep() and station.left() == ["d"]


def test_an_input_keeps_no_newer_file(tmp_path, disk):
    array = ArrayConfig(1, "sim", bias_adu=str(tmp_path / "data/bias"))
    station = Station(tmp_path, retention=RING, array=(array,))
    disk(station, 3)
    for name in ("bias", "old", "new"):
        station.write(name, content=MB)
    assert station.sweep() == {} and station.left() == ["bias", "new"]


def test_a_dry_run_counts_each_file_once_and_asks_nobody(tmp_path, disk):
    rules = RetentionConfig(days={"raw": 0}, free_mb=9, without_upload=True, dry_run=True)
    station, far = sent(tmp_path, "a", "b", rules=rules, content=MB)
    disk(station, 2)
    assert station.retention.sweep().files == 2 and station.left() == ["a", "b"]
    assert not far.calls
