import mmap

import numpy as np
import posix_ipc
import pytest

from pixelyard.drivers.ipc import live
from pixelyard.drivers.ipc.live import LiveReader, LiveWriter
from pixelyard.drivers.ipc.namespace import sweep
from pixelyard.drivers.ipc.renewal import renew_streams
from pixelyard.protocol.errors import FormatError


@pytest.fixture
def writer(system):
    return LiveWriter(system, "camera1", 12)


@pytest.fixture
def reader(system, clock):
    return LiveReader(system, "camera1")


def publish(writer, *values):
    for value in values:
        writer.publish(np.full((2, 3), value, np.uint16), {"value": value})


def value_of(found):
    image, info = found
    assert image.tolist() == [[info["value"]] * 3] * 2
    return info["value"]


def test_read_gives_the_latest_image_once(writer, reader):
    assert reader.read() is None
    publish(writer, 1, 2)
    assert value_of(reader.read()) == 2
    assert reader.read() is None


def test_follow_starts_at_the_latest_and_then_misses_only_what_was_overwritten(writer, reader):
    publish(writer, 1, 2)
    assert value_of(reader.follow(0)) == 2
    publish(writer, 3, 4)
    assert value_of(reader.follow(0)) == 3
    publish(writer, 5, 6, 7, 8)
    assert [value_of(reader.follow(0)) for _ in range(2)] == [7, 8]


def test_follow_gives_up_on_time_if_there_is_no_stream(reader, clock):
    start_s = clock.monotonic()
    assert reader.follow(1) is None
    assert clock.monotonic() - start_s == pytest.approx(1, abs=0.01)


def test_a_reader_follows_a_restart_of_the_writer(system, writer, reader):
    publish(writer, 1)
    reader.read()
    writer.close()
    publish(LiveWriter(system, "camera1", 12), 9)
    assert value_of(reader.read()) == 9


def test_an_image_overwritten_during_the_copy_is_not_returned(writer, reader, monkeypatch):
    publish(writer, 1)
    loads = live.json.loads

    def overtaken(text):
        publish(writer, 2, 3, 4)
        return loads(text)

    with monkeypatch.context() as patch:
        patch.setattr(live.json, "loads", overtaken)
        assert reader.read() is None
    assert value_of(reader.read()) == 4


def test_a_description_that_is_too_long_is_left_out(writer, reader):
    writer.publish(np.ones(3, np.uint8), {"long": "x" * live.INFO_BYTES})
    assert reader.read()[1] == {"dtype": "|u1", "shape": [3], "count": 1}


def test_another_version_is_refused(writer, reader, monkeypatch):
    publish(writer, 1)
    monkeypatch.setattr(live, "VERSION", 2)
    with pytest.raises(FormatError):
        reader.read()


def test_a_removed_stream_comes_back_and_its_follower_keeps_its_place(system):
    writer, reader = LiveWriter(system, "camera9", 8, followed=True), LiveReader(system, "camera9")
    writer.publish(np.zeros(2), {})
    reader.skip()
    writer.publish(np.zeros(2), {})
    sweep(system)
    assert reader.read(in_order=True) is None
    renew_streams()
    assert reader.read(in_order=True)[1]["count"] == 2
    writer.close()
    renew_streams()
    assert LiveReader(system, "camera9").read() is None


def test_every_image_is_due_only_while_some_kind_of_reader_is_there(system, writer, monkeypatch):
    monkeypatch.setattr(live, "_WATCHED_FOR_S", 1e-9)
    monkeypatch.setattr(live, "_UNWATCHED_EVERY_S", 1e9)
    name = f"/pixelyard.{system}.camera1.live"

    def are_due():
        publish(writer, 1)
        return [writer.is_due(), writer.is_due()]

    assert are_due()[1] is False
    LiveReader(system, "camera1").read()
    assert are_due() == [True, False]
    with open(f"/dev/shm{name}", "rb") as file:
        kept = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
    assert are_due() == [True, True]
    kept.close()
    assert are_due() == [False, False]
    posix_ipc.Semaphore(name).acquire(0)
    assert writer.is_due()
    monkeypatch.setattr(live, "_UNWATCHED_EVERY_S", -1)
    assert are_due() == [True, True]
