"""A camera driver, a module and telemetry, as a user might write them. Each record has a copy.

The camera takes one frame for each word in the file `source`: a number, or `x` for one that
arrives incomplete.
"""

import time
from pathlib import Path

import numpy as np

from pixelyard.drivers.plugins import Capture, CommandError, Description, Stamp


def frame(number, shape=(48, 64), dtype="u1"):
    steps = np.arange(np.prod(shape)).reshape(shape)
    return ((steps * (number + 3) + 17 * number) % (np.iinfo(dtype).max - 4)).astype(dtype)


class Camera:
    def __init__(self, config):
        self.words = Path(config.source)
        self.taken = 0
        self.description = Description(
            "counting",
            64,
            48,
            config.format,
            order=config.bayer.upper() or "YYYY",
            interval_s=1 / config.fps,
            triggered=config.trigger,
        )

    def open(self):
        return self.description

    def get_frame(self, timeout_s):
        waiting = self.words.read_text().split()[self.taken :]
        if not waiting:
            time.sleep(min(timeout_s, 0.02))
            return None
        self.taken += 1
        stamp = Stamp(self.taken, time.time(), exposure_s=0.25, gain_db=1.5)
        if waiting[0] == "x":
            return Capture(stamp, None)
        pixels = frame(int(waiting[0]), self.description.shape, self.description.dtype)
        return Capture(stamp, pixels)

    def get_feature(self, name, *value):
        raise CommandError(f"this camera has no feature {name}")

    set_feature = get_feature

    def release_frame(self):
        pass

    start = resync = stop = release_frame


class Module:
    def __init__(self, setup):
        self.path = setup.data_dir / setup.parameters["file"]
        self.about = f"{setup.camera} {setup.description.width}"

    def process(self, frame, stamp):
        self.path.write_text(f"{self.about} {frame.shape} {stamp.exposure_s}")

    def save(self):
        pass


class Telemetry:
    def __init__(self, setup):
        self.kelvin = setup.parameters["kelvin"] + setup.number

    def start(self):
        return {"DETTEMP": (self.kelvin, "[K] detector")}

    def end(self):
        return {"DET TEMP END": self.kelvin}
