"""Plug-in controllers that keep their own time, have settings of their own, or should have."""

import numpy as np
import pytest

from support import blocks, until
from support.arrays import read

TABLE = '[[array]]\nnumber = 1\ndriver = "c.py"\nread_ms = 50\ntimeout_s = 1\n'
WHOLE_RAMPS = """
import time
from dataclasses import replace
import numpy as np
from pixelyard.drivers.plugins import Option, Read, ReadFormat

class Controller:
    '''Waits any whole number of milliseconds, gives only its window, and stamps no read.'''
    def __init__(self, setup):
        self.loses, self.shape = -1, (32, 32)
    def open(self):
        return ReadFormat(32, 32, options=[Option("loses", "", -1)], whole_ramps=True)
    def set_option(self, name, value):
        self.loses = value
    def set_subarrays(self, boxes):
        self.shape = (boxes[0][3], boxes[0][2]) if boxes else (32, 32)
    def plan(self, pattern):
        return replace(pattern, group_s=np.ceil(pattern.group_s * 1e3) / 1e3, frame_s=0.01)
    def start(self, pattern):
        self.pattern, self.end_s = pattern, time.monotonic() + pattern.time_s(pattern.reads - 1)
    def get_reads(self, timeout_s):
        time.sleep(timeout_s)
        pixels = np.zeros(self.shape, np.uint16)  # it uses one buffer for all
        for number in range(self.pattern.reads * (time.monotonic() > self.end_s)):
            pixels[:] = round(1000 * self.pattern.time_s(number))
            if number != self.loses:
                yield Read(number, pixels)
    def stop(self):
        pass
"""
FREE_RUNNING = """
import time
import numpy as np
from pixelyard.drivers.plugins import ReadFormat

class Controller:
    def __init__(self, setup):
        pass
    def open(self):
        return ReadFormat(32, 32)
    def reset(self):
        time.sleep(-time.monotonic() % 0.4)
    def read(self):
        self.reset()
        return np.zeros((32, 32), np.uint16)
"""


def test_the_manuals_self_timed_controller(rig, tmp_path):
    (tmp_path / "clocked.py").write_text(blocks("guides/plugins.md", "python")[3])
    table = blocks("guides/plugins.md", "toml")[1]
    lab = rig(table + "parameters = {side = 32, frame_s = 0.07}")
    assert "rounded up to 280 ms" in lab.send("Acquire1 configure -integrate 250 -preamp 2")
    assert "not one of 1, 2, 4" in lab.refusal("Acquire1 configure -preamp 3")
    lab.send("Acquire1 configure -integrate 600000")
    lab.script("Acquire1 go; Acquire1 abort; SM recover")
    lab.stop()
    lab.start()
    image, header = read(*lab.expose("-ndr 2 -integrate 250"))
    assert (image.mean(), header["EXPTIME"]) == (2 * 100 * 0.28, 0.28)
    assert (header["CTRL PREAMP"], header["DETTEMP"], header["READTIME"]) == (2, 77.0, 70)


def test_whole_ramps_of_a_window_and_a_lost_read(rig, tmp_path):
    (tmp_path / "c.py").write_text(WHOLE_RAMPS)
    lab = rig(TABLE)
    assert "to 1237 ms" in lab.send("Acquire1 configure -integrate 1236.5 -subarray {4 8 6 2}")
    expected = np.zeros((32, 32))
    expected[8:10, 4:10] = 1237
    np.testing.assert_array_equal(read(*lab.expose())[0], expected)
    lab.script("Acquire1 configure -ndr 2 -integrate 50 -loses 2; Acquire1 go")
    assert "read 3 of 4 was lost" in lab.refusal("Acquire1 wait")
    lab.send("SM recover")
    assert read(*lab.expose("-loses -1"))[0].max() == pytest.approx(50)


def test_a_host_timed_controller_with_its_own_frame_clock_gets_a_warning(rig, tmp_path):
    (tmp_path / "c.py").write_text(FREE_RUNNING)
    lab = rig(TABLE.replace("50", "400"))
    assert "rates may be wrong" in read(*lab.expose("-integrate 600"))[1]["TIMEWARN"]
    until(lambda: any(p["kind"] == "controller" for p in lab.report()["health"]["problems"]))
