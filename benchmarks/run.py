"""Measure pixelyard beside its baselines. docs/internals/performance.md gives the method and the figures."""

import argparse
import importlib
import os
import platform
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

USUAL = {
    "products": "speed",
    "postproc": "speed",
    "postproc_short": "postproc",
    "postproc_usual": "postproc",
    "postproc_folder": "postproc",
    "planview": "planview",
    "water_levels": "planview",
    "video": "video",
    "router": "speed",
    "fowler": "speed",
    "recording": "speed",
    "send": "speed",
    "ramp": "ramps",
    "reduce": "offline",
    "history": "offline",
    "ramp_accuracy": "ramps",
    "ramp_cadence": "ramps",
    "live_products": "live",
    "station": "live",
    "idle": "loads",
    "arrays": "loads",
    "cameras": "loads",
    "twelve_cameras": "loads",
    "large_array": "loads",
    "subarray": "loads",
    "archon": "loads",
    "memory": "loads",
    "reactions": "resilience",
    "nodes": "nodes",
}
LONG = {"chaos": "resilience", "soak": "resilience", "fuzz": "resilience"}
LONG |= {"catalogue": "catalogue", "year": "resilience"}


def ticks():
    """The processors' time at work, and that which a hypervisor gave to somebody else."""
    user, nice, system, _, _, irq, soft, stolen = map(
        int, Path("/proc/stat").read_text().split()[1:9]
    )
    return user + nice + system + irq + soft, stolen


def run_one(name, parent):
    with tempfile.TemporaryDirectory(dir=parent) as directory:
        getattr(importlib.import_module((USUAL | LONG)[name]), name)(Path(directory))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", help=f"default: {' '.join(USUAL)}; also {' '.join(LONG)}"
    )
    parser.add_argument("--dir", help="where to write; it needs 25 GB")
    options = parser.parse_args()
    if unknown := set(options.names) - {*USUAL, *LONG}:
        parser.error(f"no benchmark is called {unknown.pop()}")
    model = next(
        line
        for line in Path("/proc/cpuinfo").read_text().splitlines()
        if "name" in line or "part" in line
    )
    cores = len(os.sched_getaffinity(0))
    print(f"{model.partition(': ')[2]}, {cores} cores, Python {platform.python_version()}")
    for name in options.names or USUAL:
        print(f"\n{name}", flush=True)
        before = ticks()
        # A process for each, or one's peak memory would count as that of the next one's children.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(run_one, name, options.dir).result()
        worked, stolen = (now - then for now, then in zip(ticks(), before, strict=True))
        if stolen > 0.01 * worked:
            print(f"  a hypervisor withheld {stolen / (worked + stolen):.0%} of the time asked for")


if __name__ == "__main__":
    main()
