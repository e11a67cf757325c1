"""Faults in drivers, actors and processes, injected into a running system."""

import os
import signal
import threading
from pathlib import Path

import numpy as np
import pytest

from pixelyard.protocol.timeouts import Timeouts
from support import Refused, Rig, alive, cli, numbered_camera, run_with, until
from support.arrays import read, verify
from support.audit import NUMBERED, audit
from support.cameras import clip, read_raw, write_raw

ARRAY = '[[array]]\nnumber = 1\ndriver = "sim"\n'
SMALL = "-subarray {0 0 32 32}"
CAMERAS = NUMBERED.format(1) + NUMBERED.format(2)
SETTINGS = "1 autoShutter 1 254 9; 1 masquerade 9; 1 setcamera cam_set feature_gain 7"
SHORTER = Timeouts(heartbeat_s=3, hung_driver_s=2, quiet_camera_s=1.5)


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("faults"), CAMERAS + ARRAY, command=run_with(SHORTER)).start()
    rig.script(SETTINGS)
    rig.send(f"Acquire1 configure {SMALL} -integrate 10")
    yield rig
    pids = {actor["pid"] for actor in rig.actors().values()}
    assert len(pids) == 4
    assert rig.stop() == 0
    assert not any(map(alive, pids))
    assert not rig.leftovers()
    assert cli("send", "--name", rig.name, "1", "ping").returncode == 2


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("raise", "injected driver error"),
        ("segfault", "SIGSEGV"),
        ("hang", "hung for 2 s"),
        ("freeze", "no heartbeat for 3.5 s"),
        ("quiet", "no frame for 1"),
        (signal.SIGKILL, "SIGKILL"),
        (signal.SIGSTOP, "no heartbeat"),
    ],
)
def test_a_camera_comes_back_with_its_settings_and_its_schedule(station, tmp_path, fault, cause):
    assert_camera_comes_back(station, tmp_path, fault, cause)


@pytest.mark.long
def test_the_watchdogs_at_their_real_values(rig, tmp_path):
    station = rig(CAMERAS, forked=False)
    station.script(SETTINGS)
    causes = {"hang": "hung for 4 s", "freeze": "no heartbeat for 5.5 s", "quiet": "no frame for 3"}
    for fault, cause in causes.items():
        (tmp_path / fault).mkdir()
        assert_camera_comes_back(station, tmp_path / fault, fault, cause)


def assert_camera_comes_back(station, tmp_path, fault, cause):
    start = station.soon()
    jobs = [station.collect(f"{tmp_path}/{n}.raw 9000 0 {start} 0", n) for n in (1, 2)]
    station.until_frames(15)
    capture = station.actors()["camera1/capture"]
    if isinstance(fault, str):
        station.send(f"SM inject camera1/capture {fault}")
    else:
        os.kill(capture["pid"], fault)
    station.until_restarted("camera1/capture", capture["restarts"] + 1)
    station.until_frames(5)
    station.script("1 endAll; 2 endAll")
    assert [job.wait() for job in jobs] == ["all done, go ahead"] * 2
    gaps = audit(tmp_path / "1.raw", start)
    assert fault in ("raise", signal.SIGKILL) or gaps  # a restart may be quicker than a frame
    assert all(cause in gap["cause"] for gap in gaps), str(gaps)
    assert audit(tmp_path / "2.raw", start) == []
    assert read_raw(tmp_path / "1.raw")[1][-1, 2] == 7
    assert "camera 9 active" in (status := station.send("1 status"))
    assert "autoShutter is active, limits 254:1" in status
    assert station.send("SM status") == "OK"


def test_a_crash_of_any_actor_ends_in_a_restart(station, tmp_path):
    start = station.soon()
    station.send(f"2 add {tmp_path}/other.raw 90000 0 {start} 0")
    skipped = ("root", "instruments", "camera2")
    for name in [name for name in station.actors() if not name.startswith(skipped)]:
        restarts = station.actors()[name]["restarts"]
        station.inject(name)
        station.until_restarted(name, restarts + 1)
    assert station.expose()
    assert station.send("Acquire1 cget -integrate") == "10"
    station.send("2 endAll")
    until((tmp_path / "other.raw").exists)
    assert audit(tmp_path / "other.raw", start) == []


