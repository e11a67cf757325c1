"""The camera whose frames are an array's reads."""

import secrets
from contextlib import closing

import numpy as np

from pixelyard.drivers.array.read_feed import ReadFeedWriter
from pixelyard.drivers.cameras.simulated.array_reads import ArrayCamera
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import H2RG, ScanArea
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.wire.messages import Stamp


def test_it_gives_every_read_since_it_was_opened_and_none_from_before():
    system, area = f"t{secrets.token_hex(5)}", ScanArea(H2RG, ((0, 0, 8, 16),))
    description = ArrayDescription(H2RG, full_read_us=1)
    camera = ArrayCamera(CameraConfig(1, "array", "array1"), system)
    with closing(ReadFeedWriter(system, "array1", "", description)) as writer:
        for sequence, step in enumerate((camera.open, camera.start, camera.resync), 1):
            writer.publish(np.ones(128, np.uint16), Stamp(sequence, 0.0), area)
            step()
        assert [camera.get_frame(0).stamp.sequence for _ in range(2)] == [2, 3]
        assert camera.get_frame(0) is None
