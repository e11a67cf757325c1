import os
import shutil

import pytest

from pixelyard.actors.archive import uploader
from pixelyard.protocol.archive.config import RetentionConfig, UploadConfig
from support.archives import visible
from support.far_end import FarEnd
from support.kept import Station

HOME = UploadConfig("home:")


@pytest.fixture
def station(tmp_path):
    return Station(tmp_path, upload=(HOME,))


def fates(station):
    return [job.upload for job in station.jobs()]


def test_the_most_urgent_kind_goes_first_and_then_the_oldest(station):
    for name, kind in [("1", "raw"), ("2", "products"), ("3", "raw"), ("4", "products")]:
        station.write(name, kind=kind)
    far = station.far_end(HOME)
    far.is_object_store = True
    assert station.send() == [] and far.versions[1:] == ["2", "4", "1", "3"]
    assert fates(station) == ["verified"] * 4


def test_a_copy_that_differs_is_not_verified(station):
    far = station.far_end(HOME)
    far.garbles = True
    station.write("a")
    assert station.send() == []  # one failure may be the link's
    station.wait(30)
    assert station.send() == ["file"] and fates(station) == ["waiting"]
    far.garbles = False
    station.wait(60)
    assert station.send() == [] and fates(station) == ["verified"]


def test_an_equal_size_is_not_an_equal_file(station):
    station.write("a", content=b"ours")
    far = station.far_end(HOME)
    far.root.mkdir()
    (far.root / "a").write_bytes(b"OURS")
    assert station.send() == ["conflict"] and fates(station) == ["waiting"]


def test_a_link_that_is_down_is_tried_ever_less_often_and_no_file_is_blamed(station):
    station.write("a", "b")
    far = station.far_end(HOME)
    far.before["send"] = lambda: setattr(far, "is_down", True)
    tried_s = []
    for second in range(0, 700, 10):
        connections = far.calls["connect"]
        assert station.send() == ["link"]
        tried_s += [second] * (far.calls["connect"] - connections)
        station.wait(10)
    assert tried_s == [0, 30, 90, 210, 450, 690]
    far.is_down = False
    station.wait(240)
    assert station.send() == [] and set(visible(far.root)) == {"a", "b"}


def test_a_link_that_keeps_dropping_during_a_check_is_called_the_link(station):
    far = station.far_end(HOME)
    far.has_md5, far.cuts_reads = False, True
    far.send(station.write("a"), "a")
    station.send()
    station.wait(30)
    assert station.send() == ["link"]
    far.cuts_reads = False
    station.wait(60)
    assert station.send() == [] and fates(station) == ["verified"]


@pytest.mark.parametrize("is_entered_first", [False, True])
def test_an_absent_disk_holds_up_no_other_file_and_its_own_follow(
    tmp_path, mounted, monkeypatch, is_entered_first
):
    monkeypatch.setattr(uploader, "BATCH_BYTES", 1)
    usb = tmp_path / "data/usb"
    rules = RetentionConfig(days={"raw": 0})
    station = Station(tmp_path, upload=(HOME,), require_mounts=(str(usb),), retention=rules)
    mounted.add(str(usb))
    station.write(*(f"usb/{number}" for number in range(20)), take_in=is_entered_first)
    edited = station.write("usb/edited", take_in=is_entered_first)
    os.utime(edited, (0, station.moment.wall_s + 60))
    mounted.clear()
    usb.rename(tmp_path / "unplugged")
    station.write("here")
    far = station.far_end(HOME)
    assert station.uploaders[0].step() and list(visible(far.root)) == ["here"]
    station.wait(30)
    assert station.send() == ["file"] and station.warnings == []

    (tmp_path / "unplugged").rename(usb)
    mounted.add(str(usb))
    station.wait(240)
    assert station.send() == [] and len(visible(far.root)) == 22
    assert station.sweep() == {} and station.left() == ["usb/edited"]


@pytest.mark.parametrize("is_local", [False, True])
def test_no_file_is_put_where_an_absent_disk_should_be(tmp_path, mounted, is_local):
    usb, other = tmp_path / "usb", UploadConfig("other:")
    usb.mkdir()
    far = {HOME.to: FarEnd(usb / "site", is_local=is_local)}
    station = Station(tmp_path, far, upload=(HOME, other), require_mounts=(str(usb),))
    station.write("a")
    assert station.send() == ["link"] and "not mounted" in station.uploaders[0].link.fault
    assert visible(usb) == {} and (not is_local or os.listdir(usb) == [])
    assert list(visible(station.far_end(other).root)) == ["a"]
    mounted.add(str(usb))
    station.wait(30)
    assert station.send() == [] and list(visible(usb)) == ["site/a"]


class Caching(FarEnd):
    """A server that does not notice a file which it did not write, as `rclone serve` may not."""

    def find(self, name):
        return None if ".pixelyard" in name else super().find(name)


class Union(FarEnd):
    """It reads from data_dir too, and writes only to its own directory."""

    def find(self, name):
        return super().find(name) or FarEnd(self.root.with_name("data")).find(name)


@pytest.mark.parametrize("is_object_store", [False, True])
@pytest.mark.parametrize(("server", "top"), [(FarEnd, "data"), (Caching, "data"), (Union, "far")])
def test_the_data_itself_is_no_archive(tmp_path, server, top, is_object_store):
    far = server(tmp_path / top, is_object_store=is_object_store)
    station = Station(tmp_path, {HOME.to: far}, upload=(HOME,))
    station.write("day/a")
    assert station.send() == ["itself"] and fates(station) == ["waiting"]
    assert os.listdir(station.data / "day") == ["a"] and "day/a" not in far.versions


def test_a_link_into_the_archive_is_found_for_a_folder_and_for_one_file(tmp_path):
    far = FarEnd(tmp_path / "nas", is_local=True)
    station = Station(tmp_path, {HOME.to: far}, upload=(HOME,))
    (far.root / "linked").mkdir(parents=True)
    (station.data / "linked").symlink_to(far.root / "linked")
    station.write("linked/a")
    (far.root / "b").symlink_to(station.write("b"))
    station.write("c")
    assert station.send() == ["itself"] and fates(station) == ["waiting", "waiting", "verified"]


def test_an_object_store_gets_one_empty_mark_in_its_life_and_no_probe(station):
    far = station.far_end(HOME)
    far.is_object_store = True
    for name in "abc":
        station.write(f"{name}/{name}")
        station.send()
        station.close()
    assert far.calls["connect"] == 3 and far.versions[1:] == ["a/a", "b/b", "c/c"]


def test_an_archives_files_are_not_sent_as_ours(tmp_path):
    far = FarEnd(tmp_path / "data/archive")
    station = Station(tmp_path, {HOME.to: far}, upload=(HOME,))
    station.write("archive/old", is_found=True)
    assert station.send() == [] and list(visible(far.root)) == ["old"]


def test_a_file_that_rots_after_its_first_upload_is_not_spread(station):
    path = station.write("a", content=b"good")
    station.send()
    shutil.copystat(path, stamp := station.write("stamp"))
    path.write_bytes(b"evil")
    shutil.copystat(stamp, path)
    stamp.unlink()
    second = UploadConfig("second:")
    station.configure(upload=(HOME, second))
    station.take_in()
    station.send()
    station.wait(30)
    assert station.send() == ["file"] and visible(station.far_end(second).root) == {}