def test_a_command_that_dies_with_the_monitor_is_answered(station):
    restarts = station.actors()["monitor"]["restarts"]
    station.send("SM inject monitor block 3")
    next(station.replies("SM inject monitor block 2"))  # the first keep-alive: it is queued
    station.send("SM inject monitor crash")
    assert "monitor went down" in station.refusal("SM status")
    station.until_restarted("monitor", restarts + 1)


def test_a_signal_does_not_cut_a_reply_short(station):
    before = signal.signal(signal.SIGUSR1, lambda *_: None)
    try:
        station.send("SM inject monitor block 1")
        threading.Timer(0.2, signal.pthread_kill, (threading.get_ident(), signal.SIGUSR1)).start()
        assert station.send("SM status") == "OK"
    finally:
        signal.signal(signal.SIGUSR1, before)


def test_now_is_the_first_frame_of_a_camera_that_is_starting(rig, tmp_path):
    slow = "class Camera(Camera):\n    def start(self, start=Camera.start):\n"
    slow += "        time.sleep(1)\n        start(self)\n"
    (tmp_path / "slow.py").write_text(Path(numbered_camera.__file__).read_text() + slow)
    station = rig('[[camera]]\nnumber = 1\nfps = 20\ndriver = "slow.py"')
    station.collect("a.raw 3 0 0 0").wait()
    assert len(read_raw(station.data / "a.raw")[1]) == 3


def test_a_slow_destination_costs_only_its_own_frames(station, tmp_path):
    (tmp_path / "p").write_text("1 1\n2 1\n3 1\n4 1")
    start = station.soon()
    raw = station.collect(f"{tmp_path}/a.raw 100 0 {start} 0", 2)
    stack = station.collect(f"{tmp_path}/a.ras 100 0 {start} -4 {tmp_path}/p", 2)
    station.send("SM inject camera2/raw block 4")
    raw.wait(), stack.wait()
    assert {gap["cause"] for gap in audit(tmp_path / "a.raw", start)} == {
        "the raw destination fell behind"
    }
    assert audit(tmp_path / "a.ras", start) == []
    assert "lost: the raw destination fell behind" in station.send("2 counters")


def test_frames_that_go_by_during_set_up_are_reported(station, tmp_path):
    start = station.soon()
    job = station.collect(f"{tmp_path}/a.ras 60000 0 {start} 4 sent", 2)
    station.until_frames(5, 2)
    station.script("2 pixlist 1 1 2 1 3 1 4 1; 2 pixlist")
    station.until_frames(5, 2)
    station.send("2 endAll")
    job.wait()
    assert [gap["cause"] for gap in audit(tmp_path / "a.ras", start)] == [
        "it was still being set up"
    ]


def test_a_killed_array_is_an_error_and_its_stream_is_saved(station, tmp_path):
    station.send(
        f"Acquire1 configure -mode stream -ndr 1000000 -destination {{fitsfile {tmp_path}/}}"
    )
    station.send("Acquire1 go")
    until(lambda: int(station.send("Acquire1 status").split()[2]) > 2000)
    array = station.actors()["array1"]
    os.kill(array["pid"], signal.SIGKILL)
    assert "exposure in hand was lost: process killed by SIGKILL" in station.until_error()
    station.until_restarted("array1", array["restarts"] + 1)
    path = tmp_path / "0001.fits"
    until(lambda: list(tmp_path.iterdir()) == [path])
    (planes, header), (times, _) = read(path), read(path, "TIMES")
    assert (header["CUTSHORT"], header["CBMODE"]) == (True, "STREAM")
    assert len(planes) == len(times) > 2000
    assert planes.min() > 0
    assert read(path, "MAP")[0].size == planes.shape[1]
    verify(path)
    assert "RECOVER" in station.refusal("Acquire1 go")
    station.script("SM RECOVER; Acquire1 configure -mode arc_d -ndr 1")
    assert station.expose()


def test_a_camera_that_is_absent_at_first(rig, tmp_path):
    (tmp_path / "absent").touch()
    station = rig(NUMBERED.format(1) + 'source = "absent"')
    assert "waiting" in station.send("1 status")
    start = station.soon()
    hopeless, long = (station.collect(f"{n}.raw {n} 0 {start} 0") for n in (3, 9000))
    with pytest.raises(Refused, match=r"no frames for 3\.raw: camera failed: unplugged"):
        hopeless.wait()
    (tmp_path / "absent").unlink()
    station.until_frames(3)
    station.send("1 endAll")
    long.wait()
    (gap,) = audit(station.data / "9000.raw", start)
    assert (gap["index"], gap["cause"]) == (0, "camera failed: unplugged")


