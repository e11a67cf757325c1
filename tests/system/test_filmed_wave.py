"""A wave of known period and length, filmed through a distorted lens, comes back from cbathy."""

import av
import numpy as np
import pytest
from scipy.io import loadmat

from support import cli, toy_site

pytestmark = pytest.mark.long

PERIOD_S, LENGTH_M, DIRECTION = 8.3, 43.0, 0.2
FPS, FRAMES, LEVEL_M = 2, 128, 2.5


def film(path, camera):
    x, y = toy_site.ground(camera, LEVEL_M)
    along_m = x * np.cos(DIRECTION) + y * np.sin(DIRECTION)
    with av.open(str(path), "w") as video:
        stream = video.add_stream("mpeg4", FPS, width=320, height=240, bit_rate=200_000)
        for number in range(FRAMES):
            phase = 2 * np.pi * (along_m / LENGTH_M + number / FPS / PERIOD_S)
            grey = np.rint(128 + 80 * np.cos(phase)).astype(np.uint8)
            video.mux(stream.encode(av.VideoFrame.from_ndarray(grey, "gray")))
        video.mux(stream.encode())


def measure(found):
    """The period and length of the strongest wave, and the share of pixels' phase that it fits."""
    times_s, xy = found["T"][:, 0], found["XYZ"][:, :2]
    samples = (found["RAW"] - found["RAW"].mean(axis=0)) * np.hanning(len(times_s))[:, None]
    spectra = np.fft.rfft(samples, 4096, axis=0)
    peak = np.abs(spectra).sum(axis=1).argmax()
    period_s = 4096 * np.diff(times_s).mean() / peak
    phases = spectra[peak] / np.abs(spectra[peak])
    k = np.arange(-0.3, 0.3, 0.0004)
    fit = np.abs(
        (np.exp(-1j * np.outer(k, xy[:, 0])) * phases) @ np.exp(-1j * np.outer(xy[:, 1], k))
    )
    best = k[list(np.unravel_index(fit.argmax(), fit.shape))]
    return period_s, 2 * np.pi / np.hypot(*best), fit.max() / len(xy)


def test_two_cameras_videos_give_the_wave_within_two_percent(tmp_path):
    toy_site.write_site(tmp_path, LEVEL_M)
    for camera, stack_format in ((1, "ras"), (2, "nc")):
        film(tmp_path / f"{camera}.mp4", camera)
        words = f"postproc {camera}.mp4 -c {camera} --start 1700000000 --format {stack_format}"
        done = cli(*words.split(), "--site", "site.toml", "--instrument", "bathy", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    stacks = [*tmp_path.glob("*.ras"), *tmp_path.glob("*.nc")]
    done = cli("cbathy", *stacks, "-o", tmp_path / "bathy.mat")
    assert done.returncode == 0, done.stderr
    found = loadmat(tmp_path / "bathy.mat")
    assert set(found["CAM"][:, 0]) == {1, 2}
    period_s, length_m, fit = measure(found)
    assert period_s == pytest.approx(PERIOD_S, rel=0.02)
    assert length_m == pytest.approx(LENGTH_M, rel=0.02)
    assert fit > 0.99
