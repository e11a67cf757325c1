"""A system that is started on the data of a release that was killed in mid-run."""

import json
import time

import numpy as np
import pytest

import pixelyard
from pixelyard.client import connect
from released import aladdin, differences, internals, stored, types_of
from released.archives import unpack
from released.plugin import frame
from support import Rig, until
from support.arrays import read
from support.cameras import formulas, inner, picture

CAMERAS = [stored.FREE_RUNNING, stored.TRIGGERED]
REPLAY = """
[[array]]
number = 3
driver = "replay"
source = "data/fits/cube0001.fits"
paced = false
"""
UNFINISHED_COLLECTIONS = {stored.FREE_RUNNING: 4, stored.TRIGGERED: 5}


@pytest.fixture(scope="module")
def successor(release, tmp_path_factory):
    directory = tmp_path_factory.mktemp("journal")
    rig = Rig(directory, "")
    unpack(release / "files.tar.xz", directory, rig.name)
    rig.config.write_text(rig.config.read_text() + (directory / "system.toml").read_text() + REPLAY)
    aladdin.write_reads(directory)
    (directory / "frames.txt").write_text(" ".join(map(str, stored.FRAMES_AFTER_KILL)))
    now = f"{time.time():.0f}"
    for path in (rig.data / ".pixelyard" / rig.name).glob("camera*/*"):
        if path.suffix in (".json", ".log"):
            path.write_text(path.read_text().replace(str(stored.NEAR_FUTURE_S), now))
    rig.started_s = time.time()
    yield rig.start()
    assert rig.stop() == 0
    assert "Traceback" not in rig.log.read_text()


def ended_jobs(rig, instrument, count):
    """Those that the kill left unfinished, once the history has the ends of so many."""

    def ended():
        jobs = connect(rig.name, timeout_s=30).history(instrument=instrument)
        found = [job for job in jobs if (job["ended_s"] or 0) > rig.started_s]
        return found if len(found) >= count else None

    return until(ended, what=f"{count} jobs of {instrument} to end")


def finished(rig, camera, pattern):
    """The file of that pattern, once the camera has closed every collection that began."""
    jobs = ended_jobs(rig, f"camera{camera}", UNFINISHED_COLLECTIONS[camera])
    (path,) = rig.data.glob(pattern)
    (job,) = [job for job in jobs if str(path) in job["files"]]
    assert job["result"] == ("complete" if path.name == "soon.ras" else "partial")
    return path


def accounted_frames(rig, camera, name):
    """The frames that a collection must hold, by a gap file that must account for all the rest."""
    report = json.loads(finished(rig, camera, f"running{camera}/{name}.gaps.json").read_text())
    gaps = report["gaps"]
    assert report["due"] == report["written"] + report["missing"] == stored.FRAMES_DUE
    assert report["missing"] == sum(gap["count"] for gap in gaps)
    assert (gaps[0]["index"], gaps[0]["count"]) == (2, 1)
    assert all(gap["cause"] for gap in gaps)
    assert report["written"] >= len(stored.FRAMES_BEFORE_KILL)
    # The free-running camera's span of time may have run out. The triggered one's cannot.
    assert camera == stored.FREE_RUNNING or report["missing"] == 1
    numbers = [*stored.FRAMES_BEFORE_KILL, *stored.FRAMES_AFTER_KILL][: report["written"]]
    return np.array([frame(number) for number in numbers])


def sampled(frames):
    return [[each[v - 1, u - 1] for u, v in stored.PIXELS] for each in frames]


@pytest.mark.parametrize("camera", CAMERAS)
def test_a_raw_collection_keeps_or_reports_every_frame(successor, camera):
    frames = accounted_frames(successor, camera, "a.raw")
    raw = pixelyard.open_raw(successor.data / f"running{camera}" / "a.raw")
    assert np.array_equal(raw.frames, frames)


@pytest.mark.parametrize("name", ["a.ras", "a.nc"])
@pytest.mark.parametrize("camera", CAMERAS)
def test_a_stack_keeps_or_reports_every_frame(successor, camera, name):
    frames = accounted_frames(successor, camera, name)
    stack = pixelyard.open_stack(successor.data / f"running{camera}" / name)
    assert stack.data.tolist() == sampled(frames)


@pytest.mark.parametrize("camera", CAMERAS)
def test_products_keep_or_report_every_frame(successor, camera):
    expected = formulas(accounted_frames(successor, camera, "*.products"))
    for kind, image in expected.items():
        made = picture(finished(successor, camera, f"running{camera}/*.{kind}.png"))
        rounding = 1 if kind in ("var", "rundark") else 0
        assert abs(inner(made) - inner(image)).max() <= rounding, kind


