import subprocess
import sys

PROGRAM = """
import sys, numba, numpy as np
from pixelyard.imaging.camera import products
products.warm("u1")
print("scipy.linalg" in sys.modules)
print(numba.njit(lambda a: a @ a)(np.arange(3.0)))
"""


def test_kernels_load_without_blas_and_a_plug_in_can_still_use_it():
    said = subprocess.check_output([sys.executable, "-P", "-c", PROGRAM], text=True)
    assert said.split() == ["False", "5.0"]
