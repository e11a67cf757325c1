import pytest

from pixelyard.actors.camera.demon.reporter import CameraReporter
from pixelyard.drivers.formats.argus.camera_log import CameraLog
from pixelyard.protocol.camera.messages import Collection, Gap
from pixelyard.protocol.config.system import CameraConfig
from support.replier import FakeReplier


@pytest.mark.parametrize(
    ("kind", "name", "path", "label"),
    [
        ("raw", "a.raw", "/data/a.raw", "a.raw"),
        ("products", ".", "/data", "the products in /data"),
    ],
)
def test_gaps_with_one_cause_are_one_event_that_names_the_output(tmp_path, kind, name, path, label):
    events, log = [], CameraLog(tmp_path / "log")
    reporter = CameraReporter(CameraConfig(1, "sim"), log, FakeReplier(), events.append, id)
    collection = Collection("c", kind, name, path, 9, 0, 0.0, 1, "site", "v")
    reporter.add_gap(collection, Gap(0, 2, 0.0, 1.0, "unplugged"))
    reporter.add_gap(collection, Gap(5, 1, 5.0, 5.0, "unplugged"))
    reporter.report_gaps()
    assert [event.text for event in events] == [f"3 frames missing from {label}: unplugged"]
