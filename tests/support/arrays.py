"""Cubes to replay, and independent reading of the results."""

import subprocess

import numpy as np
from astropy.io import fits

from support import PIXELYARD, ForkedPopen, Line, need

PLANES = 7
DEFAULTS = (
    "-mode arc_d -ndr 1 -coadds 1 -buffers 1 -rtime 0 -integrate 2000 -exposures 1 -subarray {} "
    "-dark none -flat none -convert FP -decode auto -keepraw 0 -object {} -sequence {}"
)


def make_cube():
    return np.random.default_rng(5).integers(0, 65536, (PLANES, 1024, 1024), np.uint16)


def read(path, hdu=0):
    with fits.open(path, checksum=True, memmap=False) as hdus:
        assert all(h.verify_checksum() == 1 and h.verify_datasum() == 1 for h in hdus)
        return hdus[hdu].data, hdus[hdu].header


def scans(cube, header, count):
    """The planes that the replay delivered for an image, from its first sequence number."""
    return cube[(header["SCANSEQ"] - 1 + np.arange(count)) % len(cube)].astype(np.float64)


def fowler(reads, ndr):
    groups = reads.reshape(-1, 2, ndr, *reads.shape[1:]).mean(axis=2)
    return (groups[:, 1] - groups[:, 0]).sum(axis=0)


def assert_close(image, expected):
    np.testing.assert_allclose(image, expected, rtol=2e-7, atol=1e-6)


def verify(*paths):
    for path in paths:
        with open(path, "rb") as file:
            said = subprocess.run(
                [need("fitsverify"), "/dev/stdin"], stdin=file, capture_output=True, text=True
            )
        assert "0 warning(s) and 0 error(s)" in said.stdout, said.stdout + said.stderr


def scanned(boxes):
    """Which pixels some subarrays read, pixel by pixel."""
    mask = np.zeros((1024, 1024), bool)
    for x, y, width, height in boxes:
        mask[y : y + height, x : x + width] = True
    mask |= mask[::-1]
    mask |= mask[:, ::-1]
    cells = mask.reshape(512, 2, 128, 8).any(axis=(1, 3))
    return cells.repeat(2, axis=0).repeat(8, axis=1)


class Simulator:
    """`pixelyard simulator`, as a process of its own."""

    def __init__(self, *flags, port=0, sl240="tcp://127.0.0.1:0"):
        command = [PIXELYARD, "simulator", "--port", port, "--sl240", sl240, *flags]
        self.process = ForkedPopen(list(map(str, command)), stdout=subprocess.PIPE, text=True)
        with self.process.stdout as output:
            _, self.clocker, self.sl240 = output.readline().split()
        self.port = int(self.clocker.rpartition(":")[2])

    def table(self, number=1, more=""):
        return (
            f'[[array]]\nnumber = {number}\ndriver = "mkir"\nclocker = "{self.clocker}"\n'
            f'sl240 = "{self.sl240}"\n{more}\n'
        )

    def resets(self):
        line = Line(self.port)
        count = int(line.ask("STATE").split()[2])
        line.close()
        return count

    def stop(self):
        self.process.kill()
        self.process.wait()
