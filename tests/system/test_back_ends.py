"""Upload and retention through the real rclone, to each kind of place."""

import os
import random
import shutil
import subprocess
from contextlib import closing

import pytest

from pixelyard.drivers.archive.rclone import Rclone
from pixelyard.protocol.archive.config import RetentionConfig, UploadConfig
from support import need
from support.archives import Archive, visible
from support.bucket import Bucket
from support.catalogue import job, store
from support.kept import Station

LARGE = random.Random(1).randbytes(400_000)


@pytest.fixture
def station_for(tmp_path):
    """Makes a station that sends to one place, and deletes at once."""
    need("rclone")
    made = []

    def make(to, remotes="", directory=tmp_path, **tables):
        (tmp_path / "rclone.conf").write_text(remotes)
        upload = UploadConfig(to, rclone_config=str(tmp_path / "rclone.conf"))
        rules = RetentionConfig(days={"raw": 0})
        made.append(Station(directory, (), Rclone, upload=(upload,), retention=rules, **tables))
        return made[-1]

    yield make
    for station in made:
        station.close()


def crypt(name, remote):
    password = subprocess.check_output([need("rclone"), "obscure", "secret"], text=True)
    return f"[{name}]\ntype = crypt\nremote = {remote}\npassword = {password}"


@pytest.mark.parametrize("protocol", ["sftp", "webdav"])
def test_a_server_is_asked_again_and_nothing_is_read_back(tmp_path, station_for, protocol):
    with closing(Archive(tmp_path, protocol)) as archive:
        station = station_for(archive.to)
        station.write("day [1]/kept", "day [1]/gone", "day [1]/other", "wiped/a", content=LARGE)
        station.write("wiped/b", content=b"b")
        assert station.send() == []
        (archive.site / "day [1]/gone").unlink()
        (archive.site / "day [1]/other").write_bytes(LARGE[::-1])
        os.utime(archive.site / "day [1]/other", (0, 4e9))
        shutil.rmtree(archive.site / "wiped")
        archive.received = 0
        assert list(station.sweep()) == ["lost"] and archive.received < len(LARGE) / 4
        assert station.left() == ["day [1]/gone", "day [1]/other", "wiped/a", "wiped/b"]
        assert station.send() == ["conflict"]
        station.sweep()
        assert station.left() == ["day [1]/other"] and len(visible(archive.site)) == 5
        assert sorted(os.listdir(archive.site / "wiped")) == ["a", "b"]


def test_a_link_that_drops_while_a_copy_is_read_back_is_no_conflict(tmp_path, station_for):
    with closing(Archive(tmp_path, "webdav")) as archive:
        station = station_for(archive.to)
        shutil.copy(station.write("a", content=LARGE * 5), archive.site)
        archive.drop_after = len(LARGE) // 2
        assert station.send() == []
        station.wait(30)
        assert station.send() == ["link"]
        archive.drop_after = None
        station.wait(60)
        assert station.send() == [] and station.jobs()[0].upload == "verified"


def test_a_server_with_a_cache_that_serves_data_dir_is_found_out(tmp_path, station_for):
    with closing(Archive(tmp_path, "webdav", dir_cache_s=300)) as archive:
        station = station_for(archive.to.removesuffix("site") + "data", directory=archive.root)
        for name in ("a", "b"):  # the second is not in the server's cache
            inode = station.write(name).stat().st_ino
            assert station.send() == ["itself"] and (station.data / name).stat().st_ino == inode
        assert list(station.sweep()) == ["kept"] and station.left() == ["a", "b"]


@pytest.mark.parametrize("way", ["alias", "crypt", "server"])
def test_no_file_is_put_beneath_an_absent_disk(tmp_path, station_for, way):
    with closing(Archive(tmp_path, "webdav")) as archive:
        remotes = f"[alias]\ntype = alias\nremote = {archive.site}\n" + crypt("crypt", archive.site)
        to = archive.to if way == "server" else f"{way}:"
        station = station_for(to, remotes, require_mounts=(str(archive.root),))
        station.write("a")
        assert station.send() == ["link"] and "not mounted" in station.uploaders[0].link.fault
        assert not any(path.is_file() for path in archive.root.rglob("*"))


@pytest.mark.parametrize("to", ["cold:bucket/site", "secret:site"])
def test_cold_storage_gets_each_file_once(station_for, monkeypatch, to):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    with closing(Bucket()) as bucket:
        station = station_for(to, bucket.remote("cold") + crypt("secret", "cold:bucket"))
        station.write("a.jpg", "b.png", content=LARGE)
        assert station.send() == [] and len(bucket.versions) == 3  # one is the mark
        if to.startswith("cold"):
            assert bucket.objects["site/a.jpg"][1]["content-type"] == "image/jpeg"
        station.path.unlink()
        paths = [str(station.data / name) for name in station.left()]
        store(station.path, job("found", files=paths), is_found=True)
        station.take_in()
        assert station.send() == [] and len(bucket.versions) == 3
        del bucket.objects[bucket.versions[-1]]
        assert list(station.sweep()) == ["lost"] and len(station.left()) == 1
