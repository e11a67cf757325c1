"""The live stream, the windows and DS9, and systemd's notifications."""

import os
import socket
import subprocess
import sys

import numpy as np
import pytest
from PIL import ImageGrab

from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.drivers.ipc.namespace import sweep
from pixelyard.imaging.camera.product_kinds import CAPTION_ROWS
from pixelyard.imaging.display import stretched
from pixelyard.protocol.timeouts import Timeouts
from support import PIXELYARD, ROOT, cli, need, run_with, until
from support.arrays import read
from support.cameras import picture, write_raw

WRITER = """
import sys, numpy as np
from pixelyard.drivers.ipc.live import LiveWriter
writer = LiveWriter(sys.argv[1], "camera1", 1 << 20)
while True:
    writer.publish(np.full(1 << 18, writer.count + 1, np.uint32), {"writer": sys.argv[2]})
"""
CAMERA = '[[camera]]\nnumber = 1\ndriver = "replay"\nsource = "red.raw"\nfps = 5\n'


@pytest.fixture
def spawn():
    started = []

    def start(*command, **options):
        started.append(subprocess.Popen(command, **options))
        return started[-1]

    yield start
    for process in reversed(started):
        process.terminate()
        process.communicate()


@pytest.fixture
def display(spawn):
    command = [
        need("Xvfb"),
        "-displayfd",
        "1",
        "-nolisten",
        "tcp",
        "-noreset",
        "-screen",
        "0",
        "1024x900x24",
    ]
    return ":" + spawn(*command, stdout=subprocess.PIPE, text=True).stdout.readline().strip()


@pytest.fixture
def red(tmp_path):
    """A dim 16-bit Bayer frame, red on its left half."""
    frame = np.full((1, 200, 300), 100, np.uint16)
    frame[:, ::2, :150:2] = 900
    write_raw(tmp_path / "red.raw", frame)


def red_pixels(image):
    return int((np.asarray(image)[..., :3] == [255, 0, 0]).all(axis=2).sum())


def test_readers_never_see_a_torn_frame_and_reattach(spawn):
    name = f"t{os.getpid()}"
    readers = [LiveReader(name, "camera1") for _ in range(3)]
    for turn in "ab":
        writer = spawn(sys.executable, "-c", WRITER, name, turn)
        for reader in readers * 200:
            image, info = reader.follow(30)
            assert image.min() == image.max() == info["count"]
        assert all(until(lambda r=r, t=turn: r.follow(30)[1]["writer"] == t) for r in readers)
        writer.kill()
        writer.wait()
    sweep(name)


def test_postshow_and_the_show_module(rig, red, display, spawn):
    env = {"DISPLAY": display}
    station = rig(CAMERA + 'modules = ["show"]\nmodule_parameters = {showModulo = 2}', env=env)
    until(lambda: red_pixels(ImageGrab.grab(xdisplay=display)) == 75 * 100)
    spawn(PIXELYARD, "postshow", "-c", "1", "-q", "--name", station.name, env=station.env)
    until(lambda: red_pixels(ImageGrab.grab(xdisplay=display)) == 149 * 200)


def test_a_snapshot_needs_no_display(rig, red, tmp_path):
    words = ["postshow", "-c", "1", "--name", rig(CAMERA).name]
    env = os.environ | {"DISPLAY": ""}
    assert "--snapshot FILE needs no display" in cli(*words, env=env).stderr
    assert "camera 1 frame" in cli(*words, "--snapshot", tmp_path / "a.png", env=env).stdout
    assert red_pixels(picture(tmp_path / "a.png")) == 149 * 200
    assert "File exists" in cli(*words, "--snapshot", tmp_path / "a.png", env=env).stderr


def test_quick_look_in_ds9_and_the_same_way_up_in_postshow(rig, display, spawn, tmp_path_factory):
    home = str(tmp_path_factory.mktemp("x"))  # short, for XPA's socket names
    env = {
        "DISPLAY": display,
        "XPA_METHOD": "local",
        "XPA_TMPDIR": home,
        "HOME": home,
        "SAMP_HUB": "",
    }
    lab = rig(
        '[[array]]\nnumber = 2\ndriver = "sim"\npaced = false', '[ds9]\ntarget = "ql"', env=env
    )

    def ask(*words):
        command = [need("xpaget"), "ql", *words]
        return subprocess.run(command, capture_output=True, text=True, env=lab.env).stdout.strip()

    def until_shown(images):
        """DS9 also answers in the middle of a load: with the new header, and a pan that is out."""
        until(lambda: lab.actors()["gateway/ds9"]["gauges"].get("shown") == images)

    assert lab.expose(target="Acquire2")
    until(lambda: "DS9: XPA$ERROR" in lab.log.read_text())
    spawn(need("xpans"), env=lab.env)
    spawn(need("ds9"), "-title", "ql", "-samp", "no", env=lab.env, stderr=subprocess.DEVNULL)
    until(lambda: ask("version"), 60)
    image = read(*lab.expose("-object M42", "Acquire2"))[0]
    until_shown(1)
    assert ask("fits", "header", "keyword", "OBJECT") == "M42"
    assert ask("frame") == "2"
    assert float(ask("data", "image", "301", "21", "1", "1", "yes")) == image[20, 300]
    assert [float(each) for each in ask("pan", "image").split()] == pytest.approx([512] * 2, abs=2)

    view = {"pan": "to 100 200", "zoom": "to 4", "scale": "log", "cmap": "heat"}
    for setting, value in view.items():
        subprocess.run(["xpaset", "-p", "ql", setting, *value.split()], env=lab.env, check=True)
    image = read(*lab.expose("-object M31", "Acquire2"))[0]
    until_shown(2)
    assert ask("fits", "header", "keyword", "OBJECT") == "M31"
    assert [ask(setting) for setting in view] == ["100 200", "4", "log", "heat"]
    assert ask("preserve", "pan") == "no"  # as the observer had it

    snapshot = lab.directory / "array.png"
    cli("postshow", "-a", "2", "--name", lab.name, "--snapshot", snapshot)
    assert (picture(snapshot)[CAPTION_ROWS:-CAPTION_ROWS] == stretched(image)[::-1]).all()


def test_systemd_hears_of_readiness_and_a_stuck_tree(rig, red):
    name = f"pixelyard-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(30)
        env = {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "2400000"}
        station = rig(CAMERA, env=env, command=run_with(Timeouts(stuck_actor_s=2)))
        until(lambda: systemd.recv(99) == b"READY=1")
        assert systemd.recv(99) == b"WATCHDOG=1"
        station.send("SM inject disk block 7")
        systemd.settimeout(3)
        with pytest.raises(TimeoutError):
            until(lambda: not systemd.recv(99))
        systemd.settimeout(30)
        station.stop()
        until(lambda: systemd.recv(99) == b"STOPPING=1")
    for unit in (ROOT / "etc/systemd").iterdir():
        assert {"Type=notify", "KillMode=mixed"} <= set(unit.read_text().split())