def test_a_collection_whose_time_has_come_is_taken(successor):
    stack = pixelyard.open_stack(finished(successor, stored.TRIGGERED, "soon.ras"))
    assert stack.data.tolist() == sampled(map(frame, stored.FRAMES_AFTER_KILL))


def test_a_collection_in_the_future_keeps_its_slot(successor):
    slots = successor.send(f"{stored.FREE_RUNNING} status").splitlines()
    (slot,) = [line for line in slots if "later.raw" in line]
    assert f"7 more (skip 2) (start {stored.FAR_FUTURE_S}.0" in slot


def test_gap_files_keep_their_form(successor, files):
    then = json.loads((files / "data" / "whole" / "1.raw.gaps.json").read_text())
    now = json.loads(finished(successor, 1, "running1/a.raw.gaps.json").read_text())
    assert now["version"] == then["version"]
    assert list(differences(types_of(then), types_of(now))) == []


def test_a_module_written_for_the_release_runs(successor):
    path = successor.data / "module.txt"
    assert until(lambda: path.exists() and path.read_text()) == "2 64 (48, 64) 0.25"


def test_a_stream_is_finished_with_every_plane(successor, files):
    ended_jobs(successor, "array1", 1)
    (path,) = (successor.data / "stream").iterdir()
    planes, header = read(path)
    scans = read(path, "TIMES")[0]["SCAN"]
    reads = aladdin.reads().reshape(-1, 1024 * 1024)[:, read(path, "MAP")[0].ravel()]
    assert (header["CUTSHORT"], header["OBJECT"]) == (True, "M42")
    assert list(scans - scans[0]) == list(range(stored.planes_in_hand(files / "data")))
    assert np.array_equal(planes.reshape(len(scans), -1), reads[(scans - 1) % len(reads)])


def test_the_interrupted_sequence_is_reported(successor, files):
    (job,) = ended_jobs(successor, "array1", 1)
    assert job["result"] == "partial"
    assert job["cause"] in ("restart", "pixelyard was not running")
    assert job["frames_written"] == stored.planes_in_hand(files / "data")
    assert job["files"] == [str(path) for path in (successor.data / "stream").iterdir()]


def test_a_dataset_takes_the_other_channel_only_of_its_own_moment(successor, files):
    options = f"{stored.SMALL_EXPOSURE} -decode off -destination data -sequence night"
    successor.expose(options, "Acquire2")
    path, later = sorted(successor.data.glob("dhs/*.fits"))
    original = files / "data" / "dhs" / path.name
    assert path.read_bytes() == original.read_bytes()
    red = read(path, ("SCI", 1))[1]
    blue = read(later, ("SCI", 2))[0].astype("f4")
    assert internals.add_to_dhs(path.parent, "night", 2, blue, red) == path
    for extension in (("SCI", 1), ("MAP", 1)):
        then, then_header = read(original, extension)
        now, now_header = read(path, extension)
        assert np.array_equal(then, now)
        then_header.remove("CHECKSUM")
        assert list(differences(dict(then_header), dict(now_header))) == []
    assert read(path, ("SCI", 2))[0].size == then.size


def test_an_image_serves_as_a_dark(successor):
    options = f"{stored.SMALL_EXPOSURE} -decode on -destination {{fitsfile new/image}}"
    (path,) = successor.expose(f"{options} -dark fits/image0001.fits", "Acquire2")
    successor.send("Acquire2 configure -dark none")
    image, header = read(path)
    reads = aladdin.reads()
    dark = read(successor.data / "fits" / "image0001.fits")[0]
    expected = reads[(header["SCANSEQ"] - 1) % len(reads)] - dark
    assert np.array_equal(image[:16, :8], expected[:16, :8])


def test_a_map_file_is_taken(successor):
    successor.send(f"Acquire2 configure {stored.SMALL_EXPOSURE}")
    successor.send("FF2 configure -map fits/map.fits")
    assert successor.send("FF2 cget -map") == "custom"
    successor.send("FF2 configure -map default")


def test_a_cube_is_replayed(successor, files):
    (path,) = successor.expose("-mode stream -ndr 2 -convert NONE", "Acquire3")
    assert np.array_equal(read(path)[0], read(files / "data" / "fits" / "cube0001.fits")[0])
