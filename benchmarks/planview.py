"""Six cameras' plan view beside the decoding of their JPEGs, in CPU time."""

import itertools
import time

import cv2
import numpy as np
from harness import SHAPE, say, spread

from pixelyard.actors.planview.maker import PlanViewMaker
from pixelyard.drivers.formats.geometry.site_file import load_site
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
        maker.write(merged.view, merged.facts, maker.paths(round, directory / str(next(turns))))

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
