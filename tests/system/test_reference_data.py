"""Against what the original HOTM wrote and replied, and against real frames."""

import re
import shutil
import time

import numpy as np

from support import cli, shared
from support.cameras import inner, picture, read_ras, read_raw


def assert_like_the_reference(paths, kinds):
    assert [path.name.split(".")[2] for path in paths] == kinds.split()
    for path in paths:
        (theirs,) = shared("hotm-reference").glob(f"*.{path.name.split('.', 1)[1]}")
        assert abs(inner(picture(path) - picture(theirs))).max() <= 2, path.name


def test_postproc(tmp_path):
    assert cli("postproc", "-p", shared("hotm-reference/clip.raw"), cwd=tmp_path).returncode == 0
    assert_like_the_reference(sorted(tmp_path.iterdir()), "snap timex var bright dark")


def replaying(rig, fps):
    reference = shared("hotm-reference")
    lines = read_raw(reference / "clip.raw")[0]
    version, site = (line.split("; ")[1] for line in lines[3:5])
    station = rig(
        f'[[camera]]\nnumber = 7\ndriver = "replay"\nsource = "{reference}/clip.raw"\n'
        f'fps = {fps}\nsite = "{site}"\nversion = "{version}"\n'
    )
    shutil.copy(reference / "line.pix", station.data)
    station.until_frames(1, 7)
    return reference, station


def test_live_outputs(rig):
    reference, station = replaying(rig, 4)
    station.script("7 writePNG 1")
    their_lines, their_stamps, their_frames = read_raw(reference / "clip.raw")
    station.collect("phase.raw 1 0 0 0", 7).wait()
    _, stamps, frames = read_raw(station.data / "phase.raw")
    phase = next(at for at, frame in enumerate(their_frames) if (frame == frames[0]).all())
    start = stamps[0, 0] + ((-phase - 4) % 12 + 4) / 4 - 0.1  # just before the clip's first frame
    jobs = [
        "clip.raw {} 0",
        "plain.ras {} -40 line.pix",
        "debayer.ras {} -40 line.pix load",
        ". {} 0",
    ]
    for job in [station.collect(job.format(f"12 0 {start}"), 7) for job in jobs]:
        job.wait()

    lines, stamps, frames = read_raw(station.data / "clip.raw")
    assert (frames == their_frames).all()
    assert (stamps[:, 1:] == their_stamps[:, 1:]).all()
    assert [a for a, b in zip(lines, their_lines, strict=True) if a != b] == [f"begin: {start:f}"]
    for name, tolerance in (("plain.ras", 0), ("debayer.ras", 2)):
        header, rows = (part.astype(int) for part in read_ras(station.data / name))
        their_header, their_rows = read_ras(reference / name)
        header[[0, 5, 6, 7], :4] = their_header[[0, 5, 6, 7], :4]  # the epochs
        assert (header == their_header).all()
        assert abs(rows - their_rows)[:, 8:-8].max() <= tolerance
        assert not (rows - their_rows)[:, np.r_[4:8, -8:0]].any()
    products = sorted(station.data.glob("*.png"))
    assert_like_the_reference(products, "snap timex var bright dark rundark")


def test_replies_have_the_form_of_the_transcript(rig):
    def form(text):
        text = re.sub(r"0x[0-9a-f]{8}", "HEX", text.strip())
        return re.sub(r" *\d+", " N", re.sub(r"\.\d{6}", ".DECIMALS", text))

    reference, station = replaying(rig, 2)
    transcript = (reference / "transcript.txt").read_text()
    for exchange in transcript.replace("1797747656", str(int(time.time()) + 999)).split("$ ")[1:]:
        command, _, expected = exchange.partition("\n")
        said = cli("send", "--name", station.name, *command.split()[1:])
        assert form(said.stdout) == form(expected)
        assert said.stdout.split(":")[0] == expected.split(":")[0]
    assert station.process.wait(30) == 0


def test_a_timex_of_real_surf(rig):
    folder = shared("narrabeen")
    station = rig(
        f'[[camera]]\nnumber = 1\ndriver = "replay"\nsource = "{folder}"\nfps = 10\npng = true'
    )
    station.collect(". 30 0 0 0").wait()
    mean = np.mean([picture(path) for path in folder.glob("*.jpg")], axis=0)
    assert abs(inner(picture(*station.data.glob("*timex.png")) - mean)).max() < 1
