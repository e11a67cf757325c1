"""What `init` writes runs as it is."""

import os
import re
import shlex
import subprocess
import time
import tomllib
from collections import defaultdict
from pathlib import Path

import pytest

from support import Rig, cli, free_port, need, until


def started(directory, kind, change=str):
    """By the command in its unit. Only the ports are changed."""
    rig = Rig(directory, "")
    home = directory / 'my "beach" é'
    assert cli("init", kind, home, "--name", rig.name).returncode == 0
    config = home / f"{kind}.toml"
    text = re.sub(r"port = \d+", lambda _: f"port = {free_port()}", config.read_text())
    config.write_text(change(text))
    unit = (home / f"{rig.name}.service").read_text()
    rig.command, rig.data = shlex.split(re.search("ExecStart=(.*)", unit)[1]), home / "data"
    return rig.start()


@pytest.mark.long
def test_a_lab_exposes_into_the_nights_folder_and_has_its_macros(tmp_path):
    lab = started(tmp_path, "lab")
    try:
        nights = {time.strftime("%Y%m%d", time.gmtime(time.time() - 43200 + s)) for s in (0, 60)}
        paths = lab.send("Acquire go") and lab.send("Acquire2 wait").partition(": ")[2]
        assert Path(paths.strip("{}")).relative_to(lab.data).parts[0] in nights
        lab.script("Acquire wait; source ../macros/fowler.tcl m_ 200 1")
        assert len(list(lab.data.rglob("*.fits"))) == 3
    finally:
        assert lab.stop() == 0


@pytest.mark.long
def test_a_station_collects_into_the_archives_layout(tmp_path):
    def quicker(text):
        text = re.sub(r"every_minutes = \d+", "every_minutes = 0.05", text)
        return re.sub(r"frames = \d+", "frames = 2", text)

    station = started(tmp_path, "station", quicker)
    try:
        for pattern in ("*.timex.jpg", "*.ras"):
            path = until(lambda p=pattern: sorted(station.data.rglob(f"[!.]{p}")))[0]
            when = time.gmtime(int(path.name[:10]) - pattern.endswith("jpg"))
            expected = time.strftime("mybeach/%Y/c1/%j_%b.%d", when)
            assert path.parent == station.data / expected
    finally:
        assert station.stop() == 0


@pytest.mark.parametrize("kind", ["station", "array"])
def test_it_checks_clean_with_its_comments_taken_up_and_is_never_overwritten(disk_path, kind):
    need("rclone")
    assert cli("init", kind, disk_path, "--data-dir", "/dev/shm/none").returncode == 0
    config = disk_path / f"{kind}.toml"
    keys = tomllib.loads(config.read_text())
    assert (keys["require_mounts"], keys["state_dir"]) == (["/dev/shm"], "state")
    text = re.sub(r"(?m)^# (\w+ = |\[)", r"\1", config.read_text()).replace("archive:", "/")
    config.write_text(text)
    assert "is there already" in cli("init", kind, disk_path).stderr
    checked = cli("check", config)
    assert (config.read_text(), checked.returncode) == (text, 0), checked.stderr


def as_systemd_reads(unit):
    """Verify a unit, and return its settings with those that systemd adds."""
    command = [need("systemd-analyze"), "verify", "--man=no", f"./{unit.name}"]
    said = subprocess.run(command, cwd=unit.parent, capture_output=True, text=True)
    assert said.returncode == 0 and unit.name not in said.stderr, said.stderr
    debug = os.environ | {"SYSTEMD_LOG_LEVEL": "debug"}
    dump = subprocess.run(command, cwd=unit.parent, capture_output=True, text=True, env=debug)
    settings = defaultdict(set)
    for key, value in re.findall(r"(?m)^\s+(\w+): (\S+)", dump.stdout):
        settings[key].add(value)
    return settings


def assert_it_outlasts_faults(unit, mount):
    settings = as_systemd_reads(unit)
    assert mount in settings["Wants"] & settings["After"]
    assert mount not in settings["Requires"] | settings["BindsTo"]
    assert all(path.startswith("/var/cache/") for path in settings["RequiresMountsFor"])
    assert settings["OOMPolicy"] == {"continue"}
    assert "\nStartLimitIntervalSec=0\n" in unit.read_text()


def test_the_unit_from_init_only_wants_its_data_disk_even_if_that_is_not_mounted_yet(tmp_path):
    home, disk = tmp_path / "100% sure", "/mnt/.my disk-é 100%"
    cli("init", "array", home, "--user", "root", "--name", "lab", "--data-dir", f"{disk}/data")
    escape = [need("systemd-escape"), "--path", "--suffix=mount", disk]
    mount = subprocess.check_output(escape, text=True).strip()
    assert_it_outlasts_faults(home / "lab.service", mount)


@pytest.mark.parametrize(
    ("name", "mount"), [("pixelyard", "srv-pixelyard.mount"), ("hotm@", "home-argus.mount")]
)
def test_the_example_units_only_want_their_data_disks(tmp_path, name, mount):
    text = (Path(__file__).parents[2] / "etc" / "systemd" / f"{name}.service").read_text()
    unit = tmp_path / f"{name.replace('@', '@1')}.service"
    unit.write_text(text.replace("/opt/pixelyard/.venv/bin/pixelyard", "/bin/true"))
    assert_it_outlasts_faults(unit, mount)
