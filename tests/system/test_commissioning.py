"""`characterise`, `combine` and `measure`, against made-up data, ccdproc and photutils."""

import csv
import json
import os
import shutil
import subprocess
import sys

import ccdproc
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.stats import mad_std
from photutils.aperture import CircularAperture, aperture_photometry

import pixelyard
from pixelyard.drivers.controllers.simulated_sky import View, light_e_per_s
from pixelyard.protocol.array.detector import Detector
from pixelyard.protocol.errors import CommandError
from support import PIXELYARD, ROOT, Rig, blocks, cli
from support.arrays import read, verify
from support.bench_ramps import INTERVAL_S, MadeUpDetector
from support.cluster import dask_cluster


def characterised(words, output, *more):
    said = cli("characterise", *words, "-o", output, "--json", *more)
    assert said.returncode == 0, said.stderr
    return json.loads(said.stdout)


def test_a_detector_made_with_numpy(tmp_path):
    detector = MadeUpDetector(loss_scatter=0.1)
    found = characterised(detector.write(tmp_path, flicker=0.001), tmp_path / "out")
    gains = [each["value"] for each in found["output_gains"]]
    np.testing.assert_allclose(gains, detector.gains, rtol=0.02)
    truths = {"gain_e_per_adu": 2.3, "read_noise_e": 18, "coupling_in_row_percent": 1.5}
    for key, truth in truths.items():
        assert abs(found[key] - truth) < 4 * found["errors"][key] < 0.2 * truth
    assert found["fowler_noise_e"][2]["value"] == pytest.approx(9, rel=0.03)
    reasons = fits.getdata(tmp_path / "out/bad_pixels.fits")
    for bit, places in enumerate(detector.planted.values()):
        assert (reasons.flat[places] & 1 << bit).all()
    assert np.count_nonzero(reasons[detector.is_good]) <= 3
    verify(*tmp_path.glob("out/*.fits"))
    for share in (0.2, 0.9):
        light, name = share * 100_000 / (30 * INTERVAL_S), tmp_path / f"{share}.fits"
        fits.writeto(name, detector.reads(light))
        flags = "--mode", "ramp", "--interval", INTERVAL_S, "--config", "out/detector.toml"
        assert cli("reduce", name, *flags, cwd=tmp_path).stderr == ""
        ratio = read(tmp_path / f"{share}_ramp.fits")[0] / detector.true_rate(light)
        assert abs(np.nanmedian(ratio) - 1) < 0.005 and np.nanstd(ratio) < 0.009


def test_data_that_cannot_support_a_figure(tmp_path):
    words = MadeUpDetector(32).write(tmp_path, ramps=2, light=4, count=12)
    found = characterised(words, tmp_path / "out")
    assert (found["gain_e_per_adu"], found["well_e"], found["errors"]["bias_adu"]) == (None,) * 3
    assert len(found["notes"]) >= 3 and found["read_noise_adu"] == pytest.approx(7.85, rel=0.05)
    assert "gain" not in (tmp_path / "out/detector.toml").read_text()
    swapped = ["--darks", *words[4:6], "--flats", *words[1:3], *words[6:]]
    for given, cause in ((swapped, "swapped"), (words[:6], "--interval"), (words * 2, "twice")):
        assert cause in cli("characterise", *given, "-o", tmp_path / "no").stderr
        assert not (tmp_path / "no").exists()
    assert "never overwritten" in cli("characterise", *words, "-o", tmp_path / "out").stderr


@pytest.mark.long
def test_falling_counts_and_a_cluster_change_nothing(tmp_path):
    words = MadeUpDetector(64).write(tmp_path, ramps=3)
    here = characterised(words, tmp_path / "here")
    for path in tmp_path.glob("*.fits"):
        fits.writeto(path, 65535 - fits.getdata(path), overwrite=True)
    assert 'counts = "fall"' in cli("characterise", *words, "-o", tmp_path / "no").stderr
    words[-1].write_text(words[-1].read_text().replace("}", ", counts = 'fall'}"))
    with dask_cluster(tmp_path.parent, workers=1) as (scheduler, _):
        there = characterised(words, tmp_path / "there", "--scheduler", scheduler)
    for key in ("gain_e_per_adu", "read_noise_e", "well_e", "bad_pixels"):
        assert there[key] == pytest.approx(here[key], rel=1e-3)


def write_frames(directory, frames, **items):
    paths = [directory / f"{number}.fits" for number in range(len(frames))]
    for path, frame in zip(paths, frames, strict=True):
        header = fits.Header({"BUNIT": "adu", "EXPTIME": 10} | items)
        fits.writeto(path, frame.astype(np.float32), header, overwrite=True)
    return paths


