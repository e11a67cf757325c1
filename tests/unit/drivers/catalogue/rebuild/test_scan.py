import gzip
import json

import numpy as np
import pytest
from astropy.io import fits

from pixelyard.drivers.archive.territory import Territory
from pixelyard.drivers.catalogue.rebuild import walk
from pixelyard.drivers.catalogue.rebuild.scan import batches, find_jobs
from pixelyard.drivers.catalogue.rebuild.scan_process import ScanOrder
from pixelyard.drivers.storage.access import state_dir
from pixelyard.protocol.archive.config import UploadConfig
from pixelyard.protocol.camera.names import argus_name
from pixelyard.protocol.config.system import ArrayConfig, CameraConfig, Config, ControlConfig
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from support.cameras import clip, write_raw

EPOCH = 1_728_000_000


@pytest.fixture
def config(tmp_path):
    (tmp_path / "data").mkdir()
    camera, array = CameraConfig(number=1, driver="sim"), ArrayConfig(number=1, driver="sim")
    return Config(name="lab", data_dir=str(tmp_path / "data"), camera=(camera,), array=(array,))


@pytest.fixture
def data(config, tmp_path):
    return tmp_path / "data"


def found(config, **order):
    jobs = [
        entry.job
        for batch in batches(find_jobs(ScanOrder(config, **order)))
        for entry in batch.entries
    ]
    return sorted(jobs, key=lambda job: job.due_s)


def raw(path, after_s=0, camera=1):
    write_raw(path, clip(4), cameraNumber=camera, begin=EPOCH + after_s, frameCount=4)
    return path


def gaps(path, name, written, cause, kind=None, **more):
    gap = {"index": 0, "count": 9 - written, "first_time_s": EPOCH - 50.0, "cause": cause}
    gap |= {"kind": kind} if kind else {}
    path.write_text(json.dumps({"name": name, "due": 9, "written": written, "gaps": [gap]} | more))


def image(path, second, **cards):
    header = {"ORIGIN": "pixelyard 0.1", "DETECT": "Array1", "CBMODE": "ARC_D", "CYCLES": 2}
    header |= {"DATE-OBS": f"2024-10-04T00:00:{second:02d}.000000"} | cards
    path.parent.mkdir(exist_ok=True)
    fits.writeto(path, np.zeros((2, 2), "f4"), fits.Header(header))


def test_a_camera_that_has_left_the_configuration_still_owns_its_files(config, data):
    raw(data / "ours.raw", camera=2), raw(data / "another system's.raw", camera=3)
    state_dir(config, "camera2").mkdir(parents=True)
    assert [job.files for job in found(config)] == [[str(data / "ours.raw")]]


def test_raw_files_of_any_name_zipped_or_cut_short(config, data):
    raw(data / "no suffix"), raw(data / "other.raw", camera=2), raw(data / ".id.part")
    (data / "b.raw.gz").write_bytes(gzip.compress(raw(data / "b.raw", 1).read_bytes()))
    (data / "b.raw").unlink()
    (data / "c.raw").write_bytes(raw(data / "c.raw", 2).read_bytes()[:-10])
    (data / "junk.raw").write_bytes(b"AIII rawfile 2.0\n\xff")
    (data / "junk.gaps.json").write_text("[")
    summary = [(job.result, job.frames_written, job.due_s - EPOCH) for job in found(config)]
    assert summary == [("complete", 4, 0), ("complete", 4, 1), ("partial", 3, 2)]


def test_gaps_belong_only_to_the_data_that_they_describe(config, data):
    raw(data / "a.raw")
    gaps(data / "a.raw.gaps.json", "a.raw", 0, "restart: process killed")
    new = {"job": "abc", "camera": 1, "due_s": EPOCH + 0.5}
    gaps(data / "a.raw.77.gaps.json", "a.raw", 4, "no room", "disk full", **new)
    missed, partial = found(config)
    assert (missed.result, missed.cause) == ("missed", Cause(CauseKind.RESTART, "process killed"))
    assert (partial.id, partial.cause.kind, len(partial.files)) == ("abc", CauseKind.DISK_FULL, 2)


@pytest.mark.parametrize("site", [None, "duck"])
def test_products_are_gathered_into_sets(config, data, site):
    for epoch in (EPOCH, EPOCH + 2):
        for offset, kind in enumerate(("snap", "timex", "var")):
            (data / argus_name(epoch + offset, 1, f"{kind}.jpg", site)).touch()
    name = argus_name(EPOCH + 2, 1, "products", site)
    gaps(data / f"{name}.gaps.json", name, 5, "the products destination fell behind")
    whole, partial = found(config)
    assert (whole.result, len(whole.files), len(partial.files)) == ("complete", 3, 4)
    assert partial.cause == Cause(CauseKind.FELL_BEHIND, "products")


def test_images_are_gathered_into_sequences(config, data):
    image(data / "a1.fits", 1, CYCLE=1), image(data / "a1_raw.fits", 1)
    image(data / "rescued/a2.fits", 2, CYCLE=2), image(data / "b1.fits", 3, CYCLE=1)
    image(data / "cube.fits", 4, CBMODE="STREAM", CUTSHORT=True)
    image(data / "macro.fits", 5, CBMODE="MACRO", CYCLES=1)
    image(data / "theirs.fits", 6, ORIGIN="STScI"), image(data / "2.fits", 7, DETECT="Array2")
    assert [(job.kind, job.result, len(job.files)) for job in found(config)] == [
        ("sequence", "complete", 3),
        ("sequence", "partial", 1),
        ("sequence", "partial", 1),
        ("script", "complete", 1),
    ]


def test_listed_directories_are_searched_and_links_are_not(config, data, tmp_path):
    for name in ("listed", "linked"):
        (tmp_path / name).mkdir()
        raw(tmp_path / name / "a.raw")
    (data / "link").symlink_to(tmp_path / "linked")
    state_dir(config, "camera1").mkdir(parents=True)
    state_dir(config, "camera1", "directories").write_text(f'"{tmp_path}/listed"\n"torn')
    assert [job.files for job in found(config)] == [[f"{tmp_path}/listed/a.raw"]]
    assert found(config, finished=[f"{tmp_path}/listed"]) == []


def test_a_tree_of_other_things_is_given_up(config, data, monkeypatch):
    monkeypatch.setattr(walk, "MAX_BARREN_ENTRIES", 3)
    (data / "a/b/c/d/e").mkdir(parents=True)
    raw(data / "a/b/c/d/e/deep.raw")
    assert found(config) == []


def test_an_archive_among_our_directories_is_not_searched(tmp_path):
    data = tmp_path / "data"
    for folder in ("ours", "served/.pixelyard-partial", "served/day", ".pixelyard-partial/us"):
        (data / folder).mkdir(parents=True)
    (tmp_path / "disk/named/day").mkdir(parents=True)
    config = Config(
        data_dir=str(data),
        control=ControlConfig(7700, directories=(str(tmp_path / "disk"),)),
        upload=(UploadConfig(str(tmp_path / "disk/named")),),
    )
    searched = walk.walk(walk.roots(config), Territory(config).holds_only_copies)
    assert {folder.name for folder, _ in searched} == {"data", "ours", "disk"}


def test_a_stacks_placement_is_one_of_its_files(config, data):
    stack = data / f"{EPOCH}.c1.stack.ras"
    paths = [f"{stack}.gz", f"{stack}.xyz.json"]
    for path in paths:
        open(path, "w").close()
    assert [job.files for job in found(config)] == [paths]
