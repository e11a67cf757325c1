"""A plug-in camera whose frames say which they are: frame N is taken at N / fps since 1970.

It is unplugged for as long as the file that `source` names exists.
"""

import math
import os
import time

import numpy as np

from pixelyard.drivers.plugins import Capture, Description, DeviceError, Feature, Stamp


def true_time():
    """A test may step `time.time`, but not this."""
    return time.clock_gettime(time.CLOCK_REALTIME)


def pixels_of(number):
    frame = np.random.default_rng(number).integers(0, 256, (24, 32), np.uint8)
    frame[0, :4] = np.array([number % 2**32], "<u4").view(np.uint8)
    return frame


class Camera:
    def __init__(self, config):
        self.config = config
        self.values = {"shutter": 1e-6, "gain": 0.0}

    def open(self):
        if os.path.exists(self.config.source):
            raise DeviceError("unplugged")
        features = {name: Feature(0, 30, value) for name, value in self.values.items()}
        return Description(
            "numbered", 32, 24, "mono8", interval_s=1 / self.config.fps, features=features
        )

    def start(self):
        self.number = math.floor(true_time() * self.config.fps)

    def get_frame(self, timeout_s):
        due_s = (self.number + 1) / self.config.fps
        time.sleep(min(max(due_s - true_time(), 0), timeout_s))
        if true_time() < due_s:
            return None
        self.number += 1
        stamp_s = due_s + round(time.time() - true_time(), -1)
        return Capture(Stamp(self.number, stamp_s, *self.values.values()), pixels_of(self.number))

    def get_feature(self, name):
        return self.values[name]

    def set_feature(self, name, value):
        self.values[name] = value

    def release_frame(self):
        pass

    resync = stop = release_frame
