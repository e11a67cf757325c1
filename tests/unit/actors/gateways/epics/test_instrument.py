import asyncio

import numpy as np

from pixelyard.actors.gateways.epics.channels import ChannelVariables
from pixelyard.actors.gateways.epics.instrument import Instrument
from pixelyard.protocol.wire.messages import Event


def array(read=lambda: None):
    return Instrument("array1", True, ChannelVariables(), read)


def test_a_sequence_that_starts_or_is_lost_forgets_the_last_file():
    instrument = array()
    for kind in ("started", "lost"):
        instrument.on_event(Event("array1", "wrote", "", files=["/a.fits"]))
        assert instrument.last_file == "/a.fits"
        instrument.on_event(Event("array1", kind, ""))
        assert instrument.last_file == instrument.last_image_file == ""


def test_kept_reads_are_not_the_images_file():
    instrument = array()
    instrument.sequence_finished(["/a.fits", "/a_raw.fits"])
    assert (instrument.last_image_file, instrument.last_file) == ("/a.fits", "/a_raw.fits")


def test_a_late_report_does_not_bring_back_a_finished_sequence():
    actor = {"name": "array1", "state": "running", "gauges": {"state": "exposing"}, "lost": {}}
    report = {"actors": [actor], "error": ""}
    instrument = array()
    instrument.sequence_finished([])
    asyncio.run(instrument.show_status(report))
    assert instrument.state == "Idle"
    instrument.on_event(Event("array1", "started", ""))
    asyncio.run(instrument.show_status(report))
    assert instrument.state == "Acquire"


def test_images_are_counted_across_a_restart_of_the_stream():
    counts = iter([3, 5, 2])
    instrument = array(lambda: (np.zeros((2, 2)), {"count": next(counts)}))
    for total in (3, 5, 7):
        asyncio.run(instrument.show_results())
        assert instrument.live.total == total
