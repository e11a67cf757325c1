"""Ratios against baselines that are measured in the same run."""

import os
import subprocess
import sys

import fitsio
import numpy as np
from astropy.io import fits
from harness import HERE, SHAPE, c_loop, compare, long_raw, noisy, running, say
from numpy_products import Sums

from pixelyard.imaging.array.buffers import Buffer
from pixelyard.imaging.array.readout import readout_map
from pixelyard.imaging.camera.products import ProductSums
from pixelyard.protocol.array.detector import ALADDIN3, ScanArea
from support import PIXELYARD


def products(directory):
    frames = noisy(96)
    ours, by_numpy, by_c = ProductSums.starting_with(frames[0]), Sums(frames[0]), Sums(frames[0])
    copy = frames[0].copy()
    in_c = c_loop(directory, by_c)
    steps = {"pixelyard, one thread": ours.add, "NumPy": by_numpy.add_with_rundark, "C": in_c}
    steps["copy"] = lambda frame: np.copyto(copy, frame)
    compare(
        {name: lambda step=step: list(map(step, frames)) for name, step in steps.items()},
        7,
        len(frames),
    )
    for theirs in (by_numpy, by_c):
        assert (ours.product("timex")[0] == theirs.total // ours.count).all()
        assert abs(ours.product("rundark")[0] - np.floor(theirs.running)).max() <= 1


def postproc(directory):
    raw = long_raw(directory / "a.raw", 400)

    def tidy():
        assert len([path.unlink() for path in directory.glob("*.jpg")]) == 5

    commands = {
        "pixelyard": [PIXELYARD, "postproc", "-q"],
        "NumPy and OpenCV": [sys.executable, HERE / "numpy_products.py"],
    }
    jobs = {
        name: lambda c=c: subprocess.run([*c, raw], cwd=directory, check=True)
        for name, c in commands.items()
    }
    compare(jobs, 7, after=tidy)


def router(directory):
    reads = noisy(256, (1 << 20,), np.uint16)
    buffer, total, copy = Buffer(1 << 20), np.zeros(1 << 20, np.int32), reads[0].copy()
    steps = {
        "pixelyard": lambda read: buffer.add(read, None),
        "copy": lambda read: np.copyto(copy, read),
        "NumPy": lambda read: np.add(total, read, out=total),
    }
    compare(
        {name: lambda step=step: [step(r) for r in reads] for name, step in steps.items()},
        9,
        len(reads),
    )
    assert (buffer.values() == total).all()


def fowler(directory):
    cube, exposures = noisy(32, (1024, 1024), np.uint16), 20
    fits.writeto(directory / "reads.fits", cube)
    order = readout_map(ScanArea(ALADDIN3))
    reads, slot = [plane.ravel()[order] for plane in cube], np.empty(order.size, np.uint16)

    def bare():
        for number in range(exposures):
            total, image = np.zeros(order.size, np.int32), np.empty(order.size, np.float32)
            for at, read in enumerate(reads):
                np.copyto(slot, read)
                (np.subtract if at < 16 else np.add)(total, slot, out=total)
            image[order] = total / 16
            fitsio.write(path := directory / "data" / f"{number}.fits", image.reshape(1024, 1024))
            with open(path) as file:
                os.fsync(file.fileno())

    def tidy():
        assert len([path.unlink() for path in directory.glob("data/*.fits")]) == exposures

    with running(
        directory, '[[array]]\nnumber = 1\ndriver = "replay"\nsource = "reads.fits"\npaced = false'
    ) as lab:
        lab.send(f"Acquire1 configure -ndr 16 -integrate 2000 -exposures {exposures}")
        compare({"pixelyard": lab.expose, "bare loop": bare}, 7, exposures, tidy)


def recording(directory):
    long_raw(directory / "clip.raw", 20)
    frames, count = noisy(20), 300

    def plain():
        with open(directory / "data" / "a.raw", "wb", 0) as file:
            for number in range(count):
                file.write(bytes(32))
                file.write(frames[number % 20])
            os.fsync(file.fileno())

    def tidy():
        assert (directory / "data" / "a.raw").stat().st_size >= count * np.prod(SHAPE)
        (directory / "data" / "a.raw").unlink()
        os.sync()

    camera = '[[camera]]\nnumber = 1\ndriver = "replay"\nsource = "clip.raw"\npaced = false'
    with running(directory, camera) as station:
        jobs = {
            "pixelyard": lambda: station.collect(f"a.raw {count} 0 0 0").wait(),
            "plain writes": plain,
        }
        compare(jobs, 7, count, tidy)


def send(directory):
    with running(directory, '[[camera]]\nnumber = 1\ndriver = "sim"') as station:
        commands = {
            "pixelyard send": [PIXELYARD, "send", "--name", station.name, "1", "ping"],
            "python -c pass": [sys.executable, "-c", "pass"],
        }
        compare(
            {
                n: lambda c=c: subprocess.run(c, check=True, capture_output=True)
                for n, c in commands.items()
            },
            41,
        )
        say("both in this virtual environment")
