import numpy as np
import pytest

from pixelyard.drivers.formats.fits.fits_cube import CubeFile
from pixelyard.protocol.array.fits_keys import Card
from support.arrays import read, verify


@pytest.mark.parametrize("dtype", ["u1", "<i2", "<u2", "<i4", "<f4", "<f8"])
@pytest.mark.parametrize("items", [1, 99])
def test_a_cube_that_is_taken_over_after_a_crash_has_true_checksums(tmp_path, dtype, items):
    planes = np.random.default_rng(items).uniform(0, 255, (7, 3, 5)).astype(dtype)
    path = tmp_path / "a.part"
    cube = CubeFile(path, (3, 5), dtype, 36)
    for number, plane in enumerate(planes):
        cube.add(plane, (number, 1.7e9, 0, 0.0, 0))
        cube.flush()
    with open(path, "ab") as file:
        file.write(b"a plane that has no time" * 99)
    heir = CubeFile(path, (3, 5), dtype, 36)
    heir.finish([Card(f"K{n}", n) for n in range(items)], [])
    assert (read(path)[0] == planes).all()
    assert list(read(path, "TIMES")[0]["SCAN"]) == list(range(7))
    verify(path)
    for each in (cube, heir):
        each.remove()


@pytest.mark.parametrize("pattern", ["*", "a.part", "a.times.part"])
def test_a_cube_outlives_its_temporary_names(tmp_path, pattern):
    planes = np.random.default_rng(1).integers(1, 999, (6, 3, 5), "<i4")
    cube = CubeFile(tmp_path / "a.part", (3, 5), "<i4", 36)
    for number, plane in enumerate(planes):
        cube.add(plane, (number, 1.7e9, 0, 0.0, 0))
        cube.flush()
        for path in tmp_path.glob(pattern) if number == 2 else ():
            path.unlink()
    cube.finish([], [])
    assert cube.can_finish_in_place() == (pattern == "a.times.part")
    copy = tmp_path / "copy.fits"
    copy.write_bytes(cube.content.read_bytes())
    cube.remove()
    assert (read(copy)[0] == planes).all()
    assert list(read(copy, "TIMES")[0]["SCAN"]) == list(range(6))
    verify(copy)


@pytest.mark.parametrize("seed", range(20))
def test_just_the_planes_that_zeros_have_touched_are_left_out(tmp_path, seed):
    chance = np.random.default_rng(seed)
    planes = chance.integers(1, 256, (9, 3, 5), "u1")
    planes[4] = 0  # so it is not changed, and must be kept
    path = tmp_path / "a.part"
    cube = CubeFile(path, (3, 5), "u1", 36)
    for number, plane in enumerate(planes):
        cube.add(plane, (number, 1.7e9, 0, 0.0, 100 + number))
    cube.flush()
    cube.close()
    zeroed = planes.copy()
    start = chance.integers(15, planes.size)
    zeroed.reshape(-1)[start : start + chance.integers(1, 60)] = 0
    path.write_bytes(path.read_bytes()[: -planes.size] + zeroed.tobytes())
    heir = CubeFile(path, (3, 5), "u1", 36, must_exist=True)
    copy = CubeFile(tmp_path / "b.part", (3, 5), "u1", 36)
    heir.copy_to(copy)
    copy.finish([], [])
    whole = np.flatnonzero((zeroed == planes).all(axis=(1, 2)))
    assert np.array_equal(read(copy.path)[0], planes[whole])
    assert read(copy.path, "TIMES")[0]["NCLIPPED"].tolist() == list(100 + whole)
    for each in (heir, copy):
        each.remove()


def test_a_copy_has_no_hole_when_a_hung_write_goes_on(tmp_path):
    cube, copy = (CubeFile(tmp_path / name, (3, 5), "<i4", 36) for name in ("a.part", "b.part"))

    def add(number):
        cube.add(np.full((3, 5), number, "<i4"), (number, 1.7e9, 0, 0.0, 0))

    def wake(*stored):
        del copy._add_stored
        copy._add_stored(*stored)
        cube.flush()
        add(2)

    add(0)
    cube.flush()
    add(1)
    copy._add_stored = wake
    cube.copy_to(copy)
    copy.finish([], [])
    assert read(copy.path)[0][:, 0, 0].tolist() == [0, 1]
    for each in (cube, copy):
        each.remove()
