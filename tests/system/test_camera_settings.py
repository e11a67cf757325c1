"""A camera's rate and settings, as asked for and as they really are."""

import os
import signal

import numpy as np

import pixelyard
from support import cli, until
from support.audit import NUMBERED

SIM = '[[camera]]\nnumber = 1\ndriver = "sim"\nwidth = 64\nheight = 48\n'


def problems(rig):
    return {each["kind"]: each["text"] for each in rig.report()["health"]["problems"]}


def test_a_rate_that_is_set_outlasts_a_restart_and_commands_wait_for_it(rig):
    station = rig(SIM + 'startup = ["setcamera cam_set feature_frame_rate 5"]')
    assert station.send("1 feature framerate") == "5"
    station.script("1 setcamera cam_set feature_frame_rate 20; 1 setcamera cam_set shutter 0.2")
    said = until(lambda: problems(station).get("setting"))
    assert said == "shutter is 0.05 s, where 0.2 s was asked for"
    os.kill(station.actors()["camera1"]["pid"], signal.SIGKILL)
    until(lambda: station.actors()["camera1/process"]["restarts"])
    station.collect("a.raw 6 0 0 0").wait()
    steps_s = np.diff(pixelyard.open_raw(station.data / "a.raw").times)
    assert abs(np.median(steps_s) - 0.05) < 1e-4
    assert "frameInterval: 0.050000" in station.send("1 status")


def test_health_says_when_a_camera_is_slower_than_it_claims(rig, tmp_path):
    driver = NUMBERED.split('"')[1]
    with open(driver) as file:
        code = file.read().replace("interval_s=1 /", "interval_s=0.5 /")
    (tmp_path / "slow.py").write_text(code)
    station = rig(NUMBERED.format(1).replace(driver, "slow.py"))
    until(lambda: "rate" in problems(station))
    health = cli("health", "--name", station.name)
    assert (health.returncode, "frames/s, not 40" in health.stdout) == (1, True)


def test_the_report_for_the_first_person_with_hardware(tmp_path):
    with open(NUMBERED.split('"')[1]) as file:
        deaf = file.read().replace("self.values[name] = value", "self.values[name]")
    (tmp_path / "deaf.py").write_text(deaf)
    (tmp_path / "good.toml").write_text(f'name = "t{os.getpid()}"\n{SIM}fps = 50')
    bad = '\n[[camera]]\nnumber = 2\ndriver = "deaf.py"\nfps = 50'
    (tmp_path / "bad.toml").write_text((tmp_path / "good.toml").read_text() + bad)
    for number, name in enumerate(("good.toml", "bad.toml")):
        done = cli("cameras", "--test", name, "--seconds", 0.2, cwd=tmp_path)
        report = (tmp_path / f"camera-report-{number + 1}.txt").read_text()
        assert (done.returncode, done.stdout.startswith(report)) == (number, True), done.stderr
        assert "ok      restoring shutter: 0.005" in report
    assert "FAILED" in report.partition("camera2")[2]
