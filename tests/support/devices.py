"""Stand-ins and real servers for the camera drivers."""

import ctypes
import subprocess
import sys
import time
from pathlib import Path

import cv2
import numpy as np

from support import missing, need
from support.rtsp_server import LIBRARY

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
    need_library(LIBRARY)
    command = [sys.executable, "-P", HERE / "rtsp_server.py", str(port)]
    server = subprocess.Popen(command, stdout=subprocess.PIPE)
    with server.stdout as output:
        assert output.readline() == b"ready\n"
    return server


class FakeWebcam:
    """In place of cv2.VideoCapture, since no V4L2 device can be made without a kernel module."""

    def __init__(self, *_):
        self.values = {cv2.CAP_PROP_EXPOSURE: 100, cv2.CAP_PROP_POS_MSEC: 0}

    def isOpened(self):
        return True

    def get(self, key):
        return self.values.get(key, -1)

    def set(self, key, value):
        self.values[key] = value
        return True

    def read(self):
        time.sleep(1 / self.values[cv2.CAP_PROP_FPS])
        self.values[cv2.CAP_PROP_POS_MSEC] += 1000 / self.values[cv2.CAP_PROP_FPS]
        size = self.values[cv2.CAP_PROP_FRAME_HEIGHT], self.values[cv2.CAP_PROP_FRAME_WIDTH]
        return True, np.zeros((*size, 3), np.uint8)

    def release(self):
        pass
