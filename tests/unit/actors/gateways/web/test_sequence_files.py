from pixelyard.actors.gateways.web.sequence_files import SequenceFiles
from pixelyard.protocol.wire.messages import Event
from support.catalogue import job


def test_a_running_sequence_has_the_files_written_since_it_started():
    files = SequenceFiles(["array1", "array2"])
    for source, kind, written in (
        ("array1", "wrote", ["/earlier"]),
        ("array1", "started", []),
        ("array1", "wrote", ["/a"]),
        ("array2", "wrote", ["/other"]),
        ("camera1", "wrote", ["/snap"]),
        ("array1", "wrote", ["/b"]),
    ):
        files.on_event(Event(source, kind, "", files=written))
    sequence = {"instrument": "array1", "kind": "sequence"}
    assert files.filled(job("now", 0, "running", **sequence)).files == ["/a", "/b"]
    assert files.filled(job("before", files=["/own"], **sequence)).files == ["/own"]
