"""The serial executor, with its real thread."""

import threading

import pytest

from pixelyard.drivers.controllers.device_thread import DeviceThread
from pixelyard.drivers.storage.lanes import HungError, Lane
from pixelyard.protocol.errors import DeviceError
from support import until


def test_closing_finishes_the_work_in_order_on_one_thread_and_takes_no_more():
    lane, done = Lane("here", linger_s=None), []
    for number in range(50):
        lane.submit(lambda number=number: done.append((number, threading.current_thread())))
    assert lane.close()
    late = lane.submit(done.clear)
    until(late.cancelled)
    assert [number for number, _ in done] == list(range(50))
    (thread,) = {thread for _, thread in done}
    until(lambda: not thread.is_alive())


def test_a_failure_is_told_once_and_stops_the_rest():
    failures = []
    lane = Lane("here", on_failure=failures.append)
    futures = [lane.submit(lambda: 1 / 0) for _ in range(3)]
    assert lane.close()
    assert [type(error) for error in failures] == [ZeroDivisionError] and futures[2].cancelled()


def test_nobody_waits_for_ever_for_work_that_hangs():
    lane, wakes = Lane("disk"), threading.Event()
    with pytest.raises(HungError):
        lane.call(wakes.wait, timeout_s=0.01)
    assert not lane.close(timeout_s=0.01)
    wakes.set()
    assert lane.close()


def test_a_device_repeats_between_calls_and_a_failure_there_reaches_the_next_caller():
    device, resets = DeviceThread("device"), []

    def reset():
        resets.append(threading.current_thread())
        assert len(resets) < 20

    device.call("set up", lambda: device.repeat("a reset", reset, 0.001), 30)
    until(lambda: len(resets) == 20)
    with pytest.raises(DeviceError, match="a reset"):
        device.call("read", list, 30)
    assert device.close(lambda: resets.append(threading.current_thread()), 30)
    assert len(resets) == 21 and len(set(resets)) == 1
