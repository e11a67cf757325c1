"""Detectors, corrections and discarded reads, through the running tree."""

from functools import cache

import numpy as np
import pytest
from astropy.io import fits

import pixelyard
from support import Rig, cli, until
from support.arrays import DEFAULTS, assert_close, fowler, read, scans, verify

SMALL_H2RG = 'detector = {like = "h2rg", width = 256, height = 128, outputs = 4}\n'
SIM = f'driver = "sim"\npaced = false\nscene = "flat"\n{SMALL_H2RG}'
RAMP = "-mode ramp -ndr 8 -integrate 3500"
BY_ROW = "reference = true\nreference_smoothing_rows = 1"  # the simulator's rows drift apart
INSIDE = np.s_[4:-4, 4:-4]


def table(keys, number=1):
    return f"[[array]]\nnumber = {number}\n{keys}\n"


@pytest.fixture(scope="module")
def expose_sim(tmp_path_factory):
    """The same photons and noise every time, since each run starts from the same seed."""

    @cache
    def expose(keys, options):
        lab = Rig(tmp_path_factory.mktemp("sim"), table(SIM + keys)).start()
        try:
            image, header = read(*lab.expose(options))
        finally:
            lab.stop()
        return image[INSIDE], header

    return expose


@pytest.mark.parametrize(
    ("defect", "correction", "options", "item"),
    [
        ("drift_adu = 300", BY_ROW, "", "REFCORR"),
        ("nonlinearity_per_adu = 3e-6", "bias_adu = 1500\nlinearity = [0, 1, 3e-6]", "", "LINCORR"),
        ("first_read_adu = 400", "", "-discard 1", "DISCARD"),
    ],
)
@pytest.mark.long
def test_each_correction_removes_its_defect(expose_sim, defect, correction, options, item):
    def error_adu(keys, options):
        sampling = f"-ndr 2 -integrate 3000 {options}"
        spoilt, header = expose_sim(f"defects = {{{defect}}}\n{keys}", sampling)
        sound, _ = expose_sim(BY_ROW if item == "REFCORR" and keys else "", sampling)
        return np.sqrt(np.mean((spoilt - sound) ** 2)), item in header

    before, is_named_before = error_adu("", "")
    after, is_named_after = error_adu(correction, options)
    assert after < 0.02 * before
    assert before > 150
    assert (is_named_before, is_named_after) == (False, True)


def test_falling_counts_give_the_same_image(rig, tmp_path, expose_sim):
    rising, _ = expose_sim("", RAMP)
    lab = rig(table(SIM.replace("outputs = 4", 'outputs = 4, counts = "fall"')))
    slope, raw = lab.expose(f"{RAMP} -keepraw 1")
    assert (np.diff(read(raw)[0][:, 50, 50].astype(int)) < 0).all()
    np.testing.assert_allclose(read(slope)[0][INSIDE], rising, rtol=1e-4)


def test_maps_and_a_mask(rig, tmp_path):
    halves = np.ones((128, 256), np.float32)
    halves[:, 128:] = 2
    mask = np.zeros((128, 256), np.uint8)
    mask[10, 20] = 1
    maps = {"gain": 2 * halves, "noise": 15 * halves, "full": 120_000 / halves**3, "mask": mask}
    for name, values in maps.items():
        fits.writeto(tmp_path / f"{name}.fits", values)
    keys = 'gain_e_per_adu = "gain.fits"\nread_noise_e = "noise.fits"\n'
    lab = rig(table(SIM + keys + 'saturation_adu = "full.fits"\nbad_pixels = "mask.fits"'))
    first, second = lab.expose(f"{RAMP} -exposures 2")
    (slope, header), variance, quality = read(first), read(first, "VAR")[0], read(first, "DQ")[0]
    assert (header["GAINFILE"], header["MASKCORR"]) == ("gain.fits", "mask.fits")
    assert np.argwhere(np.isnan(slope)).tolist() == [[10, 20]]
    left, right = np.s_[20:-4, 4:128], np.s_[20:-4, 128:-4]
    assert (np.mean(quality[left] & 1), np.mean(quality[right] & 1)) == (0, pytest.approx(1, 0.01))
    errors = (slope - read(second)[0]) / np.sqrt(2 * variance)
    assert [errors[left].std(), errors[right].std()] == pytest.approx([1, 1], rel=0.05)
    verify(first)


