import shutil

import pytest

from pixelyard.actors.checks.archive import retention_warnings, version_problem
from pixelyard.drivers.archive.rclone import link_flags
from pixelyard.protocol.archive.config import RetentionConfig, UploadConfig
from pixelyard.protocol.config.system import Config


@pytest.mark.parametrize(
    ("said", "is_refused"),
    [
        ("rclone v1.53.3-DEV\n- os/arch: linux/amd64", True),
        ("rclone v1.57.0", True),
        ("rclone v1.58.0", False),
        ("rclone 1.100.2", False),
        ("rclone v2.0.0-beta", False),
    ],
)
def test_an_old_rclone_is_refused(said, is_refused):
    assert bool(version_problem(said)) == is_refused


@pytest.mark.parametrize("bandwidth_kb_s", [1, 10, 1000])
def test_the_idle_time_out_outlasts_every_wait_for_the_limit(bandwidth_kb_s):
    timeout, limit = link_flags(UploadConfig("far:", bandwidth_kb_s=bandwidth_kb_s))
    assert limit == f"--bwlimit={bandwidth_kb_s}000B"
    keep_alive_s, four_writes_s = 60, 4 * 65.536 / bandwidth_kb_s
    assert int(timeout.removeprefix("--timeout=")[:-1]) > keep_alive_s + four_writes_s


def test_retention_that_could_never_be_met_is_warned_of(tmp_path):
    def warnings(**rules):
        upload = UploadConfig("far:", kinds=("products",))
        rules = RetentionConfig(**rules)
        config = Config(data_dir=str(tmp_path / "not yet"), upload=(upload,), retention=rules)
        return " ".join(retention_warnings(config))

    disk_mb = shutil.disk_usage(tmp_path).total / 1e6
    assert "whole disk" in warnings(free_mb=disk_mb + 1) and not warnings(free_mb=disk_mb / 2)
    assert "raw files are never deleted" in warnings(days={"raw": 1, "products": 1})
    assert not warnings(days={"raw": 1, "products": 1}, without_upload=("raw",))
