"""Stand-ins and real servers for the camera drivers."""

import ctypes
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np

from support import missing, need, until
from support.network_camera import NetworkCamera, encoded

HERE = Path(__file__).parent


def need_library(name):
    try:
        ctypes.CDLL(name)
    except OSError:
        missing(name)


def compiled(source, output, *flags):
    if not Path("/usr/include/dc1394/dc1394.h").exists():
        missing("libdc1394-dev")
    subprocess.run([need("gcc"), "-Wall", "-Werror", source, "-o", output, *flags], check=True)
    return output


def fake_dc1394(directory):
    return compiled(HERE / "fake_dc1394.c", directory / "fake.so", "-shared", "-fPIC", "-lm")


def rtsp_server(port):
    """H.264 at 20 frames a second on /beach. The top 16 of its 64 rows are red."""
    return NetworkCamera(encoded("h264", 1200), fps=20, port=port)


class FakeWebcam:
    """In place of cv2.VideoCapture, since no V4L2 device can be made without a kernel module.

    Like a UVC camera on USB 2, it takes the nearest size and rate that its coding has, without
    complaint. Frames in `damaged` do not decode, and those in `dropped` never come.
    """

    RATES = {
        b"YUYV": {(640, 480): (5, 10, 20, 30), (1280, 720): (5, 10)},
        b"MJPG": {(640, 480): (5, 10, 20, 30), (1280, 720): (5, 30), (1920, 1080): (5, 30)},
    }
    damaged = dropped = ()
    slowing = 1

    def __init__(self, *_):
        self.values = {cv2.CAP_PROP_EXPOSURE: 100, cv2.CAP_PROP_POS_MSEC: 0}
        self.values[cv2.CAP_PROP_FOURCC] = cv2.VideoWriter_fourcc(*"YUYV")
        self.number = -1

    def isOpened(self):
        return True

    def get(self, key):
        sizes = self.RATES[self.values[cv2.CAP_PROP_FOURCC].to_bytes(4, "little")]
        asked_width = self.values.get(cv2.CAP_PROP_FRAME_WIDTH, 640)
        size = min(sizes, key=lambda size: abs(size[0] - asked_width))
        fps = min(sizes[size], key=lambda fps: abs(fps - self.values.get(cv2.CAP_PROP_FPS, 30)))
        taken = {cv2.CAP_PROP_FRAME_WIDTH: size[0], cv2.CAP_PROP_FRAME_HEIGHT: size[1]}
        return (self.values | taken | {cv2.CAP_PROP_FPS: fps}).get(key, -1)

    def set(self, key, value):
        self.values[key] = value
        return True

    def grab(self):
        if self.number < 0:
            self.began_s = time.monotonic()
        self.number += 1
        while self.number in self.dropped:
            self.number += 1
        due_s = self.began_s + self.number * self.slowing / self.get(cv2.CAP_PROP_FPS)
        time.sleep(max(due_s - time.monotonic(), 0))
        self.values[cv2.CAP_PROP_POS_MSEC] = due_s * 1000
        return True

    def retrieve(self):
        if self.number in self.damaged:
            return False, None
        size = self.get(cv2.CAP_PROP_FRAME_HEIGHT), self.get(cv2.CAP_PROP_FRAME_WIDTH)
        return True, np.zeros((*size, 3), np.uint8)

    def release(self):
        pass


@contextmanager
def started(camera):
    try:
        camera.open()
        camera.start()
        yield camera
    finally:
        camera.stop()


def take(camera, count):
    """The stamps of the next frames, and their pixels."""
    stamps, frames = [], []
    for _ in range(count):
        stamp, pixels = until(lambda: camera.get_frame(0.5))
        stamps.append(stamp)
        frames.append(None if pixels is None else pixels.copy())
        camera.release_frame()
    return stamps, frames
