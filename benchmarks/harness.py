"""Alternating runs, medians and spread, and what /proc says about a process."""

import ctypes
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from support import Rig
from support.cameras import write_raw
from support.chaos import read_if_there

HERE = Path(__file__).parent
SHAPE = (2048, 2448)
RELEASE = "a270f9b"


def say(text):
    print(f"  {text}", flush=True)


def spread(values, digits=3):
    return "{:.{d}g} ({:.{d}g} to {:.{d}g})".format(
        np.median(values), min(values), max(values), d=digits
    )


def timed(job):
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def compare(jobs, rounds, per=1, after=lambda: None):
    """Run the jobs in turn, after a round to warm up. Ours is the first."""
    times = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            times[name].append(timed(job) * 1e3 / per)
            after()
    ours = np.array(next(iter(times.values()))[1:])
    for at, (name, (_, *values)) in enumerate(times.items()):
        ratio = f"; ours takes {spread(ours / values)} of it" if at else ""
        say(f"{name}: {spread(values, 4)} ms{ratio}")


def noisy(count, shape=SHAPE, dtype=np.uint8):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max + 1, (count, *shape), dtype)


def long_raw(path, count, shape=SHAPE):
    """A raw file of 20 noisy frames, over and over."""
    head, end, body = (
        Path(write_raw(path, noisy(20, shape), frameCount=count)).read_bytes().partition(b"\nend\n")
    )
    with open(path, "wb") as file:
        file.writelines([head, end, *[body] * (count // 20)])
        os.fsync(file.fileno())
    return path


def c_loop(directory, sums):
    """A function that adds a frame to `sums` with products.c."""
    library = directory / "products.so"
    flags = ["-O3", "-march=native", "-shared", "-fPIC"]
    subprocess.run(["gcc", *flags, HERE / "products.c", "-o", library], check=True)
    add_frame = ctypes.CDLL(str(library)).add_frame

    def add(frame):
        arrays = (frame, sums.total, sums.squares, sums.bright, sums.dark, sums.running)
        add_frame(ctypes.c_size_t(frame.size), *(ctypes.c_void_p(a.ctypes.data) for a in arrays))

    return add


def as_released(directory):
    """The command and environment that run the last release. It needs a clone's history."""
    release = directory / "release" / "pixelyard"
    release.mkdir(parents=True)
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE.parent)
    subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
    program = "import sys; from pixelyard.tools.cli import main; sys.exit(main())"
    return [sys.executable, "-P", "-c", program], {"PYTHONPATH": str(release.parent)}


@contextmanager
def running(directory, toml, top="", **options):
    rig = Rig(directory, toml, top, **options).start()
    try:
        yield rig
    finally:
        assert rig.stop() == 0


def pids(rig):
    return {
        n: a["pid"]
        for n, a in rig.actors().items()
        if a["class"] in ("AcquireActor", "CameraDemonActor") or n == "root"
    }


def cpu_s(processes):
    fields = [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in processes]
    return sum(int(each[11]) + int(each[12]) for each in fields) / os.sysconf("SC_CLK_TCK")


def tree_cpu_s(pid):
    """Of a process and all below it, from Linux's clock for each process."""
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    children = [int(child) for path in lists for child in read_if_there(path).split()]
    return time.clock_gettime(~pid << 3 | 2) + sum(map(tree_cpu_s, children))


def usage(pid):
    """Megabytes resident outside shared memory, threads and descriptors."""
    lines = dict(
        line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines()
    )
    now, shared = (int(lines[key].split()[0]) / 1e3 for key in ("VmRSS", "RssShmem"))
    files = len(os.listdir(f"/proc/{pid}/fd"))
    return {
        "own": round(now - shared),
        "threads": int(lines["Threads"]),
        "files": files,
    }
