"""Seeded random faults under load, and an audit of everything that was promised."""

import os
import random
import re
import signal
import time
from collections import Counter
from contextlib import suppress

import numpy as np
from astropy.io import fits

from pixelyard.protocol.errors import NoAnswerError
from support import Refused, Rig, alive, until
from support.arrays import make_cube, read, scanned
from support.audit import FPS, NUMBERED, audit

CAMERAS = (1, 2)
QUICK = {"raise": 30, "crash": 45, "block": 10, "segfault": 4, "kill": 5, "abort": 5, "tree": 1}
SLOW = QUICK | {"hang": 2, "freeze": 2, "quiet": 2, "stop": 2}
MISHAPS = (Refused, NoAnswerError)


class Chaos:
    def __init__(self, directory, seed):
        self.chance = random.Random(seed)
        self.cube = make_cube()
        fits.writeto(directory / "reads.fits", self.cube)
        array = '[[array]]\nnumber = 1\ndriver = "replay"\nsource = "reads.fits"\n'
        self.rig = Rig(directory, "".join(map(NUMBERED.format, CAMERAS)) + array).start()
        (self.rig.data / "p").write_text("1 1\n2 1\n3 1\n4 1")
        self.actors = [name for name in self.rig.actors() if name not in ("root", "instruments")]
        self.promised, self.sequences, self.faults = [], [], Counter()

    def run(self, faults, kinds, pause_s):
        try:
            while self.faults.total() < faults:
                self.load()
                time.sleep(self.chance.uniform(0, 2 * pause_s))
                (kind,) = self.chance.choices(list(kinds), list(kinds.values()))
                with suppress(*MISHAPS, ProcessLookupError):
                    self.faults[kind] += self.inject(kind)
            until(self.is_idle, 120, "the collections to end")
        finally:
            assert self.rig.stop() == 0
        assert not self.rig.leftovers()
        return self.audit()

    def load(self):
        chance, serial = self.chance, f"{len(self.promised)}_{time.time_ns()}"
        name, pixels = chance.choice([("raw", "0"), ("ras", "-4 p"), ("nc", "-4 p")])
        start = (int(time.time() * FPS) + 10.5) / FPS
        job = (
            self.rig.data / f"{serial}.{name}",
            start,
            chance.randint(1, 40),
            chance.randint(0, 2),
        )
        with suppress(*MISHAPS):
            said = self.rig.send(
                f"{chance.choice(CAMERAS)} add {job[0]} {job[2]} {job[3]} {start} {pixels}"
            )
            self.promised.append((job[0], float(said.split()[-1]), *job[2:]))
        with suppress(*MISHAPS):
            self.rig.send("SM RECOVER")
            if self.rig.send("Acquire1 status") == "idle":
                options = "-subarray {0 0 8 16} -decode off -integrate 100 -exposures 3"
                self.rig.send(f"Acquire1 configure {options} -destination {{fitsfile {serial}_}}")
                self.rig.send("Acquire1 go")
                self.sequences.append(f"{serial}_")

    def inject(self, kind):
        """Return whether the fault found something running to strike."""
        rig, actors = self.rig, self.rig.actors()
        name = self.chance.choice(self.actors)
        if kind in ("raise", "segfault", "hang", "freeze", "quiet"):
            name = f"camera{self.chance.choice(CAMERAS)}/capture"
        elif kind in ("kill", "stop"):
            name = self.chance.choice(["camera1", "camera2", "array1"])
        if name not in actors or actors[name]["state"] != "running":
            return False
        if kind == "tree":
            rig.stop(signal.SIGKILL)
            until(lambda: not any(alive(actor["pid"]) for actor in actors.values()))
            rig.start()
        elif kind in ("kill", "stop"):
            os.kill(actors[name]["pid"], signal.SIGKILL if kind == "kill" else signal.SIGSTOP)
        elif kind == "abort":
            rig.send("Acquire1 abort")
        else:
            rig.inject(name, f"{kind} 0.3")
        return True

    def is_idle(self):
        with suppress(*MISHAPS):
            idle = not any("slot " in self.rig.send(f"{camera} status") for camera in CAMERAS)
            return idle and self.rig.script("SM RECOVER; Acquire1 status") == "idle"

    def audit(self):
        tally = Counter(faults=self.faults.total(), collections=len(self.promised))
        for path, start, frames, skip in self.promised:
            missing = sum(gap["count"] for gap in audit(path, start, frames, skip))
            tally.update({"frames written": frames - missing, "frames in gaps": missing})
        reported = " ".join(
            line.get("text", "") for line in self.rig.logged() if line["event"] == "lost"
        )
        flat = self.cube.reshape(len(self.cube), -1).astype(float)
        for prefix in self.sequences:
            paths = list(self.rig.data.glob(f"{prefix}*.fits"))
            assert len(paths) == 3 or re.search(re.escape(prefix), reported), f"{prefix} is short"
            for path in paths:
                order = read(path, "MAP")[0]
                assert sorted(order) == list(np.flatnonzero(scanned([(0, 0, 8, 16)])))
                pairs = np.roll(flat[:, order], -1, axis=0) - flat[:, order]
                assert (pairs == read(path)[0]).all(axis=1).any(), f"{path} is no pair of reads"
            tally.update({"exposures written": len(paths), "exposures reported": 3 - len(paths)})
        return tally
