"""Exposures of the default array, reduced to what is the same on every run."""

import hashlib

import numpy as np
from astropy.io import fits

from support.arrays import read

CONFIG = """
[[array]]
number = 1
driver = "sim"
seed = 7
paced = false

[[array]]
number = 2
driver = "replay"
source = "reads.fits"
paced = false
"""
NUMBERS = {"sim": 1, "replay": 2}

# Long waits cost an unpaced clocker nothing, and a stall of this machine cannot overrun them.
PLAIN = (
    "-mode arc_d -ndr 1 -coadds 1 -buffers 1 -rtime 20000 -integrate 30000 -exposures 1 "
    "-subarray {} -convert FP -decode auto -keepraw 0"
)
BOXES = "-subarray {{3 5 20 40} {600 100 16 16}}"

# Each takes the reads that follow those of the one before, so add new ones only at the end.
EXPOSURES = {
    "arc_s": "-mode arc_s -ndr 2",
    "arc_d": "-ndr 2 -coadds 2",
    "stream": "-mode stream -ndr 2",
    "subarray": f"{BOXES} -ndr 3 -coadds 2 -buffers 2 -exposures 2",
    "subarray_stream": f"{BOXES} -mode stream -ndr 2 -exposures 2 -convert NONE",
    "undecoded": "-decode off",
    "undecoded_subarray": f"{BOXES} -decode off -convert INT16",
    "keepraw": "-keepraw 1",
    "keepraw_subarray": f"{BOXES} -keepraw 1 -ndr 2",
}
SUBARRAYS = [
    "{}",
    "{{0 0 8 16}}",
    "{{1016 1008 8 16}}",
    "{{500 500 24 24}}",
    "{{3 5 20 40} {600 100 16 16}}",
    "{{10 10 40 40} {30 30 40 40}}",
    "{{0 101 1024 17}}",
]

# Their values or comments follow the clock, or the version. The checksums are verified instead.
VARYING_CARDS = [
    "CHECKSUM",
    "CLKSCAN",
    "DATASUM",
    "DATE-OBS",
    "DATE_OBS",
    "ELAPSED",
    "MJD-OBS",
    "ORIGIN",
    "TIME_OBS",
    "UTEND",
    "UTSCAN",
    "UTSTART",
]
VARYING_COLUMNS = ["UTC", "CLOCK"]


def reads():
    """Five planes in which no pixel is like its neighbours or its mirror images."""
    plane, y, x = np.ogrid[:5, :1024, :1024]
    return ((7919 * plane**2 + 1021 * y + 31 * x + (plane + 1) * x * y) % 65521).astype(np.uint16)


def write_reads(directory):
    fits.writeto(directory / "reads.fits", reads())


def digest(array):
    array = np.ascontiguousarray(array)
    return f"{array.dtype.str} {array.shape} {hashlib.sha256(array).hexdigest()[:32]}"


def random_probe():
    """It changes if NumPy changes any of the streams that the simulator draws on."""
    random = np.random.default_rng([7, 1])
    draws = [
        random.normal(0, 1, 10_000),
        random.choice(1 << 20, 500, replace=False),
        random.uniform(0, 1, 1000),
        random.pareto(0.8, 1000),
        random.standard_normal(10_000, np.float32),
        random.random(1000, np.float32),
    ]
    return digest(np.concatenate(draws).astype("<f4"))


def observe(rig):
    """Every exposure and clocking pattern, from a system that has just started."""
    seen = {"random probe": random_probe()}
    for driver in NUMBERS:
        seen[driver] = {}
        for name, changes in EXPOSURES.items():
            options = f"{PLAIN} {changes}"
            files = expose(rig, driver, name, options)
            assert files, name
            seen[driver][name] = {"options": options, "files": files}
    return seen | {"patterns": {boxes: pattern(rig, boxes) for boxes in SUBARRAYS}}


def expose(rig, driver, name, options):
    """Each file of a sequence, by name."""
    prefix = f"{driver}/{name}/"
    rig.expose(f"{options} -destination {{fitsfile {prefix}image}}", f"Acquire{NUMBERS[driver]}")
    files = {}
    for path in sorted((rig.data / prefix).glob("*.fits")):
        read(path)
        with fits.open(path, memmap=False) as hdus:
            files[path.name] = [_summary(hdu) for hdu in hdus]
        path.unlink()
    return files


def _summary(hdu):
    cards = [
        card.keyword if card.keyword in VARYING_CARDS else card.image.rstrip()
        for card in hdu.header.cards
    ]
    if isinstance(hdu, fits.BinTableHDU):
        columns = [name for name in hdu.columns.names if name not in VARYING_COLUMNS]
        data = {name: digest(hdu.data[name]) for name in columns}
    else:
        data = digest(hdu.data)
    return {"cards": [card for card in cards if card], "data": data}


def pattern(rig, subarray):
    rig.send(f"Acquire1 configure -subarray {subarray}")
    return rig.send("CLOCK1 cget -pattern")
