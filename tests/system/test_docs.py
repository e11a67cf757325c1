"""The docs' own examples, run as they are printed."""

import os
import re
import shutil
import subprocess
import sys

import msgspec
import pytest

from pixelyard.protocol import config
from support import PIXELYARD, ROOT, Rig, free_port, until


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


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
        "PATH": f"{os.path.dirname(PIXELYARD)}:{os.environ['PATH']}",
    }
    yield rig
    assert rig.stop() == 0


def run(lab, *command):
    said = subprocess.run(command, capture_output=True, text=True, env=lab.env, cwd=lab.directory)
    assert (said.returncode, said.stderr) == (0, "")
    return said.stdout.splitlines()


def test_the_python_page(lab):
    lines = run(lab, sys.executable, "-c", "".join(blocks("python.md", "python")))
    assert lines[0] == f"(1024, 1024) 0.4 {lab.data}/array1_0001.fits"
    assert lines[1].startswith("-ndr: 0 is outside")
    assert lines[2] == "(5, 480, 640) (5, 480) 6"
    assert lines[4].startswith("array1 1 of 1 exposures")


def test_the_live_stream_reader(lab):
    (code,) = blocks("interfaces.md", "python")
    code = code.replace("pixelyard.pixelyard", f"pixelyard.{lab.name}")
    assert run(lab, sys.executable, "-c", code)[0].startswith("(480, 640) 1")


def test_the_observing_guide(lab):
    run(lab, "sh", "-ec", "".join(blocks("observing.md", "sh")[1:]))
    names = sorted(path.name for path in (lab.data / "night1").iterdir())
    assert names == ["m42_0001.fits", "m42_0002.fits", "m42_0003.fits", "macro_0001.fits"]


def test_the_plug_in_examples(rig, tmp_path):
    for name, code in zip(("mean.py", "grey.py"), blocks("plugins.md", "python"), strict=True):
        (tmp_path / name).write_text(code)
    station = rig('[[camera]]\nnumber = 1\ndriver = "grey.py"\nmodules = ["mean.py"]\nfps = 10')
    until(lambda: station.actors().get("camera1.mean", {}).get("gauges", {}).get("result") == 128)
    station.stop()
    assert (station.data / "mean1.csv").read_text().endswith(",128.0\n")


def test_the_crossed_example(rig):
    text = (ROOT / "etc/crossed.toml").read_text()
    lab = rig(text)
    for command in re.findall(r"pixelyard send (.*)", text):
        lab.send(command)
    lab.send("Acquire wait")
    until(lambda: len(list(lab.data.glob("*.c2.*.png"))) == 6)
    assert len(list(lab.data.glob("*.fits"))) == 2


def test_every_configuration_key_is_described():
    page = (ROOT / "docs/configuration.md").read_text()
    tables = set(config.Table.__subclasses__()) - {config.StartupLine, config.Dac}
    keys = {field.name for table in tables for field in msgspec.structs.fields(table)} - {"here"}
    assert [key for key in keys if not re.search(rf"`[\[a-z.]*{key}[`\].]", page)] == []
