"""`hotm` and its companions, under their old names, in a station's own directory."""

import gzip
import os
import re
import struct
import subprocess
import sys

import numpy as np
import pytest
import sysv_ipc

import pixelyard
from support import ROOT, Rig, cli, need, until
from support.cameras import clip, read_ras, read_raw, write_raw

CAMERA = 201  # System V keys belong to the whole host, so keep clear of real cameras
FRAMES = clip()
FILES = {
    "common": "sitename: dunes\nprogramVersion: v9\nmodule: ./demon2\ndmaBuffers: 8\n"
    "verbose: 0x10\n",
    "cam": "cameramodule: replay\ncameraSource: clip.raw\ncameraNumber: 1\nSiteName: other\n"
    "cameraFrameRate: DC1394_FRAMERATE_30\n",
    "cam0X.startup": "intLimit 0.5\nmaxGain 11\n",
    f"cam{CAMERA}.startup": "# ours\nintlmit 9\n\nintLimit 0.25\n",
    "line.pix": "1 1\n10.9 20.2\n900 -4\n",
}


def hotm(directory, *words, camera=CAMERA):
    assert cli("link", directory / "bin").returncode == 0
    rig = Rig(directory, "", command=[directory / "bin/hotm", "-c", str(camera), *words])
    rig.env |= {"PIXELYARD_NAME": rig.name, "PIXELYARD_HOTM_LOGS": str(directory)}
    rig.name += f"-hotm{camera}"
    return rig


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    directory = tmp_path_factory.mktemp("station")
    for name, text in FILES.items():
        (directory / name).write_text(text)
    write_raw(directory / "clip.raw", FRAMES)
    rig = hotm(directory, "-e", "0", "-p", "1", "-version", "v10", "common", "cam").start()
    yield rig
    assert old(rig, "send", CAMERA, "exit") == "1: exiting at your command\n"
    assert rig.process.wait(60) == 0
    assert not rig.leftovers()
    with pytest.raises(sysv_ipc.ExistentialError):
        sysv_ipc.MessageQueue(CAMERA)


def old(station, name, *words, cwd=None):
    command = [station.directory / "bin" / name, *map(str, words)]
    said = subprocess.run(command, capture_output=True, text=True, env=station.env, cwd=cwd)
    assert said.returncode == 0, said.stdout + said.stderr
    return said.stdout


def perl(*steps):
    command = [need("perl"), ROOT / "tests/support/station_client.pl", str(CAMERA), *steps]
    return subprocess.run(
        command, stdout=subprocess.PIPE, text=True, check=True
    ).stdout.splitlines()


def test_station_files_and_switches(station):
    assert "int limit: 0.250000" in old(station, "send", CAMERA, "status")
    logged = station.log.read_text()
    for warning in ("common:4: dmabuffers is not used", "cam:4: sitename is set again"):
        assert warning in logged
    log = station.directory / f"cam{CAMERA}.log"
    until(lambda: log.exists() and ".startup:2: bad command: intlmit" in log.read_text())
    assert any(line["event"] == "commands" for line in station.logged())
    station.collect("first.raw 1 0 0 0", CAMERA).wait()
    assert read_raw(station.directory / "first.raw")[0][3:5] == [
        "programVersion; v10",
        "sitename; dunes",
    ]


def test_a_perl_client(station):
    assert perl("PING", "bogus") == ["1: pong", "999: bad command: bogus"]
    assert [line[:2] for line in perl("status")] == ["3:"] * 5 + ["2:"]
    assert perl("offsets 1 2", "offsets", "AESpot 2") == ["1: autoList"] * 2 + ["1: AESpot"]
    assert perl("x" * 2049)[0].startswith("999: bad message")
    pid = sysv_ipc.MessageQueue(CAMERA).last_receive_pid
    assert os.path.exists(f"/proc/{station.process.pid}/task/{pid}")

    pairs = np.random.default_rng(1).integers(1, 49, (450, 2))
    lists = ["pixels " + " ".join(map(str, part.ravel())) for part in (pairs[:400], pairs[400:])]
    name = "n" * 220 + ".ras"  # its reply is too long for clients, unless it is cut
    replies = perl(f"add {name} 12 0 0 450 sent.pix", *lists, "pixels", "wait")
    assert replies[0].startswith("1: added output to file nnn")
    assert replies[1:] == [
        *["1: pixlist go ahead"] * 2,
        "2: pixlist accepted",
        "2: all done, go ahead",
    ]
    lines = read_ras(station.directory / name)[1][:, 8:-8]
    assert sorted(map(bytes, lines)) == sorted(
        map(bytes, FRAMES[:, pairs[:, 1] - 1, pairs[:, 0] - 1])
    )
    assert perl("add b.ras 1 0 0 3 x", "pixels 1 1", "pixels")[2].startswith("999: pixlist has 1")


