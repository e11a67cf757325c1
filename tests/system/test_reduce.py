"""`pixelyard reduce`, on files as other instruments write them."""

import numpy as np
import pytest
from astropy.io import fits

from support import Terminal, cli, shared
from support.arrays import assert_close, fowler, read, verify
from support.cluster import dask_cluster

RATE = np.arange(600.0).reshape(20, 30) - 100
READS = np.array([1000 + RATE * second for second in range(1, 7)], np.int16)
FIGURES = ["--gain", 2, "--read-noise", 15]


def reduced(directory, *words):
    said = cli("reduce", *words, "-o", "out.fits", cwd=directory)
    assert (said.returncode, said.stdout) == (0, "wrote out.fits\n"), said.stderr
    verify(directory / "out.fits")
    return read(directory / "out.fits")


def write_cube(directory):
    fits.writeto(directory / "a.fits", READS)
    with open(directory / "a.fits", "ab") as file:
        file.write(b"stray bytes")
    return ["a.fits", "--interval", 1]


def write_integrations(directory):
    fits.writeto(directory / "a.fits", np.stack([READS, READS + 7]), fits.Header({"TGROUP": 1.0}))
    return ["a.fits"]


def write_rates_last_first(directory):
    hdus = [fits.PrimaryHDU()]
    for second in (4, 2, 1, 0):
        header = fits.Header({"SAMPTIME": float(second), "BUNIT": "COUNTS/S"})
        hdus += [fits.ImageHDU(RATE, header, "SCI"), fits.ImageHDU(RATE * 0, name="ERR")]
    fits.HDUList(hdus).writeto(directory / "a.fits")
    return ["a.fits"]


def write_files(directory):
    (directory / "reads").mkdir()
    names = [f"reads/r{number}.fits" for number in range(7, 13)]
    for name, image in zip(names, READS, strict=True):
        fits.writeto(directory / name, image)
    return [*sorted(names), "--interval", 1]


def write_folder(directory):
    write_files(directory)
    return ["reads", "--interval", 1]


def write_list(directory):
    write_files(directory)
    (directory / "list").write_text("".join(f"reads/r{n}.fits\n" for n in range(7, 13)))
    return ["list", "--interval", 1]


@pytest.mark.parametrize(
    "write",
    [write_cube, write_integrations, write_rates_last_first, write_files, write_folder, write_list],
)
def test_every_form_gives_the_rate(tmp_path, write):
    slope, header = reduced(tmp_path, *write(tmp_path), "--mode", "ramp", *FIGURES)
    np.testing.assert_allclose(slope, RATE, atol=1e-3)
    assert header["BUNIT"] == "adu/s"