@pytest.mark.long
def test_the_largest_plain_detector(rig):
    lab = rig(table('driver = "sim"\npaced = false\ndetector = {width = 4096, height = 4096}'))
    image, header = read(*lab.expose("-integrate 2000"))
    assert (image.shape, header["DETECTOR"]) == ((4096, 4096), "plain")
    assert np.median(image) == pytest.approx(2 * 300 / 2, rel=0.1)


@pytest.fixture(scope="module")
def reads():
    return np.random.default_rng(8).integers(-30_000, 30_000, (11, 30, 50), np.int16)


@pytest.fixture(scope="module")
def replaying(tmp_path_factory, reads):
    directory = tmp_path_factory.mktemp("replay")
    fits.writeto(directory / "reads.fits", reads)
    rig = Rig(directory, table('driver = "replay"\nsource = "reads.fits"\npaced = false')).start()
    yield rig
    assert rig.stop() == 0


@pytest.fixture
def lab(replaying):
    replaying.send(f"Acquire1 configure {DEFAULTS} -discard 0")
    return replaying


@pytest.mark.parametrize("mode", ["arc_s", "arc_d", "stream", "ramp"])
def test_discarded_reads_are_taken_and_not_used(lab, reads, mode):
    keepraw = int(mode != "stream")
    paths = lab.expose(f"-mode {mode} -ndr 2 -coadds 2 -discard 3 -keepraw {keepraw}")
    image, header = read(paths[0])
    per_coadd = 3 + (4 if mode == "arc_d" else 2)
    header["SCANSEQ"] -= 3
    taken = scans(reads, header, 2 * per_coadd)
    kept = taken.reshape(2, per_coadd, 30, 50)[:, 3:].reshape(-1, 30, 50)
    if mode == "arc_s":
        assert_close(image, kept.sum(axis=0) / 2)
    elif mode == "arc_d":
        assert_close(image, fowler(kept, 2))
    elif mode == "stream":
        assert_close(image, kept)
    else:  # the reads are noise, so of two differences the steeper is taken for a jump
        is_jump = read(paths[0], "DQ")[0] == 2
        assert_close(image[is_jump], np.minimum(kept[1] - kept[0], kept[3] - kept[2])[is_jump] / 2)
    if keepraw:
        assert (read(paths[1])[0] == taken).all()


def test_a_subarray_of_a_plain_detector(lab, reads):
    image, header = read(*lab.expose("-subarray {3 5 7 1}"))
    expected = np.zeros((30, 50))
    expected[5, 3:10] = fowler(scans(reads, header, 2), 1)[5, 3:10]
    assert_close(image, expected)
    assert "reaches past 50x30" in lab.refusal("Acquire1 configure -subarray {45 0 8 16}")


@pytest.fixture(scope="module")
def correcting(tmp_path_factory):
    keys = SIM + "reference = true\nlinearity = [0, 1, 1e-6]"
    rig = Rig(tmp_path_factory.mktemp("correcting"), table(keys)).start()
    yield rig
    assert rig.stop() == 0


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        ("arc_s", "-ndr 3 -coadds 2"),
        ("arc_d", "-ndr 3 -coadds 2 -discard 1"),
        ("arc_d", "-ndr 2 -subarray {{0 0 256 8} {0 120 256 8}}"),
        ("ramp", "-ndr 6 -coadds 2 -discard 2"),
    ],
)
@pytest.mark.long
def test_reduce_gives_the_live_result_from_the_raw_file(correcting, mode, options):
    lab = correcting
    lab.send(f"Acquire1 configure {DEFAULTS} -discard 0")
    paths = lab.expose(f"-mode {mode} {options} -integrate 1000 -keepraw 1 -exposures 3")
    raws = [path for path in paths if path.name.endswith("_raw.fits")]
    said = cli("reduce", *raws, "--mode", mode, "--config", lab.config, "-o", lab.directory)
    assert (said.returncode, said.stderr, len(raws)) == (0, "", 3)
    for raw in raws:
        live = raw.with_name(raw.name.replace("_raw", ""))
        again = lab.directory / raw.name.replace("raw", mode)
        for extension in (0, "VAR", "DQ") if mode == "ramp" else (0,):
            assert (read(again, extension)[0] == read(live, extension)[0]).all()
        for key in ("EXPTIME", "REFCORR", "LINCORR", "NDR", "CO_ADDS", "BUNIT"):
            assert read(again)[1][key] == read(live)[1][key], key
        verify(again)


