"""What an operator sets is kept, and what an operator asks for is answered and truly recorded."""

import json
import signal

import pytest

from support import Refused, cli, until

CAMERA = '[[camera]]\nnumber = 1\ndriver = "sim"\nwidth = 64\nheight = 48\nfps = 20\n'
STARTUP = 'startup = ["setcamera cam_set shutter 0.004", "intLimit 0.25"]\n'


def jobs(rig):
    return json.loads(cli("history", "--name", rig.name, "--json").stdout)


def test_a_cameras_settings_outlast_its_tree_but_not_an_edit(rig):
    station = rig(CAMERA + STARTUP)
    station.script("1 setcamera cam_set shutter 0.002; 1 writePNG 1; 1 masquerade 7; 1 pauseRaw")
    file = station.data / ".pixelyard" / station.name / "camera1" / "settings"
    until(lambda: file.exists() and "paused" in file.read_text())
    station.stop(signal.SIGKILL)
    station.start()
    assert float(station.send("1 feature shutter")) == pytest.approx(0.002)
    status = station.send("1 status")
    assert [text in status for text in ("camera 7", "writingPNG", "limit: 0.25")] == [True] * 3
    station.send("1 add a.raw 1 0 0 0")
    until(lambda: "a.raw waits for takeRaw" in station.log.read_text())
    station.stop()
    station.config.write_text(station.config.read_text().replace("0.004", "0.008"))
    station.start()
    assert float(station.send("1 feature shutter")) == pytest.approx(0.008)
    assert "camera1's configuration has changed" in station.log.read_text()


def test_a_wait_ends_with_the_demon_that_alone_knew_of_it(rig):
    station = rig(CAMERA)
    stack, later = station.collect("a.ras 5 0 0 1 list"), station.collect("b.raw 5 0 4e9 0")
    station.inject("camera1")
    with pytest.raises(Refused, match=r"no frames for a\.ras: restart"):
        stack.wait()
    until(lambda: [job["result"] for job in jobs(station) if job["kind"] == "stack"] == ["missed"])
    station.send("1 exit")
    with pytest.raises(Refused, match="stays scheduled"):
        later.wait()


def test_a_mistyped_name_is_not_blamed_on_the_disk(rig):
    lab = rig('[[array]]\nnumber = 1\ndriver = "sim"\n')
    (lab.data / "file").touch()
    names = (
        "-dark drak.fits",
        "-dark {} -flat file/a",
        "-flat {} -destination {{fitsfile file/a}}",
    )
    for options in names:
        lab.send(f"Acquire1 configure {options}")
        lab.refusal("Acquire1 go")
    until(lambda: len(jobs(lab)) == len(names))
    assert {job["cause"] for job in jobs(lab)} == {"refused as asked"}
    assert "disk" not in [problem["kind"] for problem in lab.report()["health"]["problems"]]
