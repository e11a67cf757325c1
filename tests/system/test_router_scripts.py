"""Random router scripts, sent as commands, against a model that shares no code with the router."""

import random

import numpy as np
import pytest

from support.arrays import read

pytestmark = pytest.mark.long

INTO = ["set", "copy", "addto", "subtractfrom", "pedestal"]
FROM = ["add", "subtract", "multiplyby"]


class Model:
    def __init__(self):
        self.image, self.buffers = None, {}

    def apply(self, verb, number, average):
        total, count = self.buffers.get(number, (np.zeros(512), 0))
        divisor = max(count, 1) if average else 1
        if verb in INTO:
            signed = -self.image if verb in ("subtractfrom", "pedestal") else self.image
            keeps = verb in ("addto", "subtractfrom")
            self.buffers[number] = (total + signed, count + 1) if keeps else (signed, 1)
        elif verb == "inverse":
            self.buffers[number] = np.divide(divisor, total, np.zeros(512), where=total != 0), count
        else:
            operation = {"add": np.add, "subtract": np.subtract, "multiplyby": np.multiply}[verb]
            self.image = operation(self.image, total / divisor)


def test_random_scripts(rig, cube, cube_file):
    lab = rig(f'[[array]]\nnumber = 1\ndriver = "replay"\nsource = "{cube_file}"\npaced = false')
    lab.script("Acquire1 configure -subarray {0 0 8 16}; FF open order.fits; FF map; Acquire wait")
    planes = cube.reshape(len(cube), -1)[:, read(lab.data / "order.fits")[0]].astype(float)
    lab.script("FF convert none; CLOCK reset")
    scans = 0
    for seed in range(40):
        chance, model = random.Random(seed), Model()
        lab.send("IMAGE flush")
        for step in range(30):
            verb = (
                chance.choice([*INTO, *FROM, "inverse", "new", "new", "dummy"]) if step else "new"
            )
            number = chance.choice([0, 1, 31, 63])
            average = verb not in INTO and chance.random() < 0.5
            if verb == "new":
                lab.script("CLOCK scan; IMAGE new")
                model.image, scans = planes[scans % len(planes)], scans + 1
            elif verb == "dummy":
                lab.send(f"IMAGE new {number % 2}")
                model.image = np.full(512, float(number % 2))
            else:
                lab.send(f"IMAGE {verb} {number} {'average' * average}")
                model.apply(verb, number, average)
        lab.script(f"FF open {seed}.fits; FF new; IMAGE sendto ff; FF out; Acquire wait")
        np.testing.assert_allclose(read(lab.data / f"{seed}.fits")[0], model.image, rtol=1e-12)
        counts = [f"{at} {count}" for at, (_, count) in sorted(model.buffers.items()) if count]
        assert lab.send("IMAGE cget -counts") == " ".join(counts)
