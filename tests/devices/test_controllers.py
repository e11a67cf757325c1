"""What every controller must do, whether it is built in or a plug-in."""

import threading
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np
import pytest
from astropy.io import fits

from pixelyard.drivers.controllers.opening import make_controller
from pixelyard.drivers.controllers.timed import WRAP, Interrupted
from pixelyard.drivers.formats.config_file import load_config
from pixelyard.imaging.array.readout import decoded, readout_map
from pixelyard.protocol.array.detector import ScanArea
from pixelyard.protocol.array.pattern import Pattern
from support import blocks
from support.fake_archon import FakeArchon, acf_text

PLUG_IN = """
import time
import numpy as np
from pixelyard.drivers.plugins import ReadFormat

class Controller:
    def __init__(self, setup):
        self.image = np.zeros((48, 64), np.int16)
    def open(self):
        return ReadFormat(64, 48, "int16")
    def reset(self):
        self.reset_s = time.monotonic()
    def read(self):
        self.image[:] = 1000 * (time.monotonic() - self.reset_s) - 5
        return self.image
    def set_voltage(self, name, volts):
        pass
"""
SIM = 'driver = "sim"\nscene = "flat"\n'
TABLES = {
    "sim": SIM,
    "sim h2rg": SIM + 'detector = "h2rg"',
    "sim plain": SIM + "detector = {width = 64, height = 48}",
    "replay": 'driver = "replay"\nsource = "reads.fits"',
    "plug-in": 'driver = "bench.py"',
    "self-timed plug-in": 'driver = "clocked.py"\nparameters = {side = 64, frame_s = 0.02}',
}
BOX = (8, 16, 16, 32)


@dataclass
class Bench:
    controller: object
    clocker: object
    fibre: object
    description: object
    cancel: threading.Event

    def select(self, *boxes):
        area = ScanArea(self.description.detector, boxes)
        self.clocker.select(area)
        self.indices = readout_map(area)

    def use_pattern(self, count, delay_us):
        if self.description.is_self_timed:
            asked = Pattern(1, count, 1, delay_us / 1e6, delay_us / 1e6, 0.02)
            self.clocker.pattern = self.controller.real_pattern(asked)

    def ramp(self, count, delay_us, skip_stale=False):
        """The reset's tick, the scans' ticks, and their images."""
        self.use_pattern(count, delay_us)
        reset = self.clocker.reset(0, 10_000, 0)
        ticks, images = [], []
        for batch in self.clocker.scan((reset + delay_us) % WRAP, count, delay_us):
            for tick in batch:
                scan = np.empty(self.indices.size, self.description.dtype)
                self.fibre.read_scan(tick % WRAP, scan, skip_stale)
                ticks.append(tick)
                images.append(decoded(scan, self.indices, self.description.detector.shape))
        return reset, ticks, np.array(images)


@pytest.fixture(params=[*TABLES, "mkir", "archon"])
def bench(request, tmp_path, simulator):
    stack = ExitStack()
    if request.param == "archon":
        (tmp_path / "h.acf").write_text(acf_text().replace("V Reset", "DAC bias"))
        table = (
            stack.enter_context(FakeArchon(0.02)).table() + "dac = {dacbias = {min = 0, max = 2}}"
        )
    elif request.param == "mkir":
        table = simulator("--scene", "flat").table()
    else:
        table = f"[[array]]\nnumber = 1\nread_ms = 20\n{TABLES[request.param]}"
    (tmp_path / "bench.py").write_text(PLUG_IN)
    (tmp_path / "clocked.py").write_text(blocks("guides/plugins.md", "python")[3])
    fits.writeto(tmp_path / "reads.fits", np.arange(1.0, 4)[:, None, None] * np.ones((48, 64)))
    (tmp_path / "lab.toml").write_text(table)
    config = load_config(tmp_path / "lab.toml")
    cancel = threading.Event()
    with stack:
        controller = stack.enter_context(closing(make_controller(config.array[0], config)))
        description = controller.open()
        fibre = stack.enter_context(closing(controller.fibre(cancel)))
        clocker = stack.enter_context(closing(controller.clocker(description, cancel, print)))
        bench = Bench(controller, clocker, fibre, description, cancel)
        bench.select(BOX)
        yield bench
    controller.close()


def test_reads_keep_their_times_and_grow_until_the_next_reset(bench):
    reset, ticks, images = bench.ramp(3, 100_000)
    since_reset_us = (np.array(ticks) - reset) % WRAP
    assert (since_reset_us >= [100_000, 200_000, 300_000]).all()
    assert (np.diff(since_reset_us) > 0).all()
    assert (np.diff(images.mean(axis=(1, 2))) > 0).all()
    _, _, (after_reset,) = bench.ramp(1, 1000)
    assert after_reset.mean() < images[-1].mean()
    assert not bench.fibre.has_data()


def test_a_scan_has_the_chosen_pixels(bench):
    x, y, width, height = BOX
    (image,) = bench.ramp(1, 20_000)[2]
    assert image[y : y + height, x : x + width].all()
    assert np.count_nonzero(image) == bench.indices.size < image.size
    bench.select()
    assert bench.ramp(1, 20_000)[2].all()


def test_a_wait_can_be_cancelled_and_the_next_exposure_is_whole(bench):
    bench.use_pattern(1, 500_000_000)
    threading.Timer(0.3, bench.cancel.set).start()
    with pytest.raises(Interrupted):
        bench.clocker.reset(0, 10_000, 0)
        list(bench.clocker.scan((bench.clocker.sync() + 500_000_000) % WRAP, 1, 0))
    bench.cancel.clear()
    bench.clocker.abort()
    assert len(bench.ramp(2, 20_000, skip_stale=True)[1]) == 2


def test_background_resets_and_voltages_do_not_disturb_the_next_exposure(bench):
    before = bench.clocker.reset(10_000, 10_000, 0)
    bench.clocker.set_dac("dacbias", 1.5)
    bench.clocker.idle(30_000)
    bench.clocker.probe()
    reset, _, images = bench.ramp(2, 100_000)
    assert (reset - before) % WRAP >= 30_000
    assert images[1].mean() > images[0].mean()
