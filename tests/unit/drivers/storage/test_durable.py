"""A final name only ever holds a file that has reached the disk."""

import os

import pytest

from pixelyard.drivers.storage import durable


@pytest.fixture
def synced(monkeypatch, tmp_path):
    """For each fsync: the inode, and the visible names in the directory at that time."""
    calls = []

    def record(descriptor):
        calls.append((os.fstat(descriptor).st_ino, sorted(p.name for p in tmp_path.glob("[!.]*"))))

    monkeypatch.setattr(os, "fsync", record)
    return calls


@pytest.mark.parametrize(
    "write",
    [
        lambda path: durable.write_new(b"data", [path], path.parent),
        lambda path: durable.replace_state(path, b"data"),
    ],
)
def test_the_file_is_synced_before_it_is_named_and_its_directory_after(tmp_path, synced, write):
    path = tmp_path / "a"
    write(path)
    assert synced == [(path.stat().st_ino, []), (tmp_path.stat().st_ino, ["a"])]
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (b"data", [path])


def test_no_file_is_overwritten(tmp_path):
    first, second = tmp_path / "a", tmp_path / "b"
    first.write_text("precious")
    assert durable.write_new(b"new", [first, second], tmp_path) == second
    with pytest.raises(FileExistsError):
        durable.write_new(b"newer", [first, second], tmp_path)
    assert [path.read_text() for path in sorted(tmp_path.iterdir())] == ["precious", "new"]
