"""Six cameras' plan view beside the decoding of their JPEGs, in CPU time."""

import itertools
import time

import cv2
import numpy as np
from harness import SHAPE, say, spread, timed

from pixelyard.actors.planview.maker import PlanViewMaker
from pixelyard.actors.planview.places import PlanViewPlace
from pixelyard.drivers.formats.geometry.site_file import load_site
from pixelyard.drivers.formats.geometry.water_levels import LevelFile, read_water_levels
from pixelyard.protocol.geometry.planview import argus_image, round_of
from support import ROOT
from support.sites import write_real_site, write_site

DUCK = ROOT.parent / "shared" / "data" / "geometry" / "argus02b"
ROUNDS = 15


def made_up(directory):
    """As large as Duck's images and grid, with a timex's smoothness."""
    random = np.random.default_rng(0)
    for number in range(1, 7):
        image = cv2.resize(random.integers(0, 256, (64, 76, 3), np.uint8), SHAPE[::-1])
        cv2.imwrite(
            str(directory / f"1.c{number}.timex.jpg"), image, [cv2.IMWRITE_JPEG_QUALITY, 80]
        )
    centres = list(itertools.product((1200, 3400), (1100, 3100, 5100)))
    grid = "x = [0, 4550]\ny = [0, 6500]\nstep = 13"
    return write_site(directory, centres, SHAPE[::-1], grid=grid), sorted(directory.glob("*.jpg"))


def planview(directory):
    if DUCK.exists():
        site, paths = write_real_site(directory, DUCK), sorted((DUCK / "images").iterdir())
    else:
        site, paths = made_up(directory)
    say(f"{'Duck' if DUCK.exists() else 'made-up images'}, onto 351x501 cells")
    round = round_of([argus_image(str(path)) for path in paths])
    site = load_site(site)
    maker, turns = PlanViewMaker(site), itertools.count()

    def decode():
        for path in paths:
            cv2.imread(str(path))

    def write(maker):
        merged = maker.merge(round)
        paths = PlanViewPlace(directory / str(next(turns))).paths(round, maker.grid_name)
        maker.write(merged.view, merged.facts, paths)

    jobs = {
        "decoding alone": decode,
        "decoded and merged": lambda: maker.merge(round),
        "with both files written": lambda: write(maker),
        "and mapped for a new water level": lambda: write(PlanViewMaker(site)),
    }
    times = {name: [] for name in jobs}
    for _ in range(ROUNDS + 1):
        for name, job in jobs.items():
            began = time.process_time()
            job()
            times[name].append((time.process_time() - began) * 1e3)
    for name, (_, *values) in times.items():
        ratios = np.array(values) / times["decoding alone"][1:]
        say(f"{name}: {spread(values, 4)} ms; {spread(ratios)} of decoding")


def water_levels(directory):
    """Ten years of six-minute levels, as NOAA gives them, beside NumPy's reading of the same file."""
    minutes = np.arange("2015-01-01", "2025-01-01", 6, "datetime64[m]")
    levels = np.sin(np.arange(len(minutes)) / 19.8)
    rows = [
        f"{str(when).replace('T', ' ')},{z:.3f},0.003,v\n"
        for when, z in zip(minutes, levels, strict=True)
    ]
    path = directory / "tide.csv"
    path.write_text("Date Time (GMT),Water Level (m),Sigma,Quality\n" + "".join(rows[:-1]))

    def with_numpy():
        np.loadtxt(path, "datetime64[m],f8", delimiter=",", skiprows=1, usecols=(0, 1))

    def read():
        read_water_levels(LevelFile(path))

    numpy_s, first_s, again_s = timed(with_numpy), timed(read), timed(read)
    with open(path, "a") as file:
        file.write(rows[-1])
    for name, taken_s in (("first", first_s), ("unchanged", again_s), ("grown", timed(read))):
        say(f"{len(rows)} rows, {name}: {taken_s:.3f} s; {taken_s / numpy_s:.2f} of loadtxt")