def test_the_whole_tree_is_killed(rig, tmp_path):
    station = rig(NUMBERED.format(1) + "checkpoint_s = 1\n" + ARRAY, forked=False)
    (station.data / "p").write_text("1 1\n2 1\n3 1\n4 1")
    start = station.soon()
    outputs = {"long.raw": "0", "long.ras": "-4 p", "long.nc": "-4 p", ".": "0"}
    for name, pixels in outputs.items():
        station.send(f"1 add {name} 9000 1 {start} {pixels}")
    station.script(f"1 add short.raw 60 0 {start} 0; 1 add later.raw 2 0 {start + 999} 0")
    station.script(f"Acquire1 configure {SMALL} -integrate 60000 -exposures 3; Acquire1 go")
    second = cli("run", station.config)
    assert (second.returncode, "already running" in second.stderr) == (1, True)
    station.until_frames(30)
    pids = {actor["pid"] for actor in station.actors().values()}
    station.stop(signal.SIGKILL)
    until(lambda: not any(map(alive, pids)))
    assert station.leftovers()

    station.start()
    until((station.data / "short.raw").exists)
    station.until_frames(6)
    assert "later.raw" in station.send("1 status")
    assert station.send("SM status") == "OK"
    assert station.stop() == 0
    for name in ("long.raw", "long.ras", "long.nc"):
        causes = [gap["cause"] for gap in audit(station.data / name, start, 9000, 1)]
        assert causes == ["pixelyard was not running", "shutdown"]
    audit(station.data / "short.raw", start, 60)
    assert len(list(station.data.glob("*.jpg"))) == 6
    assert '"index": 0' not in next(station.data.glob("*.products.gaps.json")).read_text()
    lost = [line["text"] for line in station.logged() if line["event"] == "lost"]
    assert any("3 exposures" in text and "interrupted" in text for text in lost)
    assert not station.leftovers()
    assert not list(station.data.glob(".*.part"))


def test_shutdown_writes_what_is_queued(rig):
    station = rig(NUMBERED.format(1))
    start = station.soon()
    station.send(f"1 add a.raw 9000 0 {start} 0")
    station.until_frames(8)
    station.send("SM inject camera1/raw block 1")
    station.until_frames(8)
    seconds, micros = station.send("1 lastSeen").split()[1:3]
    assert station.stop() == 0
    assert [gap["cause"] for gap in audit(station.data / "a.raw", start, 9000)] == ["shutdown"]
    assert read_raw(station.data / "a.raw")[1][-1, 0] >= float(f"{seconds}.{micros}") - 1e-5


@pytest.mark.parametrize("step_s", [3600, -3600])
def test_the_system_clock_steps(rig, tmp_path, step_s):
    (tmp_path / "step").write_text("0")
    (tmp_path / "sitecustomize.py").write_text(
        "import pathlib, time\nreal = time.time\n"
        f"time.time = lambda: real() + float(pathlib.Path('{tmp_path}/step').read_text())\n"
    )
    write_raw(tmp_path / "clip.raw", frames := clip(50))
    camera = '[[camera]]\nnumber = 1\ndriver = "replay"\nsource = "clip.raw"\nfps = 20\n'
    lab = rig(camera + ARRAY, env={"PYTHONPATH": str(tmp_path)})
    job = lab.collect("a.raw 40 0 0 0")
    lab.script(f"Acquire1 configure {SMALL} -integrate 700 -exposures 2; Acquire1 go")
    lab.until_frames(5)
    (tmp_path / "next").write_text(str(step_s))
    (tmp_path / "next").replace(tmp_path / "step")
    job.wait()
    _, stamps, taken = read_raw(lab.data / "a.raw")
    numbers = [frames.reshape(50, -1).tolist().index(frame) for frame in taken.tolist()]
    assert (len(numbers), set(np.diff(numbers) % 50)) == (40, {1})
    assert stamps[-1, 0] - stamps[0, 0] == pytest.approx(step_s, abs=60)
    assert lab.send("Acquire1 wait").startswith("2 of 2")
    assert [read(path)[1]["EXPTIME"] for path in lab.data.glob("*.fits")] == [0.7, 0.7]
    assert not list(lab.data.glob("*.json"))