@pytest.mark.parametrize("kind", ["dark", "flat"])
def test_a_master_agrees_with_ccdproc(tmp_path, kind):
    random = np.random.default_rng(0)
    lamps = np.linspace(0.9, 1.1, 15) if kind == "flat" else np.ones(15)
    frames = random.normal(lamps[:, None, None] * random.normal(1000, 50, (40, 60)), 5)
    frames[3, 10, 10] += 900
    frames[:, 5, 5], frames[2, 6, 6] = np.nan, np.nan
    paths = write_frames(tmp_path, frames, IMAGETYP=f"{kind} frame")
    assert cli("combine", *paths, "-o", tmp_path / "m.fits").returncode == 0
    verify(tmp_path / "m.fits")
    pairs = zip(frames, lamps, strict=True)
    combiner = ccdproc.Combiner(
        [CCDData(f / lamp, unit="adu", mask=np.isnan(f)) for f, lamp in pairs]
    )
    combiner.sigma_clipping(5, 5, func="median", dev_func=mad_std)
    theirs, ours = combiner.average_combine(), CCDData.read(tmp_path / "m.fits")
    differences = abs(ours.data - theirs.data)
    assert np.nanmean(differences < 0.1) > 0.95 and differences[10, 10] < 0.1
    assert np.nanmean(read(tmp_path / "m.fits", "VAR")[0]) == pytest.approx(25 / 15, rel=0.06)
    flags = read(tmp_path / "m.fits", "DQ")[0]
    assert (flags[10, 10], flags[5, 5], flags[6, 6], np.count_nonzero(flags)) == (2, 4, 8, 3)
    assert ours.mask.sum() == 1


@pytest.mark.parametrize(
    ("change", "items", "cause"),
    [
        (lambda frame: frame[1:], {}, "size: 20x19, not 20x20"),
        (lambda frame: frame, {"EXPTIME": 20}, "exposure time: 20 s, not 10 s"),
        (lambda frame: frame, {"GAIN": 2}, "gain: 2"),
        (lambda frame: frame, {"BUNIT": "adu/s"}, "unit"),
        (lambda frame: frame, {"OBSTYPE": "FLAT"}, "type: flat, not none"),
        (lambda frame: frame + 100, {}, "100% of its pixels"),
    ],
)
def test_a_frame_that_does_not_belong_is_named(tmp_path, change, items, cause):
    frames = np.random.default_rng(0).normal(100, 5, (5, 20, 20))
    (odd,) = write_frames(tmp_path, [change(frames[0])], **items)
    paths = [odd.rename(tmp_path / "odd.fits"), *write_frames(tmp_path, frames[1:])]
    said = cli("combine", *reversed(paths), "-o", tmp_path / "m.fits")
    assert "odd.fits" in said.stderr and cause in said.stderr
    assert not (tmp_path / "m.fits").exists()


@pytest.mark.long
def test_the_guide(tmp_path):
    take, measure, add_keys, last = blocks("guides/commissioning.md", "sh")
    (toml,), (script,) = (blocks("guides/commissioning.md", kind) for kind in ("toml", "python"))
    lab = Rig(tmp_path, toml)
    lab.env |= {"PIXELYARD_NAME": lab.name, "PATH": f"{os.path.dirname(PIXELYARD)}:{os.defpath}"}

    def run(*command):
        said = subprocess.run(command, capture_output=True, text=True, env=lab.env, cwd=tmp_path)
        assert said.returncode == 0, said.stderr
        return said.stdout

    (tmp_path / "bench.toml").write_text(toml)
    lab.start()
    try:
        shutil.copy(ROOT / "etc/macros/characterise.tcl", lab.data)
        settings = lab.send("Acquire1 cget")
        run("sh", "-ec", take)
        assert lab.send("Acquire1 cget") == settings
        lab.stop()
        lines = run("sh", "-ec", measure + add_keys).splitlines()
        gain, noise_e = (float(line.split(": ")[1].split()[0]) for line in lines[:2])
        assert (gain, noise_e) == pytest.approx((2.4, 17), rel=0.02)
        lab.command = [PIXELYARD, "run", "detector/detector.toml"]
        lab.start()
        assert run(sys.executable, "-c", script).count("FWHM 4.") == 3
        assert "FWHM 4." in run("sh", "-ec", last)
        log = list(csv.DictReader(run(PIXELYARD, "history", "--csv").splitlines()))
    finally:
        assert lab.stop() == 0
    assert [row["type"] for row in log] == ["dark"] * 9 + ["flat"] * 9 + ["object"] * 2
    assert [log[-1][key] for key in ("object", "mode", "exposure_s")] == ["cluster", "RAMP", "4.75"]

    # A normalised flat leaves the response of the median pixel, which the sky shows.
    pulls = []
    for offset, row in zip((0, 20), log[-2:], strict=True):
        light = light_e_per_s(Detector("plain", 192, 192), 1, View("stars", offset)) - 300
        adu_per_e = np.nanmedian(read(row["file"])[0] / (light + 300))
        assert adu_per_e == pytest.approx(0.95 / 2.4, rel=0.02)
        inner = light[1:-1, 1:-1]
        around = np.max([light[2:, 1:-1], light[:-2, 1:-1], light[1:-1, 2:], light[1:-1, :-2]], 0)
        for y, x in np.argwhere((inner > around) & (inner > 120)) + 1:
            try:
                star = pixelyard.measure(row["file"], x, y)
            except CommandError:  # a faint one in the cluster's crowd
                continue
            if not star.warnings:
                aperture = CircularAperture((star.x, star.y), star.aperture)
                truth = adu_per_e * aperture_photometry(light, aperture)["aperture_sum"][0]
                pulls.append((star.flux - truth) / star.flux_error)
    assert len(pulls) > 8 and np.abs(pulls).max() < 4 and 0.5 < np.std(pulls) < 1.5, pulls
