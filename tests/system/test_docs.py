"""The docs' own examples, run as they are printed."""

import os
import re
import shutil
import subprocess
import sys

import msgspec
import numpy as np
import pytest

from pixelyard.protocol.config import system as config
from support import PIXELYARD, ROOT, Rig, blocks, free_port, until
from support.arrays import read, verify
from support.fake_archon import FakeArchon, acf_text

PATH = f"{os.path.dirname(PIXELYARD)}:{os.environ['PATH']}"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    directory = shutil.copytree(
        ROOT / "etc", tmp_path_factory.mktemp("docs") / "etc", ignore=lambda *_: ["data"]
    )
    toml = re.sub(
        r"port = \d+", lambda _: f"port = {free_port()}", (directory / "lab.toml").read_text()
    )
    rig = Rig(directory, toml).start()
    rig.env |= {
        "PIXELYARD_NAME": rig.name,
        "PATH": PATH,
    }
    yield rig
    assert rig.stop() == 0


def run(lab, *command):
    said = subprocess.run(command, capture_output=True, text=True, env=lab.env, cwd=lab.directory)
    assert (said.returncode, said.stderr) == (0, "")
    return said.stdout.splitlines()


def test_the_python_page(lab):
    lines = run(lab, sys.executable, "-c", "".join(blocks("reference/python.md", "python")))
    assert lines[0] == f"(1024, 1024) 0.4 {lab.data}/array1_0001.fits"
    assert lines[1].startswith("-ndr: 0 is outside")
    assert lines[2] == "(5, 480, 640) (5, 480) 6"
    assert lines[4].startswith("array1 1 of 1 exposures")


def test_the_live_stream_reader(lab):
    (code,) = blocks("reference/interfaces.md", "python")
    code = code.replace("pixelyard.pixelyard", f"pixelyard.{lab.name}")
    assert run(lab, sys.executable, "-c", code)[0].startswith("(480, 640) 1")


def test_the_observing_guide(lab):
    run(lab, "sh", "-ec", "".join(blocks("reference/observing.md", "sh")[1:]))
    names = sorted(path.name for path in (lab.data / "night1").iterdir())
    assert names == ["m42_0001.fits", "m42_0002.fits", "m42_0003.fits", "macro_0001.fits"]


def write_plug_ins(directory):
    names = ("mean.py", "grey.py", "bench.py", "clocked.py")
    for name, code in zip(names, blocks("guides/plugins.md", "python"), strict=True):
        (directory / name).write_text(code)


@pytest.mark.long
def test_the_controller_example_takes_fowler_and_ramp_exposures(rig, tmp_path):
    write_plug_ins(tmp_path)
    lab = rig(blocks("guides/plugins.md", "toml")[0])
    lab.send("IDAC1 configure -VRESET 0.25")
    (fowler,) = lab.expose("-mode arc_d -ndr 2 -integrate 1000")
    image, header = read(fowler)
    assert image.shape == (2048, 2048)
    assert image[4:-4, 4:-4].mean() == pytest.approx(500 * header["EXPTIME"], rel=0.1)
    assert (header["DETECTOR"], header["REFCORR"]) == ("h2rg", "outputs odd_even rows")
    assert (header["VRESET"], header["SIMULATE"]) == (0.25, True)
    (ramp,) = lab.expose("-mode ramp -ndr 5 -discard 1 -integrate 1000")
    slope = read(ramp)[0]
    assert slope[4:-4, 4:-4].mean() == pytest.approx(500, rel=0.1)
    assert abs(slope[:4].mean()) < 1
    verify(fowler, ramp)


@pytest.mark.long
def test_the_h2rg_example(rig):
    text = (ROOT / "etc/h2rg.toml").read_text()
    lab = rig(text + "paced = false")
    for command in re.findall(r"pixelyard send (.*)", text):
        lab.send(command)
    slope, header = read(*lab.data.glob("*.fits"))
    assert (header["LINCORR"], header["DISCARD"]) == ("0 1 2e-06", 1)
    assert np.median(slope[1500:1700, 900:1100]) == pytest.approx(300 / 2, rel=0.05)


def test_the_archon_guide(tmp_path):
    (tmp_path / "h2rg.acf").write_text(acf_text(taps=5))
    with FakeArchon(0.1, border=4) as fake:
        toml = blocks("guides/archon.md", "toml")[0].replace("192.0.2.10:4242", fake.address)
        toml = toml.replace('"h2rg"', '{like = "h2rg", width = 64, height = 64}')
        lab = Rig(tmp_path, toml.replace("1480", "100"))
        lab.env |= {"PIXELYARD_NAME": lab.name, "PATH": PATH}
        check, _, *session = blocks("guides/archon.md", "sh")
        run(lab, "sh", "-ec", check.replace("lab.toml", "config.toml"))
        lab.start()
        try:
            run(lab, "sh", "-ec", "".join(session).replace("5000", "500"))
        finally:
            assert lab.stop() == 0
    first, ramp, _ = sorted(lab.data.glob("*.fits"))
    assert (read(first)[0][32, 32], read(ramp)[0][32, 32]) == (500, 1000)


def test_the_camera_plug_in_examples(rig, tmp_path):
    write_plug_ins(tmp_path)
    station = rig('[[camera]]\nnumber = 1\ndriver = "grey.py"\nmodules = ["mean.py"]\nfps = 10')
    until(lambda: station.actors().get("camera1.mean", {}).get("gauges", {}).get("result") == 128)
    station.stop()
    assert (station.data / "mean1.csv").read_text().endswith(",128.0\n")


@pytest.mark.long
def test_the_crossed_example(rig):
    text = (ROOT / "etc/crossed.toml").read_text()
    lab = rig(text)
    for command in re.findall(r"pixelyard send (.*)", text):
        lab.send(command)
    lab.send("Acquire wait")
    until(lambda: len(list(lab.data.glob("*.c2.*.png"))) == 6)
    assert len(list(lab.data.glob("*.fits"))) == 2


def test_every_configuration_key_is_described():
    page = "".join(
        (ROOT / f"docs/reference/{name}.md").read_text()
        for name in ("configuration", "archiving", "archon")
    )
    tables = set(config.Table.__subclasses__()) - {config.StartupLine, config.Dac}
    tables = {table for table in tables if not table.__module__.endswith(".site")}
    keys = {field.name for table in tables for field in msgspec.structs.fields(table)}
    keys -= {"here", "read_from", "has_fps"}
    assert [key for key in keys if not re.search(rf"`[\[a-z.]*{key}[`\].]", page)] == []
