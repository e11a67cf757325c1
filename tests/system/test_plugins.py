"""Processing modules, drivers from entry points, and each kind of source feeding the other."""

import shutil

import cv2
import numpy as np
import pytest
from astropy.io import fits

import pixelyard
from pixelyard.drivers.modules.focus import sharpness
from support import ROOT, cli, until
from support.arrays import assert_close, read, verify
from support.audit import NUMBERED, audit
from support.cameras import clip, inner, picture, write_raw

MODULE = """
import ctypes, time

class Module:
    def __init__(self, setup):
        self.setup, self.seen = setup, []

    def process(self, frame, stamp):
        self.seen.append(stamp.sequence)
        {}

    def save(self):
        (self.setup.data_dir / "seen").write_text(repr((self.setup.parameters, self.seen)))
"""


def test_bad_modules_cost_no_frame(rig, tmp_path):
    bodies = {
        "raises": "1 / 0",
        "lags": "time.sleep(99)",
        "dies": "ctypes.string_at(0)",
        "good": "",
    }
    for name, body in bodies.items():
        (tmp_path / f"{name}.py").write_text(MODULE.format(body))
    lines = [f"module: {name}" for name in (*bodies, "focus", "show")]
    (tmp_path / "cam").write_text("\n".join(["cameramodule: sim", "goodLevel: 3", *lines]))
    station = rig(NUMBERED.format(1) + 'parameters = ["cam"]', env={"DISPLAY": ""})
    start = station.soon()
    station.send(f"1 add a.raw 9000 0 {start} 0")

    def all_have_run():
        actors = station.actors()
        failed = all(actors.get(f"camera1.{n}", {}).get("restarts") for n in ("raises", "dies"))
        gauges = [actors.get(f"camera1.{n}", {}).get("gauges", {}) for n in ("good", "focus")]
        shown = actors["camera1.show/process"]["state"] == "stopped"
        return failed and shown and all(each.get("processed", 0) > 20 for each in gauges)

    until(all_have_run, 60)
    assert station.stop() == 0
    assert [gap["cause"] for gap in audit(station.data / "a.raw", start, 9000)] == ["shutdown"]
    assert (station.data / "seen").read_text().startswith("({'goodlevel': '3'}, [")
    assert len(np.loadtxt(*station.data.glob("*.focus.csv"), delimiter=",", skiprows=1)) > 20
    assert "cannot open a window" in station.log.read_text()


def test_the_focus_measure_follows_blur_and_not_brightness():
    scene = cv2.GaussianBlur(clip(1, 200, 200)[0].astype(np.float32), (0, 0), 1)
    values = [sharpness(cv2.GaussianBlur(scene, (0, 0), sigma)) for sigma in (0.3, 1, 2, 4)]
    assert values == sorted(values, reverse=True)
    assert sharpness(scene * 3) == pytest.approx(sharpness(scene), rel=1e-4)


@pytest.mark.long
def test_a_driver_from_an_entry_point(rig, tmp_path):
    shutil.copy(ROOT / "tests/support/numbered_camera.py", tmp_path)
    (about := tmp_path / "acme-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: acme\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[pixelyard.cameras]\nAcme = numbered_camera:Camera\n")
    (tmp_path / "cam").write_text("cameramodule: acme")
    station = rig(
        '[[camera]]\nnumber = 1\nfps = 20\nparameters = ["cam"]', env={"PYTHONPATH": str(tmp_path)}
    )
    start = station.soon()
    station.collect(f"a.raw 3 0 {start} 0").wait()
    assert audit(station.data / "a.raw", start, 3) == []
    assert "acme       ready" in cli("drivers", env=station.env).stdout


