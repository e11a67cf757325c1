"""How kernels are loaded. Each test has a new process, in which none is loaded yet."""

import subprocess
import sys

import pytest

PROGRAM = """
import sys, numba, numpy as np
from pixelyard.imaging.camera import products
products.warm("u1")
print("scipy.linalg" in sys.modules)
print(numba.njit(lambda a: a @ a)(np.arange(3.0)))
"""


@pytest.mark.long
def test_kernels_load_without_blas_and_a_plug_in_can_still_use_it():
    said = subprocess.check_output([sys.executable, "-P", "-c", PROGRAM], text=True)
    assert said.split() == ["False", "5.0"]


CAMERA = """
import numba.core.event, sys
from pixelyard.drivers.cameras.simulated.surf import SurfCamera
from pixelyard.imaging.camera import products
from pixelyard.imaging.camera.colour import unpacked
from pixelyard.protocol.config.system import CameraConfig

for pixel_format in sys.argv[1:]:
    camera = SurfCamera(CameraConfig(1, "sim", width=32, height=16, format=pixel_format))
    with numba.core.event.install_recorder("numba:compiler_lock") as opening:
        description = camera.open()
        products.warm(description.dtype)
    with numba.core.event.install_recorder("numba:compiler_lock") as capturing:
        camera.start()
        frame = unpacked(camera.get_frame(5).pixels, description)
        sums = products.ProductSums.starting_with(frame)
        for _ in range(40):
            sums.add(frame)
        sums.product("var")
    print(bool(opening.buffer), bool(capturing.buffer))
"""


@pytest.mark.long
def test_no_kernel_is_loaded_once_a_simulated_camera_has_opened():
    """On a new installation loading is compiling, which outlasts the frames that a camera holds."""
    formats = ["mono8", "rgb16", "mono16", "rgb8", "yuv422", "yuv444"]
    said = subprocess.check_output([sys.executable, "-P", "-c", CAMERA, *formats], text=True)
    at_opening, while_capturing = said.split()[::2], said.split()[1::2]
    assert at_opening[:2] == ["True", "True"]
    assert while_capturing == ["False"] * len(formats)
