import numpy as np

from pixelyard.drivers.formats.fits.cube_flags import CubeFlags


def test_the_flags_of_all_planes_outlive_a_crash(tmp_path):
    flags = CubeFlags(tmp_path / "a.part", (3,), is_resumed=False)
    for plane in ([1, 0, 0], [4, 0, 32], [1, 1]):
        flags.add([np.array(plane, np.uint8)])
    assert CubeFlags(tmp_path / "a.part", (3,), is_resumed=True).values.tolist() == [5, 0, 32]


def test_a_resumed_cube_without_them_claims_nothing(tmp_path):
    assert CubeFlags(tmp_path / "a.part", (3,), is_resumed=True).values is None
