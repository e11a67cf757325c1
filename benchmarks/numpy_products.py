"""The NumPy baselines: in place, in the narrowest safe types. As a script, it is a postproc."""

import sys

import cv2
import numpy as np


class Sums:
    def __init__(self, first):
        self.total, self.squares = np.zeros((2, *first.shape), np.uint32)
        self.bright, self.dark = first.copy(), first.copy()
        self.running = np.full(first.shape, 128, np.float32)
        self.square, self.lower = (
            np.empty(first.shape, np.uint16),
            np.empty(first.shape, np.float32),
        )

    def add(self, frame):
        self.total += frame
        self.squares += np.multiply(frame, frame, out=self.square, dtype=np.uint16)
        np.maximum(self.bright, frame, out=self.bright)
        np.minimum(self.dark, frame, out=self.dark)

    def add_with_rundark(self, frame):
        self.add(frame)
        np.multiply(self.running, 3, out=self.lower)
        self.lower += frame
        self.lower *= 0.25
        np.minimum(self.running, self.lower, out=self.running)


def postproc(path):
    with open(path, "rb") as file:
        lines = dict(line.split(b":") for line in iter(file.readline, b"end\n") if b":" in line)
        frame = np.empty((int(lines[b"cameraY"]), int(lines[b"cameraX"])), np.uint8)
        count = 0
        while file.read(32) and file.readinto(frame):
            if not count:
                snap, sums = frame.copy(), Sums(frame)
            sums.add(frame)
            count += 1
    deviation = np.sqrt(np.maximum(sums.squares / count - (sums.total / count) ** 2, 0))
    products = {
        "snap": snap,
        "timex": sums.total // count,
        "var": deviation * (255 / deviation.max()),
    }
    for kind, samples in (products | {"bright": sums.bright, "dark": sums.dark}).items():
        image = cv2.cvtColor(samples.astype(np.uint8), cv2.COLOR_BayerRGGB2BGR)
        cv2.imwrite(f"{kind}.jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 80])


if __name__ == "__main__":
    postproc(sys.argv[1])
