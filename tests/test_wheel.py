"""The built wheel holds every source file, and its demo runs away from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from PIL import Image

import pixelyard
from support import ROOT
from support.arrays import verify

FOLDERS = ["protocol", "imaging", "drivers", "actors", "client", "tools"]


@pytest.mark.long
def test_the_demo_runs_from_the_wheel(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pyc*"))
    for name in ("__init__.py", "__main__.py", "py.typed", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    files = {f"pixelyard/{p.relative_to(source)}" for p in source.rglob("*") if p.is_file()}
    shutil.copytree(ROOT / "etc", source / "etc", ignore=shutil.ignore_patterns("data"))
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, source]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(*tmp_path.glob("*.whl")) as wheel:
        packed = {name for name in wheel.namelist() if name.startswith("pixelyard/")}
        wheel.extractall(site)
    assert {name for name in packed if "/etc/" not in name} == files - {
        "pixelyard/pyproject.toml",
        "pixelyard/README.md",
    }

    demo = [sys.executable, "-m", "pixelyard", "demo", "--out", "dé mo"]
    env = os.environ | {"PYTHONPATH": str(site)}
    said = subprocess.run(demo, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert (said.returncode, said.stderr) == (0, "")
    assert list(site.rglob("*.nbi")), "the kernels were not compiled from the wheel's files"
    for kind in ("station", "lab"):
        subprocess.run([*demo[:3], "init", kind, kind], cwd=tmp_path, env=env, check=True)
    assert (tmp_path / "lab/macros/fowler.tcl").exists()
    out = tmp_path / "dé mo"
    assert len(list(out.glob("*.jpg"))) == 6
    assert len(pixelyard.open_raw(*out.glob("*.raw")).frames) > 1
    assert pixelyard.open_stack(*out.glob("*.ras")).data.shape[1] == 480
    assert Image.open(out / "overview.png").width > 1000
    verify(*out.glob("*.fits"))
