"""What a live camera costs, in the CPU of all of pixelyard's processes."""

import os
import re
import time
from pathlib import Path

import numpy as np
from harness import RELEASE, as_released, c_loop, long_raw, noisy, running, say, spread, tree_cpu_s
from numpy_products import Sums

from support import free_port
from support.chaos import read_if_there

FPS = 10
ROUND_S = float(os.environ.get("ROUND_S", 30))  # one checkpoint
ROUNDS = int(os.environ.get("ROUNDS", 3))
CAMERA = f'[[camera]]\nnumber = 1\ndriver = "replay"\nsource = "clip.raw"\nfps = {FPS}\n'


def frame_cpu_ms(station):
    def frames():
        return int(station.send("1 status").splitlines()[0].split()[-1])

    first, before_s = frames(), tree_cpu_s(station.process.pid)
    time.sleep(ROUND_S)
    return 1e3 * (tree_cpu_s(station.process.pid) - before_s) / (frames() - first)


def live_products(directory):
    long_raw(directory / "clip.raw", 20)
    frames, ours, theirs = noisy(48), [], []
    add = c_loop(directory, Sums(frames[0]))
    add(frames[0])  # its arrays are given their memory
    with running(directory, CAMERA) as station:
        job = station.collect(". 100000 0 0 0")
        station.until_frames(20)
        for _ in range(ROUNDS):
            ours.append(frame_cpu_ms(station))
            before_s = time.thread_time()
            for frame in [*frames] * 4:
                add(frame)
            theirs.append(1e3 * (time.thread_time() - before_s) / (4 * len(frames)))
        before_s = tree_cpu_s(station.process.pid)
        station.send("1 endAll")
        job.wait()
        ending_s = tree_cpu_s(station.process.pid) - before_s
        assert len(list(station.data.glob("*.jpg"))) == 6 and not list(station.data.glob("*.json"))
    say(f"pixelyard, with reading the frame and with checkpoints: {spread(ours)} ms")
    say(
        f"C, the loop alone: {spread(theirs)} ms; ours takes {spread(np.divide(ours, theirs))} of it"
    )
    say(f"making the six pictures at the end: {ending_s:.2f} s")


def memory_mb(pid):
    """Of a process and all below it. A shared page counts once."""
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    children = [int(child) for path in lists for child in read_if_there(path).split()]
    own_kb = re.search(r"Pss: +(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text())[1]
    return int(own_kb) / 1e3 + sum(map(memory_mb, children))


def station(directory):
    """The web console and auto-exposure of `init`'s station, beside the last release."""
    long_raw(directory / "clip.raw", 20)
    command, env = as_released(directory)
    released = {"command": [*command, "run", "config.toml"], "env": env}
    camera = CAMERA + 'startup = ["autoShutter 80 140 193", "intLimit 0.01"]\n'
    ours, theirs = [], []
    for _ in range(ROUNDS):
        for figures, options in ((ours, {}), (theirs, released)):
            top = f'data_dir = "{id(figures)}"\n[web]\nport = {free_port()}'
            with running(directory, camera, top, **options) as rig:
                rig.until_frames(50)
                idle_ms = frame_cpu_ms(rig)
                job = rig.collect(". 100000 0 0 0")
                time.sleep(3)
                figures.append((idle_ms, frame_cpu_ms(rig), memory_mb(rig.process.pid)))
                rig.send("1 endAll")
                job.wait()
    names = "idle, ms a frame", "six products, ms a frame", "memory meanwhile, MB"
    for name, now, then in zip(names, np.transpose(ours), np.transpose(theirs), strict=True):
        say(f"{name}: {spread(now)}; {RELEASE}: {spread(then)}; ratio {spread(now / then)}")
