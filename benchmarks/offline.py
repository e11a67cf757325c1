"""Whole offline commands, beside the last release."""

import json
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from astropy.io import fits
from catalogue import fill
from harness import RELEASE, as_released, say, spread
from video import measure

from support import PIXELYARD

ROUNDS = 5


def write_ramp(path, reads):
    random = np.random.default_rng(0)
    rate = random.uniform(5, 100, (2048, 2048)).astype(np.float32)
    cube = np.empty((reads, *rate.shape), np.uint16)
    for number, read in enumerate(cube):
        read[:] = 1000 + rate * number + 5 * random.standard_normal(rate.shape, np.float32)
    fits.writeto(path, cube)


def reduce(directory):
    with ProcessPoolExecutor(1) as pool:  # or this process's peak memory would count as a child's
        for reads in (30, 90):
            pool.submit(write_ramp, directory / f"{reads}.fits", reads).result()
    released, env = as_released(directory)

    def run(command, name, reads=30, env=None):
        (directory / name).unlink(missing_ok=True)
        words = (
            f"reduce {reads}.fits -q --mode ramp --interval 1 --gain 2 --read-noise 14 -o {name}"
        )
        return measure([*command, *words.split()], directory, os.environ | (env or {}))

    pairs = [
        (run([PIXELYARD], "a.fits"), run(released, "b.fits", env=env)) for _ in range(ROUNDS + 1)
    ]
    (ours_s, _, ours_mb), (theirs_s, _, theirs_mb) = np.array(pairs[1:]).transpose(1, 2, 0)
    say(f"{spread(ours_s)} s; {RELEASE}: {spread(theirs_s)} s; ratio {spread(ours_s / theirs_s)}")
    say(f"{max(ours_mb):.0f} MB; {RELEASE}: {max(theirs_mb):.0f}")
    say(f"{run([PIXELYARD], 'c.fits', 90)[2]:.0f} MB for 90 reads")
    for name in ("PRIMARY", "VAR", "DQ"):
        ours, theirs = (fits.getdata(directory / f"{each}.fits", name) for each in "ab")
        assert ours.tobytes() == theirs.tobytes(), name


def history(directory):
    config = 'name = "a"\nstate_dir = "."\n[[camera]]\nnumber = 1\ndriver = "sim"\n'
    (directory / "a.toml").write_text(config)
    (directory / "a").mkdir()
    with ProcessPoolExecutor(1) as pool:
        pool.submit(fill, directory / "a/catalogue.sqlite", 365).result()
    for limit in (10_000, 100_000, 300_000):
        command = f"exec {PIXELYARD} history --config a.toml --json --limit {limit} > jobs.json"
        wall_s, _, peak_mb = measure(["sh", "-c", command], directory)
        say(f"{limit:,} jobs: {wall_s:.1f} s, {peak_mb:.0f} MB")
    assert len(json.loads((directory / "jobs.json").read_text())) == limit
