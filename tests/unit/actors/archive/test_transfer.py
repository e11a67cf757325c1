import os

import pytest

from pixelyard.actors.archive.transfer import ConflictError, transfer
from pixelyard.drivers.archive.local_files import digest
from pixelyard.drivers.archive.rclone import CutOffError, RcloneError
from pixelyard.protocol.archive.kept_files import KeptFile
from support.archives import visible
from support.far_end import FarEnd

STAGING = ".pixelyard-partial/us"
KINDS = {
    "server with sums": {},
    "server without sums": {"has_md5": False},
    "cold object store": {"is_object_store": True, "is_cold": True},
    "object store without sums": {"is_object_store": True, "has_md5": False},
}


@pytest.fixture(params=KINDS)
def far(request, tmp_path):
    (tmp_path / "far").mkdir()
    return FarEnd(tmp_path / "far", **KINDS[request.param])


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "a.jpg"
    path.write_bytes(b"ours")
    os.utime(path, (1000, 1000))
    return KeptFile(1, "job", "raw", 0, "recorded", str(path), 4, 10**12, md5(b"ours"))


def md5(content):
    return digest([content])[0]


def all_files(far):
    return [path.name for path in far.root.rglob("*") if path.is_file()]


def test_a_file_is_written_once_under_a_name_that_tells_its_type(far, file):
    for _ in range(2):
        assert transfer(far, file, "day/a.jpg", STAGING)[:2] == (4, 1000)
    assert visible(far.root) == {"day/a.jpg": b"ours"} and all_files(far) == ["a.jpg"]
    (written,) = far.versions
    assert written.endswith(".jpg") and (written == "day/a.jpg") == far.is_object_store


def test_what_is_damaged_on_the_way_is_not_counted(far, file):
    far.garbles = True
    with pytest.raises(RcloneError):
        transfer(far, file, "a.jpg", STAGING)
    assert far.is_object_store or all_files(far) == []


@pytest.mark.parametrize("theirs", [b"OURS", b"longer", b""])
def test_another_file_of_that_name_stays_whatever_its_size(far, file, theirs):
    (far.root / "a.jpg").write_bytes(theirs)
    with pytest.raises(ConflictError):
        transfer(far, file, "a.jpg", STAGING)
    assert visible(far.root) == {"a.jpg": theirs} and far.versions == []


def test_the_same_content_counts_whenever_it_was_written(far, file):
    (far.root / "a.jpg").write_bytes(b"ours")
    transfer(far, file, "a.jpg", STAGING)
    assert far.versions == []


def test_a_file_that_takes_the_name_meanwhile_stays(far, file):
    call = "store" if far.is_object_store else "rename"
    far.before[call] = lambda: (far.root / "a.jpg").write_bytes(b"OURS")
    with pytest.raises(RcloneError):
        transfer(far, file, "a.jpg", STAGING)
    assert visible(far.root) == {"a.jpg": b"OURS"} and all_files(far) == ["a.jpg"]


def test_only_a_version_of_our_own_is_replaced(far, file):
    (far.root / "a.jpg").write_bytes(b"ou")
    with pytest.raises(ConflictError):
        transfer(far, file, "a.jpg", STAGING, [md5(b"other")])
    transfer(far, file, "a.jpg", STAGING, [md5(b"ou")])
    assert visible(far.root) == {"a.jpg": b"ours"}


def test_cold_storage_without_sums_is_never_read_back(tmp_path, file):
    far = FarEnd(tmp_path / "far", has_md5=False, is_object_store=True, is_cold=True)
    for _ in range(2):
        transfer(far, file, "a.jpg", STAGING)
    assert far.versions == ["a.jpg"] and not far.calls["read_md5"]


def test_a_link_that_drops_during_the_check_is_no_conflict(tmp_path, file):
    far = FarEnd(tmp_path / "far", has_md5=False)
    transfer(far, file, "a.jpg", STAGING)
    far.cuts_reads = True
    with pytest.raises(CutOffError):
        transfer(far, file, "a.jpg", STAGING)
