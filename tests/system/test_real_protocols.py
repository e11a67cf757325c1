"""Cameras over real GigE Vision and RTSP, which go away in mid-collection and come back."""

import json
import subprocess

import pytest

from support import PIXELYARD, free_port, namespaces, need, until
from support.cameras import read_raw
from support.devices import fake_dc1394, need_library, rtsp_server


@pytest.fixture
def processes():
    started = []
    yield started
    for process in started:
        process.kill()
        process.wait()


def interrupted(station, server, start_again):
    """Collect across an outage, and return the raw file's contents and its gaps."""
    station.until_frames(2)
    job = station.collect("a.raw 2000 0 0 0")
    station.until_frames(5)
    server.kill()
    until(lambda: "waiting" in station.send("1 status"))
    start_again()
    station.until_frames(15)
    station.send("1 endAll")
    assert job.wait() == "all done, go ahead"
    report = json.loads((station.data / "a.raw.gaps.json").read_text())
    lines, stamps, frames = read_raw(station.data / "a.raw")
    assert (report["written"], report["time_source"]) == (len(frames), "arrival time")
    assert any(gap["cause"].startswith(("camera failed", "restart")) for gap in report["gaps"])
    return lines, stamps, frames, report["gaps"]


@pytest.mark.long
def test_gige_vision(rig, processes):
    need_library("libaravis-0.8.so.0")
    script = f"{need('ip')} link set lo up; echo; exec sleep 300"  # loopback is its only network
    processes.append(
        subprocess.Popen([*namespaces("--net"), "sh", "-c", script], stdout=subprocess.PIPE)
    )
    processes[0].stdout.readline()
    inside = ["nsenter", f"--target={processes[0].pid}", "--net"]
    inside += (
        ["--user", "--preserve-credentials"] if "--map-root-user" in namespaces("--net") else []
    )

    def camera(*flags):
        command = [*inside, need("arv-fake-gv-camera-0.8"), "-i", "127.0.0.1", "-s", "GV77", *flags]
        processes.append(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        return processes[-1]

    first = camera()
    station = rig(
        '[[camera]]\nnumber = 1\ndriver = "genicam"\ninterface = "gige"\nserial = "GV77"\n'
        "fps = 10\nwindow = [0, 0, 128, 64]\nfeatures = {packetsize = 1000, packetdelay = 1000}",
        command=[*inside, PIXELYARD, "run", "config.toml"],
    )
    station.until_frames(1)
    station.send("1 setcamera cam_set feature_shutter 0.004")
    lines, stamps, _, _ = interrupted(station, first, lambda: camera("--gvsp-lost-ratio=30"))
    assert (lines[1], stamps[-1, 1]) == ("bufferLength: 8192", 0.004)
    until(lambda: "lost: incomplete frame" in station.send("1 counters"))
    # Aravis's own camera has a gain code of no known unit. Every other feature was taken.
    warnings = [line["text"] for line in station.logged() if line["event"] == "feature"]
    assert warnings and all("GainRaw" in text for text in warnings)


def test_rtsp(rig, processes):
    processes.append(rtsp_server(port := free_port()))
    station = rig(
        f'[[camera]]\nnumber = 1\ndriver = "rtsp"\nsource = "rtsp://127.0.0.1:{port}/beach"'
    )
    frames = interrupted(station, processes[0], lambda: processes.append(rtsp_server(port)))[2]
    assert abs(frames.reshape(-1, 64, 192, 3)[:, :12].mean(axis=(0, 1, 2)) - [255, 0, 0]).max() < 20


def test_a_firewire_station(rig, tmp_path):
    files = {
        "cam": "cameramodule: ./micropix\ncameraShutter: 3\ncameraFrameRate: FRAMERATE_15",
        "cameraMapping": "1: 0xB09D0100000001",
        "cameraData": "Wide 2:FORMAT_VGA_NONCOMPRESSED:MODE_640x480_MONO16:FRAMERATE_7_5:"
        "640:480:0:0:0:0",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    env = {"PIXELYARD_DC1394": str(fake_dc1394(tmp_path))}
    station = rig('[[camera]]\nnumber = 1\nparameters = ["cam"]', env=env)
    station.collect("a.raw 3 0 0 0").wait()
    lines = read_raw(station.data / "a.raw")[0]
    wanted = {"cameraName; Wide 2", "cameraFormat: 17", "cameraShutter: 3", "rawOrder; GBRG"}
    assert wanted <= set(lines)
    assert "frameInterval: 0.066667" in (status := station.send("1 status"))
    assert "tsource: 1" in status
