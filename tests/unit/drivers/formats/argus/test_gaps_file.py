import json
import tarfile
from pathlib import Path

import pytest
import released

from pixelyard.drivers.formats.argus.gaps_file import SUFFIX, GapsFile, StoredGap, read_gaps
from pixelyard.protocol.camera.messages import Gap
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.jobs.causes import Cause, CauseKind


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_released_gaps_file_is_read(tmp_path, release):
    with tarfile.open(Path(released.__file__).with_name(release) / "files.tar.xz") as archive:
        member = next(each for each in archive if each.name.endswith(f"whole/1.raw{SUFFIX}"))
        data = archive.extractfile(member).read()
    (tmp_path / "a").write_bytes(data)
    report = read_gaps(tmp_path / "a")
    assert (report.name, report.due, report.written) == ("1.raw", 6, 5)
    assert [(gap.index, gap.count) for gap in report.gaps] == [(2, 1)]
    assert report.cause == Cause(CauseKind("incomplete frame"))
    assert (report.encoded() == data) == ("job" in json.loads(data))


@pytest.mark.parametrize("kind", list(CauseKind))
def test_a_gap_is_read_back_as_it_was_written(tmp_path, kind):
    gap = Gap.of(2, 3, 10.0, 11.0, Cause(kind, "raw"))
    report = GapsFile(name="a.raw", due=9, written=6, gaps=[StoredGap.of(gap)])
    (tmp_path / "a").write_bytes(report.encoded())
    assert [each.as_gap() for each in read_gaps(tmp_path / "a").gaps] == [gap]


@pytest.mark.parametrize("data", [b"", b"[", b'{"name": "\xff"}', b'{"name": "a.raw"}'])
def test_a_damaged_gaps_file_is_refused_by_name(tmp_path, data):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(FormatError, match="/a: not a gaps file"):
        read_gaps(tmp_path / "a")
