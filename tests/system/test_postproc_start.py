"""What postproc loads, and that its files do not depend on that."""

import gzip
import os
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from pixelyard.drivers.formats.argus import raw_file
from pixelyard.imaging.camera import product_kernels
from pixelyard.imaging.camera.product_kinds import ALL_KINDS
from pixelyard.tools.offline.clips.options import ReprocessOptions
from pixelyard.tools.offline.clips.read_ahead import one_ahead
from pixelyard.tools.offline.clips.reprocess import process
from support import PIXELYARD
from support.cameras import write_raw


def files_in(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


def test_short_recordings_give_the_kernels_files_without_numba(tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    forms = [
        ((400, 700), np.uint8, "RGGB"),  # large enough for two threads
        ((48, 64), np.uint16, "GBRG"),
        ((48, 64), np.uint8, "YYYY"),
        ((48, 64, 3), np.uint8, "YYYY"),
        ((48, 64, 3), np.uint16, "YYYY"),
    ]
    paths = []
    for camera, (shape, dtype, order) in enumerate(forms):
        frames = random.integers(0, np.iinfo(dtype).max + 1, (11, *shape), dtype)
        path = write_raw(tmp_path / f"{camera}.raw", frames, cameraNumber=camera, rawOrder=order)
        paths.append(path)
    paths[2].write_bytes(gzip.compress(paths[2].read_bytes()))
    plain, compiled = tmp_path / "plain", tmp_path / "compiled"
    plain.mkdir()
    compiled.mkdir()

    command = [PIXELYARD, "postproc", "-p", "-Pstvbdr", *paths]
    environment = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}
    said = subprocess.run(command, cwd=plain, env=environment, capture_output=True, text=True)
    assert said.returncode == 0, said.stderr
    loaded = {line.rpartition("|")[2].strip() for line in said.stderr.splitlines()}
    assert "cv2" in loaded
    assert not loaded & {"numba", "scipy", "av", "tqdm", "pixelyard.protocol.config.system"}

    assert product_kernels.__name__ in sys.modules  # so this process uses them
    monkeypatch.setattr(raw_file, "_WINDOW_FRAMES", 4)
    options = ReprocessOptions(str(compiled), ALL_KINDS, True, 80, False, None, None, False)
    for path in paths:
        assert not process((path,), options, threads=2).error
    assert len(files_in(plain)) == len(forms) * len(ALL_KINDS)
    assert files_in(plain) == files_in(compiled)


def test_reading_ahead_keeps_the_order_of_items_and_errors():
    def items():
        yield from (1, 2)
        raise OSError("bad disk")

    ahead = one_ahead(items())
    assert [next(ahead), next(ahead)] == [1, 2]
    with pytest.raises(OSError, match="bad disk"):
        next(ahead)


def test_reading_ahead_goes_only_one_further():
    items = iter(range(9))
    with closing(one_ahead(items)) as ahead:
        assert next(ahead) == 0
    assert next(items) == 2
