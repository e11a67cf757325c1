"""postproc on many files: here, and on a real Dask cluster that loses a worker."""

import subprocess

import pytest

from support import PIXELYARD, cli, until
from support.cameras import clip, write_raw
from support.cluster import dask_cluster

FILES = 10


@pytest.fixture
def archive(tmp_path):
    for number in range(FILES):
        (folder := tmp_path / "archive" / f"day {number % 2}").mkdir(parents=True, exist_ok=True)
        write_raw(folder / f"{number}.raw", clip(6, 600, 700, seed=number), cameraNumber=number)
    damaged = write_raw(tmp_path / "archive/damaged.raw", clip(6), cameraNumber=99)
    damaged.write_bytes(damaged.read_bytes()[:-3104] + b"\xff" * 3104)
    for name in ("here", "there"):
        (tmp_path / name).mkdir()
    return tmp_path / "archive"


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.glob("*.png")}


def test_folders_bad_files_and_a_second_run(archive, tmp_path):
    here = tmp_path / "here"
    said = cli("postproc", "-p", archive, cwd=here)
    assert (said.returncode, said.stderr.count("\n"), len(contents(here))) == (1, 1, 5 * FILES)
    assert "damaged.raw: the header of frame 6" in said.stderr
    before = contents(here)
    (here / "1600000001.c4.timex.png").unlink()
    again = cli("postproc", "-p", archive, cwd=here).stdout
    assert (again.count("skipped"), again.count("wrote"), contents(here)) == (FILES - 1, 1, before)
    assert "would be named as" in cli("postproc", "-c1", archive / "day 0", cwd=here).stderr
    assert cli("postproc", "--beside", archive / "day 1/1.raw").returncode == 0
    assert len(list(archive.glob("day 1/*.jpg"))) == 5


@pytest.mark.long
def test_dask_gives_the_same_files_when_a_worker_is_killed(archive, tmp_path):
    with dask_cluster(archive, workers=2) as (scheduler, workers):
        command = [PIXELYARD, "postproc", "-p", "--scheduler", scheduler, "../archive"]
        run = subprocess.Popen(command, cwd=tmp_path / "there", stderr=subprocess.PIPE, text=True)
        until(lambda: contents(tmp_path / "there"), 60)
        workers[0].kill()
        assert "damaged.raw: the header" in run.communicate(timeout=120)[1]
    cli("postproc", "-p", archive, cwd=tmp_path / "here")
    assert contents(tmp_path / "there") == contents(tmp_path / "here")
    assert len(contents(tmp_path / "there")) == 5 * FILES
