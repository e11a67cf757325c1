"""A wave of known period and length, filmed through a distorted lens, comes back from cbathy."""

import os
import subprocess

import av
import cv2
import numpy as np
import pytest
from scipy.io import loadmat

import pixelyard
from support import PIXELYARD, blocks, cli, shaking, toy_site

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


def test_the_drone_guide_gives_the_wave_through_a_shaking_camera(tmp_path):
    toy_site.write_site(tmp_path)
    (tmp_path / "c1.json").rename(tmp_path / "frame1.json")
    random = np.random.default_rng(0)
    with av.open(str(tmp_path / "flight.mp4"), "w") as video:
        video.metadata["creation_time"] = "2023-11-14T22:13:20Z"
        stream = video.add_stream("mpeg4", FPS, width=320, height=240, bit_rate=600_000)
        for number in range(FRAMES):

            def wave(x, y, time_s=number / FPS):
                along_m = x * np.cos(DIRECTION) + y * np.sin(DIRECTION)
                return 128 + 80 * np.cos(2 * np.pi * (along_m / LENGTH_M + time_s / PERIOD_S))

            turn = (random.uniform(-4, 4, 3) + np.array([-number / 10, 0, 0])) * (number > 0)
            video.mux(stream.encode(av.VideoFrame.from_ndarray(shaking.frame(turn, wave), "gray")))
        video.mux(stream.encode())

    def errors_after(site, commands):
        (tmp_path / "site.toml").write_text(site)
        path = {"PATH": f"{os.path.dirname(PIXELYARD)}:{os.defpath}"}
        subprocess.run(["sh", "-ec", commands], cwd=tmp_path, env=os.environ | path, check=True)
        period_s, length_m, _ = measure(loadmat(tmp_path / "bathy.mat"))
        land = cv2.imread(str(next(tmp_path.glob("*.timex.jpg"))), 0)[170:210, 40:280]
        for made in (*tmp_path.glob("17*"), tmp_path / "bathy.mat", *tmp_path.glob("*.plan.*")):
            made.unlink()
        blur = (land - shaking.frame()[170:210, 40:280].astype(float)).std()
        return max(abs(period_s / PERIOD_S - 1), abs(length_m / LENGTH_M - 1)), blur

    (site,), (track, use) = blocks("guides/drone.md", "toml"), blocks("guides/drone.md", "sh")
    error, blur = errors_after(site, track + use)
    assert error < 0.02 and blur < 6
    error, blur = errors_after(site.replace("poses =", "#"), use)
    assert error > 0.02 and blur > 20

    line = "[transect.runup]\nstart = [40, 0]\nend = [60, 0]\nstep = 5\nprofile = [[0, 2], [20, 0]]"
    (tmp_path / "site.toml").write_text(site + line)
    words = "postproc flight.mp4 -c 1 --site site.toml --instrument runup --format nc --colour"
    assert cli(*words.split(), cwd=tmp_path).returncode == 0
    stack = pixelyard.open_stack(next(tmp_path.glob("*.nc")))
    assert stack.xyz[:, 2].tolist() == [2, 1.5, 1, 0.5, 0.5]
    np.testing.assert_allclose([stack.u, stack.v], toy_site.project(1, stack.xyz).T, atol=0.5)
    assert stack.rgb.shape == (FRAMES, 5, 3) and stack.rgb[:, :4].std(axis=0).max() < 6
    assert "poses.csv" in stack.placement.pose
