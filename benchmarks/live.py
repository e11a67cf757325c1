"""What a live camera costs, in the CPU of all of pixelyard's processes."""

import os
import subprocess
import sys
import time

import numpy as np
from harness import HERE, c_loop, long_raw, noisy, running, say, spread, tree_cpu_s
from numpy_products import Sums

FPS = 10
ROUND_S = float(os.environ.get("ROUND_S", 30))  # one checkpoint
ROUNDS = int(os.environ.get("ROUNDS", 3))
CAMERA = f'[[camera]]\nnumber = 1\ndriver = "replay"\nsource = "clip.raw"\nfps = {FPS}\n'
RELEASE = "e269a61"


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


def unwanted(directory):
    """Beside the first release, which copied every frame. It needs a clone's history."""
    long_raw(directory / "clip.raw", 20)
    release = directory / "release" / "pixelyard"
    release.mkdir(parents=True)
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE.parent)
    subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
    program = "import sys; from pixelyard.tools.cli import main; sys.exit(main())"
    as_released = {
        "command": [sys.executable, "-P", "-c", program, "run", "config.toml"],
        "env": {"PYTHONPATH": str(release.parent)},
    }
    ours, theirs = [], []
    for _ in range(ROUNDS):
        for times, options in ((ours, {}), (theirs, as_released)):
            with running(directory, CAMERA, f'data_dir = "{id(times)}"', **options) as station:
                station.until_frames(20)
                times.append(frame_cpu_ms(station))
    say(f"pixelyard: {spread(ours)} ms a frame")
    say(f"{RELEASE}: {spread(theirs)} ms; ours takes {spread(np.divide(ours, theirs))} of it")
