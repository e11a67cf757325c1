"""The tree starts and goes on capturing, whatever the state of its disks."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from support import PIXELYARD, namespaces, need, until

CAMERA = '[[camera]]\nnumber = 1\ndriver = "sim"\nwidth = 640\nheight = 480\nfps = 10\n'
ON_DISK = 'data_dir = "disk/data"\nlog_dir = "disk/logs"\nmin_free_mb = 1\nwrite_timeout_s = 1\n'


@pytest.fixture
def tmp_path(disk_path):
    """Outside /dev/shm, which one test hides."""
    return disk_path


@pytest.fixture
def start(rig, tmp_path):
    """Starts a camera with mounts of its own, after a line of shell."""
    (tmp_path / "disk").mkdir()

    def start(script, top=ON_DISK, more=""):
        script += ' && exec "$0" run config.toml'
        command = [*namespaces("--mount"), "sh", "-c", script, PIXELYARD]
        return rig(CAMERA + more, top, command=command)

    return start


def inside(rig, script):
    user = [] if os.geteuid() == 0 else ["--user", "--preserve-credentials"]
    enter = [need("nsenter"), "--target", str(rig.process.pid), "--mount", *user]
    subprocess.run([*enter, "sh", "-c", f"cd {rig.directory} && {script}"], check=True)


def disk_of(rig):
    return Path(f"/proc/{rig.process.pid}/root{rig.directory}/disk")


def disk_problems(rig):
    problems = rig.report()["health"]["problems"]
    return {problem["kind"] for problem in problems if problem["subject"] == "disk"}


def logged_disk_events(rig):
    log = disk_of(rig) / "logs/main.log"
    lines = log.read_text().split("\n")[:-1] if log.exists() else []
    return [line for line in map(json.loads, lines) if line["event"] == "disk"]


def test_nothing_is_made_beneath_an_absent_mount_and_the_log_waits_for_it(start):
    station = start("true", ON_DISK + 'require_mounts = ["disk"]')
    station.until_frames(25)
    assert disk_problems(station) == {"mount"}
    inside(station, "mount -t tmpfs none disk")
    until(lambda: not disk_problems(station) and (disk_of(station) / "data").is_dir())
    assert "not mounted" in until(lambda: logged_disk_events(station))[0]["text"]
    assert not list((station.directory / "disk").iterdir())


@pytest.mark.parametrize(
    ("script", "kind"),
    [
        ("mount -t tmpfs -o ro none disk", "read-only"),
        ("mount -t tmpfs -o size=64k none disk && head -c 64k /dev/zero >disk/filler", "space"),
    ],
)
def test_a_disk_that_takes_nothing(start, script, kind):
    station = start(script)
    station.until_frames(25)
    until(lambda: kind in disk_problems(station))
    inside(station, "mount -o remount,rw,size=64m disk")
    until(lambda: not disk_problems(station) and logged_disk_events(station))


@pytest.fixture
def freezable_disk(loop_disk_turn):
    """The line of shell that mounts it. Name it before `start`, so that its turn ends last."""
    if os.geteuid() or not Path("/dev/loop-control").exists():
        pytest.skip("only root may freeze a loop device")
    return f"truncate -s 32M image && {need('mkfs.ext4')} -q image && mount -o loop image disk"


@pytest.mark.long
def test_a_frozen_state_disk_refuses_no_exposure(freezable_disk, start):
    top = 'state_dir = "disk"\nwrite_timeout_s = 2\nmin_free_mb = 1\n'
    lab = start(freezable_disk, top, '[[array]]\nnumber = 1\ndriver = "sim"\n')
    inside(lab, "fsfreeze -f disk")
    try:
        (path,) = lab.expose("-subarray {0 0 32 32} -integrate 10")
    finally:
        inside(lab, "fsfreeze -u disk")
    assert path.exists()


@pytest.mark.long
def test_a_cube_whose_first_write_hung_leaves_no_working_file(freezable_disk, start):
    top = 'data_dir = "disk/data"\nstate_dir = "state"\nwrite_timeout_s = 1\nmin_free_mb = 1\n'
    lab = start(freezable_disk, top, '[[array]]\nnumber = 1\ndriver = "sim"\n')
    data = disk_of(lab) / "data"
    lab.send("Acquire1 configure -subarray {0 0 32 32} -integrate 3000 -mode stream -coadds 2")
    lab.send("Acquire1 go")
    inside(lab, "fsfreeze -f disk")
    try:
        assert "does not answer" in lab.refusal("Acquire1 wait")
    finally:
        inside(lab, "fsfreeze -u disk")
    until(lambda: all(each["kind"] == "error" for each in lab.report()["health"]["problems"]))
    until(lambda: not [path for path in data.glob(".*") if path.is_file()])


def test_a_frozen_disk_holds_up_neither_capture_nor_a_restart(freezable_disk, start):
    station = start(freezable_disk, ON_DISK + 'log_level = "debug"')
    inside(station, "fsfreeze -f disk")
    try:
        until(lambda: "hung" in disk_problems(station))
        for restarts in (1, 2):  # the second process has a thread stuck in its log
            station.inject("camera1/capture", "segfault")
            station.until_restarted("camera1/process", restarts)
            station.until_frames(5)
    finally:
        inside(station, "fsfreeze -u disk")
    until(lambda: not disk_problems(station) and logged_disk_events(station))


@pytest.mark.long
def test_shared_memory_for_one_pool_is_enough(start):
    script = "mount -t tmpfs -o size=14m none /dev/shm"
    station = start(script, "min_free_mb = 0", "pool_slots = 32")
    station.send("1 restart")
    station.until_frames(5)
    assert station.actors()["camera1/capture"]["restarts"] == 0
    for restarts, actor in enumerate(("camera1/capture", "camera1/raw"), 1):
        station.inject(actor)
        station.until_restarted("camera1/capture", restarts)
        station.until_frames(5)
    assert "no room" not in station.log.read_text()
