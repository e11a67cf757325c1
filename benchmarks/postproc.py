"""The whole postproc command on a station's files, beside starting Python and reading them."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from harness import compare, long_raw, say, timed

from support import PIXELYARD
from support.cluster import dask_cluster

SHAPE = (960, 1280)
POSTPROC = [PIXELYARD, "postproc", "-q"]
PRODUCTS = 5


def runner(directory):
    """Runs commands with bytecode kept, as it is once installed. The warm-up round writes it."""
    environment = {**os.environ, "PYTHONPYCACHEPREFIX": str(directory / "bytecode")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    return partial(
        subprocess.run, cwd=directory, env=environment, check=True, stdout=subprocess.DEVNULL
    )


def remove_products(directory):
    return len([path.unlink() for path in directory.rglob("*.jpg")])


def one_file_beside(directory, frames, baselines, rounds):
    long_raw(directory / "a.raw", frames, SHAPE)
    run, made = runner(directory), []
    commands = {"pixelyard": [*POSTPROC, "a.raw"], **baselines}
    jobs = {name: partial(run, command) for name, command in commands.items()}
    compare(jobs, rounds, after=lambda: made.append(remove_products(directory)))
    assert sum(made) == PRODUCTS * (rounds + 1)


def postproc_short(directory):
    """The target is 2.5."""
    baselines = {"importing NumPy and OpenCV": [sys.executable, "-c", "import numpy, cv2"]}
    one_file_beside(directory, 20, baselines, rounds=15)


def postproc_usual(directory):
    """The target is 4.5 times `cat`. The file is in the page cache."""
    baselines = {
        "reading it with cat": ["cat", "a.raw"],
        "importing NumPy and OpenCV": [sys.executable, "-c", "import numpy, cv2"],
    }
    one_file_beside(directory, 1200, baselines, rounds=9)


def postproc_folder(directory, files=100, rounds=3):
    """Times are for each file. Start-up is paid once if they are far below a command's."""
    archive, cores = directory / "archive", len(os.sched_getaffinity(0))
    raw = long_raw(directory / "a.raw", 20, SHAPE)
    paths = [archive / str(number) / "a.raw" for number in range(files)]
    for path in paths:
        path.parent.mkdir(parents=True)
        shutil.copy(raw, path)
    os.sync()
    run = runner(directory)

    def process(*words):
        run([*POSTPROC, "--beside", *words])

    def command_for_each():
        with ThreadPoolExecutor(cores) as pool:
            list(pool.map(process, paths))

    def tidy():
        assert remove_products(archive) == PRODUCTS * files

    process(raw)  # so that the cluster's first run is charged only with its workers' start-up
    with dask_cluster(directory, workers=cores) as (scheduler, _):
        on_cluster = partial(process, "--scheduler", scheduler, archive)
        fresh_ms = timed(on_cluster) * 1e3 / files
        tidy()
        jobs = {
            "one command": partial(process, archive),
            f"a command for each, {cores} at a time": command_for_each,
            f"--scheduler, {cores} workers": on_cluster,
        }
        compare(jobs, rounds, files, tidy)
    say(f"--scheduler, the first time that its workers were used: {fresh_ms:.4g} ms")