def test_a_client_that_has_gone_and_a_queue_that_is_removed(station):
    perl("add orphan.raw 5 0 0 0")
    until((station.directory / "orphan.raw").exists)
    sysv_ipc.MessageQueue(CAMERA).remove()
    until(lambda: re.search(rf"^ *{CAMERA} ", open("/proc/sysvipc/msg").read(), re.M))  # noqa: SIM115
    assert perl("ping") == ["1: pong"]


def test_the_system_v_segments_and_a_dead_viewer(station):
    perl("openSHM")
    head, data, camera = (sysv_ipc.SharedMemory(key + CAMERA) for key in (0x100, 0x200, 0x300))
    assert (head.size, data.size, camera.size, head.mode) == (40, 4 + 64 * 48, 552, 0o660)
    until(lambda: data.read(4) == b"\1\0\0\0")
    first = head.read()
    assert struct.unpack("<i4xIIddII", first)[3:] == (0.01, 1.5, 0, 64 * 48)
    assert any(data.read()[4:] == frame.tobytes() for frame in FRAMES)
    expected = bytearray(552)
    expected[:6], expected[496:500] = b"replay", b"RGGB"
    words = {288: 64, 296: 48, 320: 64, 328: 48, 336: CAMERA, 376: 77, 384: 44, 416: 3072}
    for at, value in (
        words | {504: 64, 512: 48, 408: 16, 480: 2, 368: 0.01, 488: 1.5, 544: 11.0}
    ).items():
        struct.pack_into("<d" if isinstance(value, float) else "<q", expected, at, value)
    assert camera.read() == expected

    station.collect("viewed.raw 20 0 0 0", CAMERA).wait()
    assert (len(read_raw(station.directory / "viewed.raw")[1]), head.read()) == (20, first)
    for segment in (head, data):
        segment.write(bytes(4))
    until(lambda: head.read(4) == b"\1\0\0\0")
    assert head.read() != first
    perl("closeSHM")
    with pytest.raises(sysv_ipc.ExistentialError):
        sysv_ipc.SharedMemory(0x200 + CAMERA)


def test_docam_and_ipcstat(station, tmp_path):
    pixels = station.directory / "line.pix"
    for words in ([], ["-r"], [pixels], ["-ns", pixels]):
        old(station, "doCam", CAMERA, 4, 1, 1, *words, cwd=tmp_path)
    endings = sorted(path.name.partition(f".c{CAMERA}.")[2] for path in tmp_path.iterdir())
    assert [e for e in endings if not e.endswith(".jpg")] == ["raw", "stack.nc.gz", "stack.ras.gz"]
    assert len(endings) == 9
    stack = pixelyard.open_stack(*tmp_path.glob("*.nc.gz"))
    assert (list(stack.u), list(stack.v), stack.debayered) == ([1, 10, 64], [1, 20, 1], True)
    assert "1 pixels of line.pix were moved" in station.log.read_text()
    assert f"camera {CAMERA} active and alive" in old(station, "ipcstat")


def test_a_schedule_file(station, tmp_path):
    path = station.directory / "day.sched"
    path.write_text(f"{CAMERA} add - 3 0 0 2 line.pix\n{CAMERA} add - 5 1 1 3 line.pix\n")
    assert cli("schedule", path, cwd=tmp_path, env=station.env).returncode == 0
    first, second = sorted(tmp_path.iterdir())
    assert int(second.name[:10]) - int(first.name[:10]) == 1
    assert [pixelyard.open_stack(p).data.shape for p in (first, second)] == [(3, 2), (5, 4)]
    assert gzip.decompress(first.read_bytes())[:4] == b"\x59\xa6\x6a\x95"