def test_an_abort_keeps_every_ramp_that_was_finished(rig):
    lab = rig(table('driver = "sim"\nread_ms = 5\n' + SMALL_H2RG))
    lab.script("Acquire1 configure -mode ramp -ndr 10 -integrate 45 -exposures 9999; Acquire1 go")
    until(lambda: len(list(lab.data.glob("*.fits"))) > 3)
    lab.script("Acquire1 abort; SM RECOVER")
    headers = [read(path)[1] for path in sorted(lab.data.glob("*.fits"))]
    assert [header["CYCLE"] for header in headers] == list(range(1, len(headers) + 1))
    assert read(*lab.expose("-exposures 1"))[1]["NDR"] == 10


PLUG_IN = """
import pathlib, time
import numpy as np
from pixelyard.drivers.plugins import ReadFormat

class Controller:
    def __init__(self, setup):
        self.broken = pathlib.Path(setup.parameters["flag"])
        self.reads = 0
    def open(self):
        return ReadFormat(8, 4, "float32")
    def reset(self):
        pass
    def read(self):
        if self.broken.exists():
            {fault}
        self.reads += 1
        return np.arange(32, dtype=np.float32).reshape(4, 8) * self.reads / 4
"""


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("raise OSError('cable out')", "read: OSError: cable out"),
        ("return np.zeros((8, 4), 'f4')", "the shape (8, 4)"),
        ("return [1]", "not a NumPy array"),
        ("time.sleep(999)", "has hung"),
    ],
)
def test_a_failing_plug_in_is_an_error_that_recover_mends(rig, tmp_path, fault, cause):
    (tmp_path / "bench.py").write_text(PLUG_IN.format(fault=fault))
    keys = f'driver = "bench.py"\nread_ms = 1\ntimeout_s = 2\nparameters.flag = "{tmp_path}/broken"'
    lab = rig(table(keys))
    (tmp_path / "broken").touch()
    lab.script("Acquire1 configure -integrate 10; Acquire1 go")
    assert cause in lab.until_error()
    (tmp_path / "broken").unlink()
    lab.until_restarted("array1", 1)
    lab.send("SM RECOVER")
    assert_close(read(*lab.expose())[0], np.arange(32).reshape(4, 8) / 4)


@pytest.mark.long
def test_a_controller_from_an_entry_point(rig, tmp_path):
    site = tmp_path / "site"
    (site / "bench-1.dist-info").mkdir(parents=True)
    (site / "bench-1.dist-info/METADATA").write_text("Name: bench\nVersion: 1\n")
    entry = "[pixelyard.controllers]\nbench = bench:Controller\n"
    (site / "bench-1.dist-info/entry_points.txt").write_text(entry)
    (site / "bench.py").write_text(PLUG_IN.format(fault="pass"))
    keys = 'driver = "bench"\nread_ms = 1\nparameters.flag = "none"'
    lab = rig(table(keys), env={"PYTHONPATH": str(site)})
    assert_close(read(*lab.expose("-integrate 10"))[0], np.arange(32).reshape(4, 8) / 4)
    assert "controller     bench      ready" in cli("drivers", env=lab.env).stdout


def test_an_array_of_any_size_feeds_a_camera(rig, tmp_path):
    reads = np.random.default_rng(1).integers(0, 65536, (4, 30, 50), np.uint16)
    fits.writeto(tmp_path / "reads.fits", reads)
    camera = '[[camera]]\nnumber = 1\ndriver = "array"\nsource = "array1"'
    lab = rig(table('driver = "replay"\nsource = "reads.fits"') + camera)
    collecting = lab.collect("a.raw 4 0 0 0")
    lab.expose("-ndr 2")
    collecting.wait()
    assert (pixelyard.open_raw(lab.data / "a.raw").frames == reads).all()