def test_fowler_with_corrections_from_flags(tmp_path):
    write_cube(tmp_path)
    flags = ["--bias", 1000, "--linearity", "0,1,1e-5", "--discard", 2]
    image, header = reduced(tmp_path, "a.fits", "--mode", "arc_d", *flags)
    signal = READS[2:] - 1000.0
    np.testing.assert_allclose(image, fowler(signal + 1e-5 * signal**2, 2), atol=1e-3)
    assert (header["NDR"], header["LINCORR"]) == (2, "0 1 1e-05")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--mode ramp", "give --interval"),
        ("--mode arc_d --discard 1", "5 reads do not divide"),
        ("--mode arc_d --ndr 1", "say with --coadds"),
        ("--mode arc_s --coadds 4", "do not divide into 4"),
        ("--mode arc_s --reference", "no reference border"),
        ("--mode arc_s --detector h2rg", "the reads are 30x20"),
        ("--mode arc_s -o a.fits", "never overwritten"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(tmp_path, words, cause):
    write_cube(tmp_path)
    said = cli("reduce", "a.fits", *words.split(), cwd=tmp_path)
    assert (said.returncode, len(said.stderr.splitlines())) == (1, 1), said.stderr
    assert cause in said.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["a.fits"]


@pytest.fixture
def night(tmp_path):
    for number in range(1, 4):
        fits.writeto(tmp_path / f"n{number}.fits", READS * np.int16(number))
    (tmp_path / "n4.fits").write_bytes((tmp_path / "n1.fits").read_bytes()[:5000])
    return sorted(tmp_path.glob("n*.fits"))


def check_night(said, folder):
    assert (said.returncode, said.stdout.count("wrote")) == (1, 3)
    assert "n4.fits: cut short" in said.stderr
    for number in range(1, 4):
        assert_close(read(folder / f"n{number}_arc_d.fits")[0], 3 * number * RATE)


def test_many_inputs_go_on_past_a_bad_one_and_resume(night, tmp_path):
    words = ["reduce", *night, "--mode", "arc_d", "-o", tmp_path / "out"]
    check_night(cli(*words), tmp_path / "out")
    assert cli(*words).stdout.count("skipped") == 3


@pytest.mark.long
def test_many_inputs_on_a_cluster(night, tmp_path):
    with dask_cluster(tmp_path.parent, workers=1) as (scheduler, _):
        names = [path.name for path in night]
        flags = ["--mode", "arc_d", "-o", "out", "--scheduler", scheduler]
        check_night(cli("reduce", *names, *flags, cwd=tmp_path), tmp_path / "out")


def test_a_terminal_gets_a_progress_bar(night, tmp_path):
    with Terminal("reduce", night[0], "--mode", "arc_d", "-o", tmp_path) as terminal:
        terminal.expect(r"%\|")
        terminal.expect("wrote")


def test_hubble_reads_give_the_rate_that_its_pipeline_found(tmp_path):
    (source,) = shared("wfc3").glob("*.fits")
    slope, header = reduced(tmp_path, source, "--mode", "ramp")
    theirs = fits.getdata(source, "SCI")
    y, x = np.unravel_index(theirs.argmax(), theirs.shape)
    star = np.s_[y - 5 : y + 6, x - 5 : x + 6]
    assert slope[star].sum() == pytest.approx(theirs[star].sum(), rel=0.01)
    assert (header["BUNIT"], header["DETECTOR"], header["INSTRUME"]) == ("electron/s", "IR", "WFC3")


@pytest.mark.parametrize(
    ("items", "flags", "times_s", "said"),
    [
        ({"FRMTIME": 0.5}, ["--interval", 2], [2, 4, 6, 8, 10, 12], ""),
        ({"FRMTIME": 0.5}, [], [0, 0.5, 1, 1.5, 2, 2.5], "if frames were dropped"),
        ({"FRMTIME": 1.0, "NREADS": 2, "NDROPS": 3}, [], [0, 1, 5, 6, 10, 11], ""),
        ({"FRMTIME": 0.5, "TGROUP": 2.0}, ["--interval", 9], [0, 2, 4, 6, 8, 10], "is ignored"),
    ],
)
def test_a_frame_time_is_not_believed_over_the_user(tmp_path, items, flags, times_s, said):
    reads = np.array([1000 + RATE * time_s for time_s in times_s], np.float32)
    fits.writeto(tmp_path / "a.fits", reads, fits.Header(items))
    words = ["a.fits", "--mode", "ramp", *FIGURES, *flags, "-o", "out.fits"]
    done = cli("reduce", *words, cwd=tmp_path)
    assert said in done.stderr and bool(said) == bool(done.stderr)
    assert_close(fits.getdata(tmp_path / "out.fits"), RATE)


def test_a_headers_exposure_is_kept(tmp_path):
    fits.writeto(tmp_path / "a.fits", READS, fits.Header({"EXPTIME": 60.0}))
    cli("reduce", "a.fits", "--mode", "arc_d", "-o", "untimed.fits", cwd=tmp_path)
    assert fits.getval(tmp_path / "untimed.fits", "EXPTIME") == 60
    said = cli("reduce", "a.fits", "--mode", "arc_d", "--interval", 1, "-o", "t.fits", cwd=tmp_path)
    header = fits.getheader(tmp_path / "t.fits")
    assert (header["EXPTIME"], header["EXPTIME0"]) == (3, 60)
    assert "EXPTIME0" in said.stderr and "EXPTIME0" in "".join(header["HISTORY"])