def test_a_second_demon_for_the_camera_is_refused(station):
    said = cli("hotm", "-c", CAMERA, "common", "cam", "--name", "other", cwd=station.directory)
    assert said.returncode == 1
    assert f"camera {CAMERA} is already running" in said.stderr.splitlines()[-1]
    assert perl("ping") == ["1: pong"]


def test_the_reason_for_failing_follows_a_slow_log(station):
    program = (
        "import os, sys, time; from pixelyard.actors.core import logs;"
        "from pixelyard.tools import cli;"
        "logs._write_to_stderr = lambda data: time.sleep(0.2) or os.write(2, data);"
        "sys.exit(cli.main())"
    )
    command = [sys.executable, "-c", program, "hotm", "-c", str(CAMERA), "common", "cam"]
    said = subprocess.run(command, cwd=station.directory, capture_output=True, text=True)
    *log, last = said.stderr.splitlines()
    assert log
    assert "is already running" in last


def test_link_spares_the_originals(tmp_path):
    (tmp_path / "send").write_text("#!/usr/bin/perl\n")
    assert "move the originals" in cli("link", tmp_path).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["send"]


def test_station_files_named_from_toml(rig, tmp_path):
    (tmp_path / "cam").write_text("cameramodule: testpattern\ncameraShutter: 30\nsitename: file\n")
    (tmp_path / "cameraData").write_text(
        "testpattern:FRAMERATE_15:DC1394_COLOR_CODING_MONO16:80:60:0:0:0:0"
    )
    station = rig('[[camera]]\nnumber = 2\nparameters = ["cam"]\nsite = "toml"')
    station.collect("a.raw 30 0 0 0", 2).wait()  # a loaded host may lose some
    lines, stamps, _ = read_raw(station.data / "a.raw")
    assert (lines[1], lines[4]) == ("bufferLength: 9600", "sitename; toml")
    assert (stamps[0, 1], round(1 / np.diff(stamps[:, 0]).min())) == (0.003, 15)


def test_the_later_commands(station):
    assert perl("doDump 1", "AEspot 7", "pauseRaw") == ["1: doDump", "1: AESpot", "1: pauseRaw"]
    held = station.collect("held.raw 3 0 0 0", CAMERA)
    station.until_frames(6, CAMERA)
    assert re.search(r"slot +\d+: +3 more", station.send(f"{CAMERA} status"))
    assert perl("takeRaw -1") == ["1: takeRaw"]
    held.wait()
    assert len(read_raw(station.directory / "held.raw")[1]) == 3


@pytest.mark.long
def test_a_spinnaker_station_is_simulated_with_its_streams_in_files(tmp_path):
    number = CAMERA + 1
    (tmp_path / "cam").write_text("cameramodule: ./linkedCamera\ncamerahflip: 1\nverbose: -1\n")
    (tmp_path / "cameraData").write_text("Blackfly:FRAMERATE_30:RAW8:64:48:8:4:80:60\n")
    station = hotm(tmp_path, "--simulate", "cam", camera=number)
    command = [tmp_path / "bin/hotmSpin", "--simulate", "-c", str(number), "cam"]
    env = station.env | {"HOTM_STDOUT": "out", "HOTM_STDERR": "err"}
    said = subprocess.run(command, capture_output=True, cwd=tmp_path, env=env, timeout=60)
    assert (said.returncode, said.stdout, said.stderr) == (1, b"", b"")
    assert f"cannot find camera {number}" in (tmp_path / "err").read_text()

    (tmp_path / "cameraMapping").write_text(f"{number} 4242 hotmSpin\n")
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=tmp_path, env=env) as process:
        try:
            assert process.stdout.read() == b""  # it has let go of the pipe
            until(lambda: "ready" in (tmp_path / "out").read_text())
            old(station, "doCam", "-r", number, 1, 0, 2, cwd=tmp_path)
        finally:
            process.terminate()
    assert "  rate: 2 Hz\n  window: 64x48 at 8,4, flipped" in (tmp_path / "out").read_text()
    header = read_raw(*tmp_path.glob("*.raw"))[0]
    assert {"cameraX: 64", "cameraLeft: 8", "maxX: 80", "rawOrder; GBRG"} <= set(header)
    events = set(re.findall(r'"event": "(\w+)"', (tmp_path / "err").read_text()))
    assert events & {"commands", "frames", "times"} == {"commands"}
