"""A format that is one file and one registration is delivered, resumed and catalogued."""

import json
import os
import shutil
import signal

import numpy as np
import pytest

from support import ROOT, Rig, cli, until
from support.cameras import clip, write_raw

CAMERA = '[[camera]]\nnumber = 1\ndriver = "sim"\nfps = 20\nwidth = 64\nheight = 48\n'
SERIES = """[[camera.collect]]
kind = "stack"
format = "txt"
pixels = "pixels"
frames = 4
every_minutes = 0.02
"""
WITH_FORMAT = {"PYTHONPATH": str(ROOT / "tests" / "support" / "text_stack")}


@pytest.fixture(autouse=True)
def pixel_list(tmp_path):
    (tmp_path / "pixels").write_text("1 1\n2 1\n3 2\n")


def history(rig):
    said = cli("history", "--json", "--config", rig.config, env=rig.env)
    assert said.returncode == 0, said.stderr
    return json.loads(said.stdout)


@pytest.mark.long
def test_it_resumes_after_a_kill(tmp_path):
    rig = Rig(tmp_path, CAMERA, env=WITH_FORMAT).start()
    try:
        rig.collect(f"a.txt 60 0 0 -3 {tmp_path}/pixels")
        until(lambda: any(part.stat().st_size > 200 for part in rig.data.glob(".*.part")))
        os.kill(rig.actors()["camera1"]["pid"], signal.SIGKILL)
        until((rig.data / "a.txt").exists)
    finally:
        rig.stop()
    lines = np.loadtxt(rig.data / "a.txt")
    gaps = json.loads((rig.data / "a.txt.gaps.json").read_text())["gaps"]
    (job,) = history(rig)
    assert lines.shape == (60 - sum(gap["count"] for gap in gaps), 4)
    assert (job["kind"], job["result"], job["frames_written"]) == ("stack", "partial", len(lines))


@pytest.mark.long
def test_its_turns_are_found_when_the_catalogue_is_lost(tmp_path):
    rig = Rig(tmp_path, CAMERA + SERIES, env=WITH_FORMAT).start()
    try:
        until(lambda: len(list(rig.data.glob("*.txt"))) >= 2)
    finally:
        rig.stop()

    def outcomes():
        jobs = [job for job in history(rig) if job["files"]]
        return [(job["kind"], job["result"], job["files"]) for job in jobs]

    recorded = outcomes()
    shutil.rmtree(rig.data / ".pixelyard")
    assert len(recorded) >= 2 and outcomes() == recorded


def test_postproc_writes_it(tmp_path):
    frames = clip(5)
    write_raw(tmp_path / "a.raw", frames, frameCount=5)
    words = "postproc", "a.raw", "--stack", "pixels", "--format", "txt"
    said = cli(*words, cwd=tmp_path, env=os.environ | WITH_FORMAT)
    assert said.returncode == 0, said.stderr
    (stack,) = tmp_path.glob("*.txt")
    assert np.array_equal(np.loadtxt(stack)[:, 1:], np.array(frames)[:, [0, 0, 1], [0, 1, 2]])
