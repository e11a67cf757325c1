"""An area detector on real channels, with no server, and a source that the test finishes."""

import asyncio

import numpy as np
import pytest

from pixelyard.actors.gateways.epics.channels import PUTTER, ChannelVariables
from pixelyard.actors.gateways.epics.clients import ERROR_HOLD_S, Client, ErrorHold
from pixelyard.actors.gateways.epics.detector import AreaDetector
from pixelyard.actors.gateways.epics.images import Image
from pixelyard.actors.gateways.epics.instrument import Instrument
from pixelyard.actors.gateways.epics.source import Results
from pixelyard.actors.gateways.epics.variables import Plain
from pixelyard.protocol.errors import CommandError


class Source:
    settable = ("AcquireTime",)
    image_modes = ("Single", "Multiple")

    def __init__(self):
        self.time_s = 1.0
        self.now = "Idle"
        self.latest = Results()
        self.begun = asyncio.Queue()

    def values(self):
        return {"AcquireTime": self.time_s, "AcquireTime_RBV": self.time_s}

    def state(self):
        return self.now

    def results(self):
        return self.latest

    async def set(self, name, value):
        self.time_s = float(f"{value * 1000:.15g}") / 1000

    async def acquire(self, image_mode, stop):
        self.stop = stop
        self.latest = Results(self.latest.image, self.latest.count)
        ending = asyncio.get_running_loop().create_future()
        self.begun.put_nowait(ending)
        return await ending


class Bench:
    def __init__(self):
        self.variables = ChannelVariables()
        self.variables.declare("Reply_RBV", Plain.TEXT)
        self.source = Source()
        instrument = Instrument("a", True, self.variables, lambda: None)
        self.detector = AreaDetector(instrument, self.source, self.variables, self._no_news)
        self.client = Client(is_watching=lambda name: True)

    async def _no_news(self):
        pass

    def __getitem__(self, name):
        return self.variables.value(f"a:{name}")

    def severity(self, name):
        return self.variables.channels()[f"a:{name}"].alarm.severity

    async def put(self, name, value, client=None, is_answered=True):
        PUTTER.set((client or self.client, is_answered))
        await self.variables.channels()[f"a:{name}"].write(value)

    async def start(self, **options):
        put = asyncio.ensure_future(self.put("cam1:Acquire", 1, **options))
        return put, await self.source.begun.get()

    async def succeed(self):
        put, ending = await self.start()
        count = self.source.latest.count + 1
        self.source.latest = Results(Image(np.full((2, 3), count, np.uint16), 0.0), count, "f")
        ending.set_result(True)
        await put

    async def fail(self, **options):
        put, ending = await self.start(**options)
        ending.set_exception(CommandError("why"))
        with pytest.raises(CommandError, match="why"):
            await put

    def is_refused(self, name):
        try:
            self.client.before_read(f"a:{name}")
        except CommandError:
            return True
        return False


def on_bench(test):
    async def with_detector_running():
        bench = Bench()
        running = asyncio.ensure_future(bench.detector.run())
        await bench.detector.refresh()
        await test(bench)
        running.cancel()

    return lambda: asyncio.run(with_detector_running())


@on_bench
async def test_results_are_shown_by_the_time_the_put_completes(bench):
    await bench.put("cam1:ArrayCounter", 10)
    await bench.succeed()
    assert (bench["cam1:ArrayCounter_RBV"], bench["image1:ArrayCounter_RBV"]) == (11, 1)
    assert (bench["cam1:FullFileName_RBV"], bench["cam1:DataType_RBV"]) == ("f", "UInt16")
    assert (bench["cam1:Acquire_RBV"], bench["cam1:DetectorState_RBV"]) == ("Done", "Idle")
    assert list(bench["image1:ArrayData"]) == [1] * 6


@on_bench
async def test_a_disabled_plugin_keeps_its_image(bench):
    await bench.succeed()
    await bench.put("image1:EnableCallbacks", "Disable")
    await bench.succeed()
    assert (bench["cam1:ArrayCounter_RBV"], bench["image1:ArrayData"][0]) == (2, 1)


