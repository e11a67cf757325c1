import json

import numpy as np
import pytest

from pixelyard.drivers.ipc.live import LiveWriter
from pixelyard.drivers.nodes.pieces import MAX_SNAPSHOTS, LiveSnapshots
from pixelyard.protocol.config.system import CameraConfig, Config
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.nodes import ReadPiece


@pytest.fixture
def writer(system, monkeypatch):
    monkeypatch.setattr("pixelyard.drivers.ipc.live.keep_renewed", lambda *_: None)
    writer = LiveWriter(system, "camera1", 100)
    yield writer
    writer.close()


@pytest.fixture
def read(system):
    snapshots = LiveSnapshots(Config(name=system, camera=(CameraConfig(number=1, driver="sim"),)))

    def read(request, offset=0, length=1000, version="", name="camera1"):
        return snapshots.read_piece(ReadPiece(request, name, offset, length, "live", version))

    return read


def publish(writer, *values):
    for value in values:
        writer.publish(np.full((2, 2), value, np.uint8), {})


def test_an_image_stays_whole_while_the_stream_moves_on(writer, read):
    publish(writer, 1)
    first = read(1, length=10)
    publish(writer, 2, 3, 4, 5)
    info, _, pixels = (first.data + read(2, 10, version=first.version).data).partition(b"\n")
    assert (json.loads(info)["shape"], pixels) == ([2, 2], bytes([1] * 4))


def test_a_reader_gets_the_latest_image_and_then_each_in_turn(writer, read):
    assert read(1).size == 0
    publish(writer, 1, 2)
    latest = read(2)
    assert (latest.data[-1], read(3, version=latest.version).size) == (2, 0)
    publish(writer, 3, 4)
    assert read(4, version=latest.version).data[-1] == 3


def test_abandoned_images_make_way(writer, read):
    publish(writer, 1)
    oldest, *_, newest = [read(request, length=1) for request in range(MAX_SNAPSHOTS + 1)]
    assert read(98, 1, version=newest.version).data[-1] == 1
    with pytest.raises(CommandError, match="too many live images"):
        read(99, 1, version=oldest.version)


def test_bad_requests_are_refused(read):
    with pytest.raises(CommandError, match="not an instrument of this node"):
        read(1, name="camera2")
    with pytest.raises(CommandError, match="no place"):
        read(1, version="x")
