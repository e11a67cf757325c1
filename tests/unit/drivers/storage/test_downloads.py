import os

import pytest

from pixelyard.drivers.formats.config_file import load_config
from pixelyard.drivers.storage.downloads import MAX_PIECE_BYTES, downloadable_path, read_piece
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.nodes import ReadPiece

CONFIG = """
data_dir = "."
state_dir = "state"
[control]
port = 1
directories = ["../more"]
[[node]]
name = "near"
address = "127.0.0.1:2"
key_file = "secret"
[[upload]]
to = "archive:site"
rclone_config = "remotes"
[[camera]]
number = 1
parameters = ["station"]
"""


@pytest.fixture
def config(tmp_path):
    files = {"site/settings": CONFIG, "site/station": "cameramodule: testpattern\n"}
    for name in ("outside", "more/flat.fits", "site/a.raw", "site/secret", "site/remotes"):
        files[name] = "0123456789"
    for name in ("far.key", "old.toml.bak", ".ssh/id", "state/other/catalogue", ".pixelyard/x"):
        files[f"site/{name}"] = ""
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    site = tmp_path / "site"
    (site / "out.raw").symlink_to(tmp_path / "outside")
    (site / "up").symlink_to(tmp_path)
    (site / "soft.raw").symlink_to(site / "settings")
    (site / "hard.raw").hardlink_to(site / "secret")
    (site / "latest.raw").symlink_to(site / "a.raw")
    os.mkfifo(site / "pipe")
    return load_config(site / "settings")


@pytest.mark.parametrize("name", ["a.raw", "latest.raw", "../more/flat.fits"])
def test_a_data_file_is_read_in_pieces(config, name):
    piece = read_piece(config, ReadPiece(7, f"{config.data_dir}/{name}", 2, 3))
    assert (piece.request, piece.size, piece.data) == (7, 10, b"234")


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("../outside ../absent out.raw up/outside .pixelyard/x", "is outside"),
        ("settings station secret remotes soft.raw hard.raw", "never served"),
        ("far.key old.toml.bak .ssh/id state/other/catalogue", "never served"),
        ("pipe .", "not a regular file"),
        ("a\0b " + "a" * 5000, "must be printable"),
    ],
    ids=["outside", "configured secrets", "likely secrets", "irregular", "no path"],
)
def test_what_is_not_data_is_refused(config, names, cause):
    for name in names.split():
        with pytest.raises(CommandError, match=cause):
            downloadable_path(config, f"{config.data_dir}/{name}")


def test_a_path_must_be_absolute(config):
    with pytest.raises(CommandError, match="absolute"):
        downloadable_path(config, "a.raw")


def test_a_piece_is_bounded_and_its_version_follows_the_file(config):
    asked = ReadPiece(1, f"{config.data_dir}/a.raw", 0, 1 << 40)
    before = read_piece(config, asked)
    os.truncate(asked.name, 3 * MAX_PIECE_BYTES)
    after = read_piece(config, asked)
    assert len(after.data) == MAX_PIECE_BYTES
    assert after.version != before.version