@on_bench
async def test_a_failure_shows_no_file_and_is_an_error_until_the_client_unstages(bench):
    await bench.succeed()
    await bench.fail()
    assert (bench["cam1:FullFileName_RBV"], bench["cam1:StatusMessage_RBV"]) == ("", "why")
    assert (bench["cam1:DetectorState_RBV"], bench.severity("cam1:Acquire")) == ("Error", 2)
    assert not bench.is_refused("cam1:ImageMode_RBV")
    await bench.put("cam1:Acquire", 0)
    await bench.detector.refresh()
    assert bench["cam1:DetectorState_RBV"] == "Idle"
    assert bench.severity("cam1:DetectorState_RBV") == bench.severity("cam1:Acquire") == 0


def test_an_error_is_not_held_for_ever():
    hold = ErrorHold([Client(bool)], now_s=100.0)
    assert hold.is_held(111.0)
    assert not hold.is_held(100.0 + ERROR_HOLD_S)


@on_bench
async def test_an_abort_is_an_error_whose_alarms_go_with_it(bench):
    bench.source.now = "Aborted"
    await bench.fail(client=Client(is_watching=lambda name: False))
    assert bench["cam1:DetectorState_RBV"] == "Error"
    bench.source.now = "Idle"
    await bench.detector.refresh()
    assert bench.severity("cam1:DetectorState_RBV") == bench.severity("cam1:Acquire") == 0


@on_bench
async def test_each_result_that_was_read_before_tells_of_a_failure_once(bench):
    results = ["cam1:ArrayCounter_RBV", "image1:ArrayData"]
    assert not any(map(bench.is_refused, results))
    await bench.fail(is_answered=False)
    assert not any(map(bench.is_refused, ["image1:ArraySize0_RBV", "image1:UniqueId_RBV"]))
    assert all(map(bench.is_refused, results))
    assert not any(map(bench.is_refused, [*results, "cam1:ImageMode_RBV"]))


@on_bench
async def test_a_client_that_reads_no_result_is_told_as_it_unstages(bench):
    bench.is_refused("cam1:ArrayCounter_RBV")
    await bench.fail(is_answered=False)
    assert bench.is_refused("cam1:ImageMode_RBV")
    assert not bench.is_refused("cam1:ImageMode_RBV")
    await bench.put("cam1:Acquire", 0)
    assert not bench.is_refused("cam1:ArrayCounter_RBV")


@pytest.mark.parametrize("is_same_client", [True, False])
def test_a_stop_is_a_failure_to_all_but_the_client_that_gave_it(is_same_client):
    async def stopping(bench):
        put, ending = await bench.start()
        stopper = bench.client if is_same_client else Client(bool)
        stop = asyncio.ensure_future(bench.put("cam1:Acquire", 0, stopper))
        await bench.source.stop.wait()
        ending.set_result(False)
        await stop
        (outcome,) = await asyncio.gather(put, return_exceptions=True)
        assert isinstance(outcome, CommandError) != is_same_client

    on_bench(stopping)()


@on_bench
async def test_a_read_back_is_the_very_number_that_was_put(bench):
    await bench.put("cam1:AcquireTime", 0.1 + 0.2)
    await bench.detector.refresh()
    assert bench["cam1:AcquireTime_RBV"] == 0.1 + 0.2 != bench.source.time_s


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("cam1:BinX", 2),
        ("cam1:Temperature", 77.0),
        ("cam1:ImageMode", "Continuous"),
        ("cam1:ImageMode", 9),
        ("cam1:ArrayCounter", -1),
        ("image1:NDAttributesFile", "a.xml"),
    ],
)
def test_what_cannot_be_honoured_is_refused(name, value):
    async def refusing(bench):
        before = bench[name]
        with pytest.raises(CommandError, match=name):
            await bench.put(name, value)
        assert (bench[name], bench[f"{name}_RBV"], bench.severity(name)) == (before, before, 2)
        await bench.put(name, before)
        assert bench.severity(name) == 0

    on_bench(refusing)()