def test_a_camera_feeds_acquire(rig, tmp_path):
    frames = clip(5, 40, 60, np.uint16)
    write_raw(tmp_path / "clip.raw", frames)
    lab = rig(
        '[[camera]]\nnumber = 1\ndriver = "replay"\nsource = "clip.raw"\nfps = 10\n'
        '[[array]]\nnumber = 1\ndriver = "camera"\nsource = "camera1"'
    )
    dark, flat = np.full((40, 60), 100.0), np.random.default_rng(0).uniform(200, 300, (40, 60))
    for name, image in (("dark", dark), ("flat", flat)):
        fits.writeto(lab.data / f"{name}.fits", image)
    (path,) = lab.expose("-coadds 5 -dark dark.fits -flat flat.fits")
    image, header = read(path)
    assert_close(image, (frames.sum(axis=0) - dark) / (flat - dark))
    assert (header["EXPTIME"], header["INSTRUME"], header["SIMULATE"]) == (0.05, "camera1", True)
    (cube,) = lab.expose("-mode stream -coadds 7 -dark none -flat none -convert NONE")
    planes = read(cube)[0]
    first = [(frame == planes[0]).all() for frame in frames].index(True)
    assert (planes == frames[(first + np.arange(7)) % 5]).all()
    verify(path, cube)
    for command in ("Acquire1 configure -mode arc_d", "Acquire1 configure -ndr 2", "CLOCK1 scan"):
        assert "non-destructive reads" in lab.refusal(command)
    assert "setcamera" in lab.refusal("Acquire1 configure -integrate 5")


def test_an_array_feeds_stacks_and_products(rig, cube, cube_file):
    lab = rig(
        f'[[array]]\nnumber = 1\ndriver = "replay"\nsource = "{cube_file}"\n'
        '[[camera]]\nnumber = 1\ndriver = "array"\nsource = "array1"\npng = true'
    )
    (lab.data / "p").write_text("1 1\n700 20")
    jobs = [lab.collect("a.nc 7 0 0 -2 p"), lab.collect(". 7 0 0 0")]
    lab.expose("-mode stream -ndr 7 -integrate 100 -destination quicklook")
    assert [job.wait() for job in jobs] == ["all done, go ahead"] * 2
    stack = pixelyard.open_stack(lab.data / "a.nc")
    assert (stack.data == cube[:, [0, 19], [0, 699]]).all()
    np.testing.assert_allclose(np.diff(stack.times), 0.1, atol=1e-5)
    assert (inner(picture(*lab.data.glob("*timex.png"))) == inner(cube.sum(axis=0) // 7)).all()


def test_check_warns_of_buses_and_disks(tmp_path):
    def warnings(count, more, top=""):
        table = (
            '[[camera]]\nnumber = {}\ndriver = "sim"\nwidth = 1280\nheight = 960\n' + more + "\n"
        )
        (tmp_path / "a.toml").write_text(top + "".join(map(table.format, range(1, count + 1))))
        said = cli("check", tmp_path / "a.toml")
        assert said.returncode == 0, said.stderr
        return said.stdout

    firewire = 'bus = "firewire"\nfps = '
    assert "; no warnings" in warnings(4, firewire + "7.5")
    assert "need 369 Mbit/s, and it has 320" in warnings(5, firewire + "7.5")
    assert "its 4 receive contexts\n" in warnings(5, firewire + "3.75")
    assert "; no warnings" in warnings(
        8, firewire + "3.75", "[bus.firewire]\nmbit = 320\ncontexts = 8\n"
    )
    raw = '[[camera.collect]]\nkind = "raw"\nframes = 10000000\nevery_minutes = 60\n'
    assert "a day needs 294919.7 GB" in warnings(1, raw)
    lit = warnings(1, "latitude = 0\nlongitude = 0\n" + raw + "daylight = true")
    assert 130_000 < float(lit.split("needs ")[1].split()[0]) < 165_000
    assert "bad command: intlmit" in warnings(1, 'startup = ["intlmit 1"]')


@pytest.mark.parametrize("path", sorted(ROOT.glob("etc/*.toml")), ids=lambda path: path.name)
def test_the_example_configurations_pass_check(path):
    said = cli("check", path)
    if "apt install" in said.stderr:
        pytest.skip(said.stderr)
    assert (said.returncode, said.stderr) == (0, "")
