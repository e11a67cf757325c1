"""postproc on a video, beside decoding it and doing nothing else."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import av
import cv2
import numpy as np
from harness import say, spread

from support import PIXELYARD

SIZE = (1920, 1080)
CLIP_FRAMES = 60
DECODE = """
import sys, av
with av.open(sys.argv[1]) as container:
    container.streams.video[0].thread_type = "AUTO"
    for frame in container.decode(video=0):
        pass
"""


def write_clip(path):
    """Moving texture and noise in H.264 at 40 Mbit/s, as a drone's camera writes it."""
    random = np.random.default_rng(0)
    scene = cv2.resize(random.integers(30, 220, (135, 240, 3), np.uint8), SIZE)
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", 30, options={"preset": "veryfast"})
        stream.width, stream.height, stream.bit_rate = *SIZE, 40_000_000
        for number in range(CLIP_FRAMES):
            pixels = np.roll(scene, number // 6, 0) + random.integers(0, 12, scene.shape, np.uint8)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, format="rgb24")))
        container.mux(stream.encode())


def repeat(clip, path, times):
    """The clip's packets over and over, without encoding them again."""
    with av.open(str(path), "w") as container:
        container.metadata["creation_time"] = "2015-10-01T23:29:00Z"
        with av.open(str(clip)) as source:
            stream = container.add_stream_from_template(source.streams.video[0])
            clip_ticks = source.streams.video[0].duration
        for turn in range(times):
            with av.open(str(clip)) as source:
                for packet in source.demux(video=0):
                    if packet.size:
                        packet.pts += turn * clip_ticks
                        packet.dts += turn * clip_ticks
                        packet.stream = stream
                        container.mux(packet)
    return path


def measure(command, directory, env=None):
    """Wall seconds, processor seconds and peak megabytes of a whole process."""
    began = time.perf_counter()
    process = subprocess.Popen(command, cwd=directory, env=env)
    _, status, used = os.wait4(process.pid, 0)
    wall_s = time.perf_counter() - began
    assert status == 0
    for path in directory.glob("14*"):
        path.unlink()
    return wall_s, used.ru_utime + used.ru_stime, used.ru_maxrss / 1e3


def video(directory, repeats=30, rounds=3):
    clip = directory / "clip.mp4"
    with ProcessPoolExecutor(1) as pool:  # or this process's peak memory would count as a child's
        pool.submit(write_clip, clip).result()
    short, long = (repeat(clip, directory / f"{n}.mp4", n) for n in (1, repeats))
    (directory / "a.pix").write_text("".join(f"{n % 1900 + 1} {n // 5 + 1}\n" for n in range(5000)))
    lens = {"NU": 1920, "NV": 1080, "c0U": 960, "c0V": 540, "fx": 1600, "fy": 1600, "d1": -0.1}
    pose = {"x": 0, "y": 0, "z": 80, "a": 0, "t": 1.1, "r": 0, "d2": 0, "d3": 0, "t1": 0, "t2": 0}
    (directory / "c.json").write_text(json.dumps(lens | pose))
    postproc = [PIXELYARD, "postproc", "-q"]
    commands = {
        "decoding alone": [sys.executable, "-c", DECODE],
        "five products": postproc,
        "five products at --fps 2": [*postproc, "--fps", "2"],
        "the same, tracked and held still": [*postproc, "--fps", "2", "--calibration", "c.json"],
        "a stack of 5,000 pixels": [*postproc, "--stack", "a.pix"],
    }
    warm = {name: measure([*command, short], directory) for name, command in commands.items()}
    runs = [[measure([*c, long], directory) for c in commands.values()] for _ in range(rounds)]
    baseline, *others = np.array(runs).transpose(1, 2, 0)
    say(f"{repeats * CLIP_FRAMES} frames: {spread(baseline[0])} s, {spread(baseline[1])} s of CPU")
    for name, (wall_s, cpu_s, peak_mb) in zip(list(commands)[1:], others, strict=True):
        say(
            f"{name}: {spread(wall_s / baseline[0])} of the time, {spread(cpu_s / baseline[1])} "
            f"of the CPU; {max(peak_mb):.0f} MB, and {warm[name][2]:.0f} for {CLIP_FRAMES} frames"
        )
