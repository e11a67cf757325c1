"""Every form of recorded reads gives the same values, in the same order."""

import bz2
import gzip
import os
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from pixelyard.drivers.formats.reads import names
from pixelyard.drivers.formats.reads.recorded import group_sources, open_reads
from pixelyard.protocol.errors import FormatError
from support import shared

RAMP = np.random.default_rng(5).integers(1, 3000, (4, 6, 10)).cumsum(0).astype(np.uint16)


def image(data=None, name=None, kind=fits.ImageHDU, **items):
    hdu = kind(data)
    if name:
        hdu.header["EXTNAME"] = name
    for key, value in items.items():
        hdu.header[key.replace("_OBS", "-OBS")] = value
    return hdu


def primary(data=None, **items):
    return image(data, kind=fits.PrimaryHDU, **items)


def times_table(times, column="EXPTIME", unit="s"):
    return fits.BinTableHDU.from_columns(
        [fits.Column(column, "D", unit, array=times)], name="TIMES"
    )


def write(path, *hdus):
    fits.HDUList(list(hdus)).writeto(path)
    return path


def write_each(folder, file_names, **series):
    """One read of RAMP in each file. `series` are header items, with a value for each file."""
    for at, name in enumerate(file_names):
        items = {key: values[at] for key, values in series.items() if values[at] is not None}
        write(folder / name, primary(RAMP[at], **items))
    return [folder / name for name in file_names]


def read_all(*paths):
    with open_reads(paths) as reads:
        planes = [reads[at] for at in range(len(reads))]
    assert {(plane.shape, plane.dtype) for plane in planes} == {(reads.shape, reads.dtype)}
    return reads, np.array(planes)


def refusal(*paths):
    with pytest.raises(FormatError) as caught:
        open_reads(paths)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def hubble(unit="ELECTRONS/S", values=None):
    """Last first, with companions. The zeroth read holds signal that the others leave out."""
    hdus = [primary(INSTRUME="WFC3", ZOFFCORR="COMPLETE", NSAMP=4, NEXTEND=16, CCDGAIN=2.5)]
    for at, time_s in [(3, 8.0), (2, 4.0), (1, 2.0), (0, 0.0)]:
        data = np.float32(RAMP[at] / (time_s or 0.25))
        if values is not None:
            data = values[at]
        hdus.append(image(data, "SCI", EXTVER=4 - at, SAMPTIME=time_s, BUNIT=unit))
        hdus += [image(data, "ERR"), image(RAMP[0], "DQ")]
        hdus.append(image(None, "TIME", NPIX1=10, NPIX2=6, PIXVALUE=time_s))
    return hdus


ONE_FILE = {
    "cube": lambda: [primary(RAMP)],
    "one integration": lambda: [primary(RAMP[None])],
    "cube among companions": lambda: [
        primary(),
        image(RAMP[:1], "ZEROFRAME"),
        image(RAMP, "CUBE"),
        image(RAMP, "GROUPDQ"),
        image(RAMP[:, :2], "REFOUT"),
    ],
    "tiled cube": lambda: [primary(), fits.CompImageHDU(RAMP)],
    "tiled extensions": lambda: [primary(), *(fits.CompImageHDU(read) for read in RAMP)],
    "unnamed": lambda: [primary(), *(image(read) for read in RAMP)],
    "primary and unnamed": lambda: [primary(RAMP[0], EXPTIME=9), *map(image, RAMP[1:])],
    "primary and SCI": lambda: [primary(RAMP[0]), *(image(read, "SCI") for read in RAMP[1:])],
    "numbered": lambda: [
        primary(),
        *(image(RAMP[at], name) for at, name in [(3, "READ10"), (0, "READ1"), (1, "READ_2")]),
        image(RAMP[2], "read3"),
        image(RAMP[2], "VAR3"),
    ],
    "SCI among others": lambda: [
        primary(),
        *(image(read, name) for read in RAMP for name in ("OTHER", "SCI")),
    ],
    "shuffled with times": lambda: [
        primary(),
        *(image(RAMP[at], "SCI", EXPTIME=at + 1.0) for at in (2, 0, 3, 1)),
    ],
    "extensions and a table": lambda: [
        primary(),
        *(image(read) for read in RAMP[::-1]),
        times_table([4, 3, 2, 1]),
    ],
}
STRAY = {"none": b"", "zeros": bytes(2880), "junk": b"\xfd\xab" * 1440, "odd": b"END of tape\n"}


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("stray", STRAY)
@pytest.mark.parametrize("form", ONE_FILE)
def test_each_form_of_file_gives_the_ramp(tmp_path, form, stray, zipped):
    path = write(tmp_path / "a [é].fits", *ONE_FILE[form]())
    content = path.read_bytes() + STRAY[stray]
    path.write_bytes(gzip.compress(content) if zipped else content)
    reads, values = read_all(path)
    assert (reads.dtype, reads.ramp_lengths, reads.scanned) == (np.uint16, (4,), None)
    np.testing.assert_array_equal(values, RAMP)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_integrations_are_ramps(tmp_path, kind):
    data = np.array([RAMP, RAMP + 7, RAMP + 9])
    header = primary(TFRAME=2.0, TGROUP=10.0, NFRAMES=4, GROUPGAP=1)
    reads, values = read_all(write(tmp_path / "a.fits", header, image(data, "SCI", kind)))
    assert reads.ramp_lengths == (4, 4, 4)
    assert reads.times_s.tolist() == [5, 15, 25, 35] * 3
    np.testing.assert_array_equal(values, data.reshape(12, 6, 10))


@pytest.mark.parametrize(
    ("stored", "low", "high", "dtype"),
    [
        ("u1", 0, 255, "u2"),
        ("i1", -128, 127, "i4"),
        ("u2", 0, 65535, "u2"),
        ("i2", -32768, 32767, "i4"),
        ("i4", -(2**31), 2**31 - 1, "i4"),
        ("u4", 1, 2**32 - 1, "f8"),
        ("i8", -(2**40) - 1, 2**40 + 1, "f8"),
        ("u8", 1, 2**40 + 1, "f8"),
        ("f4", -0.5, np.nan, "f4"),
        ("f8", -0.1, 1e300, "f8"),
    ],
)
def test_values_are_kept_exactly(tmp_path, stored, low, high, dtype):
    data = np.array([[[low, high]], [[high, low]]], stored)
    reads, values = read_all(write(tmp_path / "a.fits", primary(data)))
    assert reads.dtype == np.dtype(dtype)
    np.testing.assert_array_equal(values, data)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize(
    ("items", "dtype", "expected"),
    [
        ({"BLANK": -5}, "f4", [np.nan, 3]),
        ({"BLANK": -5, "BZERO": 32768}, "f4", [np.nan, 32771]),
        ({"BSCALE": 2, "BZERO": 100}, "i4", [90, 106]),
        ({"BSCALE": 0.25, "BZERO": 1e9, "BLANK": 3}, "f8", [1e9 - 1.25, np.nan]),
    ],
)
def test_scaling_and_blanks(tmp_path, kind, items, dtype, expected):
    hdu = image(np.array([[[-5, 3]]] * 2, np.int16), kind=kind, **items)
    reads, values = read_all(write(tmp_path / "a.fits", primary(), hdu))
    assert reads.dtype == np.dtype(dtype)
    np.testing.assert_array_equal(values[1, 0], expected)


def test_quantised_tiles_keep_their_nans(tmp_path):
    data = RAMP.astype(np.float32)
    data[1, 2, 3] = np.nan
    path = write(tmp_path / "a.fits.fz", primary(), fits.CompImageHDU(data, quantize_level=-0.01))
    np.testing.assert_allclose(read_all(path)[1], data, atol=0.01)


def test_reads_of_different_types_share_one(tmp_path):
    hdus = [primary(RAMP[0]), image(RAMP[1].astype("i4")), image(RAMP[2].astype("f4"))]
    reads, values = read_all(write(tmp_path / "a.fits", *hdus))
    assert reads.dtype == np.float64
    np.testing.assert_array_equal(values, RAMP[:3])


@pytest.mark.parametrize(
    ("unit", "counted"),
    [("ELECTRONS/S", "electron"), ("COUNTS/S", "ADU"), ("DN/s", "ADU"), ("e- s-1", "electron")],
)
def test_rates_become_counts_from_a_zeroth_read_of_nothing(tmp_path, unit, counted):
    reads, values = read_all(write(tmp_path / "a.fits", *hubble(unit)))
    assert (reads.times_s.tolist(), reads.facts.unit) == ([0, 2, 4, 8], counted)
    assert not values[0].any()
    np.testing.assert_array_equal(values[1:], RAMP[1:])


def test_the_zeroth_read_is_nothing_in_calibrated_counts_too_but_not_in_raw_ones(tmp_path):
    hdus = hubble("COUNTS", RAMP)
    assert not read_all(write(tmp_path / "ima.fits", *hdus))[1][0].any()
    hdus[0].header["ZOFFCORR"] = "PERFORM"
    np.testing.assert_array_equal(read_all(write(tmp_path / "raw.fits", *hdus))[1], RAMP)


def test_a_real_hubble_ramp():
    path = shared("wfc3") / "ibxy07p9q_ima.fits"
    reads, values = read_all(path)
    assert reads.times_s.tolist() == [0, 0.277815, 0.55563, 0.833445]
    assert (reads.facts.gain_e_per_adu, reads.facts.cds_noise_e) == (1, pytest.approx(20))
    star = values.reshape(4, -1)[:, values[-1].argmax()]
    np.testing.assert_allclose(np.diff(star) / 0.277815, 24100, rtol=0.02)


@pytest.mark.parametrize(
    ("hdus", "expected"),
    [
        (lambda: [primary(RAMP, EXPTIME=9.0, READTIME=3.0)], None),
        (lambda: [primary(RAMP, FRAMTIME=1.5, NFRAMES=4)], [1.5, 3, 4.5, 6]),
        (lambda: [primary(RAMP, FRMTIME=(500, "[ms]"))], [0.5, 1, 1.5, 2]),
        (lambda: [primary(RAMP, TFRAME=1.0, NFRAMES=1, GROUPGAP=2)], [1, 4, 7, 10]),
        (lambda: [primary(TGROUP=2.0), *map(image, RAMP)], [0, 2, 4, 6]),
        (lambda: [primary(RAMP, TGROUP=2.0), times_table([1, 2, 4, 8])], [1, 2, 4, 8]),
        (
            lambda: [primary(RAMP), times_table([0, 250, 500, 750], "time", "ms")],
            [0, 0.25, 0.5, 0.75],
        ),
        (lambda: [primary(RAMP), times_table(1.7e9 + np.arange(4), "TIME")], [0, 1, 2, 3]),
    ],
)
def test_times_from_an_interval_or_a_table(tmp_path, hdus, expected):
    times_s = read_all(write(tmp_path / "a.fits", *hdus()))[0].times_s
    np.testing.assert_equal(times_s, expected)


def stamps(*seconds):
    return [f"2024-03-01T10:00:{second}" for second in seconds]


@pytest.mark.parametrize(
    ("series", "expected"),
    [
        ({"EXPTIME": [9, 9, 9]}, None),
        ({"EXPTIME": [9, 9, 9], "INTTIME": [1, 2, "4.5"]}, [1, 2, 4.5]),
        ({"EXPTIME": [9, 9, 9], "DATE_OBS": stamps("01", "02.5", "04")}, [0, 1.5, 3]),
        ({"DATE_OBS": stamps("01", "01", "02")}, None),
        ({"MJD_OBS": [60370 + n / 86400 for n in (0, 1, 3)]}, [0, 1, 3]),
        ({"FRAMTIME": [2, 2, 2]}, [2, 4, 6]),
    ],
)
def test_times_from_each_file(tmp_path, series, expected):
    write_each(tmp_path, ["r1.fits", "r2.fits", "r3.fits"], **series)
    assert read_all(tmp_path)[0].times_s == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        ({"EXPTIME": [1, None, 3]}, "r2.fits: has no EXPTIME"),
        ({"EXPTIME": [1, 2, 2]}, "r3.fits: has the same EXPTIME as"),
        ({"SAMPTIME": [1, 1, 1]}, "r2.fits: has the same SAMPTIME"),
        ({"SAMPTIME": [1, "N/A", 3]}, "r2.fits: SAMPTIME is 'N/A'"),
        ({"EXPTIME": [1, 3, 2]}, "r3.fits: comes after r2.fits"),
        ({"BUNIT": [None, "DN", "electrons"]}, "r3.fits: its unit is electron"),
        ({"BUNIT": ["DN/s"] * 3}, "r1.fits: its values are rates"),
        ({"GAIN": [2, 2, 4]}, "r3.fits: its gain is 4"),
        ({"DETECTOR": ["A", "B", "A"]}, "r2.fits: its detector is B"),
        ({"TGROUP": [1, 2, 1]}, "r2.fits: the interval"),
    ],
)
def test_files_that_disagree_are_refused(tmp_path, series, cause):
    write_each(tmp_path, ["r1.fits", "r2.fits", "r3.fits"], **series)
    assert cause in refusal(tmp_path)


REFUSED = {
    "holds no image": lambda: [primary(), image(RAMP[0], "DQ")],
    "its size is 10x5": lambda: [primary(RAMP[0]), image(RAMP[1, :5])],
    "could be RED or BLUE": lambda: [primary(), image(RAMP[0], "RED"), image(RAMP[1], "BLUE")],
    "SKY may or may not": lambda: [primary(RAMP[0]), image(RAMP[1], "SKY")],
    "mosaic": lambda: [primary(), image(RAMP[0], "CHIP1"), image(RAMP[1], "CHIP2")],
    "its detector is 2": lambda: [primary(), *(image(RAMP[0], "SCI", CCDCHIP=n) for n in (1, 2))],
    "extension 2: has no SAMPTIME": lambda: [primary(), image(RAMP[0], SAMPTIME=1), image(RAMP[1])],
    "ramps of 3 and of 4": lambda: [primary(RAMP), image(RAMP[:3])],
    "5 axes": lambda: [primary(np.zeros((2, 2, 2, 2, 2), "u1"))],
    "MJy/sr": lambda: [primary(RAMP, BUNIT="MJy/sr")],
    "rates": lambda: [primary(TGROUP=2.0), image(RAMP, "SCI", BUNIT="DN/s")],
    "3 rows for 4 reads": lambda: [primary(RAMP), times_table([1, 2, 3])],
    "no time": lambda: [primary(RAMP), times_table([1, 2, np.nan, 4])],
    "neither rises": lambda: [primary(RAMP), times_table([1, 2, 3, 3])],
    "does not rise at read 2": lambda: [primary(RAMP[None]), times_table([1, 1, 2, 3])],
    "NEXTEND promises 16": lambda: hubble()[:-1],
    "NSAMP promises 4": lambda: [primary(NSAMP=4), *hubble()[1:-4]],
    "limit of 4096x4096": lambda: [primary(np.zeros((1, 5121), "u1"))],
    "limit of 1000000": lambda: [primary(np.zeros((1_000_001, 1, 1), "u1"))],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_an_ambiguous_file_is_refused_with_its_cause(tmp_path, cause):
    message = refusal(write(tmp_path / "a.fits", *REFUSED[cause]()))
    assert "a.fits" in message
    assert cause in message


@pytest.mark.parametrize("form", ["cube", "unnamed", "tiled extensions"])
def test_a_file_cut_inside_any_hdu_is_refused_when_opened(tmp_path, form):
    path = write(tmp_path / "a.fits", *ONE_FILE[form]())
    content = path.read_bytes()
    for block in range(0, len(content), 2880):
        for extra in (3, 9, 30, 2879):
            path.write_bytes(content[: block + extra])
            assert "cut short" in refusal(path) or block + extra < 9
    path.write_bytes(gzip.compress(content)[:-20])
    assert "cut short" in refusal(path)


def test_a_damaged_header_does_not_hide_the_reads_after_it(tmp_path):
    path = write(tmp_path / "a.fits", *ONE_FILE["unnamed"]())
    content = bytearray(path.read_bytes())
    content[5 * 2880 : 6 * 2880] = bytes(2880)
    path.write_bytes(content)
    assert "damaged after extension 2" in refusal(path)


def test_a_folder_is_read_in_natural_order_without_its_other_files(tmp_path):
    write_each(tmp_path, ["r1.FITS", "R2.fit", "r10.fts.gz", "r11.fits.fz"])
    for name in ("._r1.fits", "notes.txt", "log.txt.gz"):
        (tmp_path / name).write_text("other")
    (tmp_path / "old.fits").mkdir()
    np.testing.assert_array_equal(read_all(tmp_path)[1], RAMP)


def test_files_in_shell_order_or_numbered_last_first(tmp_path):
    paths = write_each(tmp_path, ["r1.fits", "r2.fits", "r10.fits", "r11.fits"])
    np.testing.assert_array_equal(read_all(*sorted(paths))[1], RAMP)
    paths = write_each(tmp_path, ["s4.fits", "s3.fits", "s2.fits", "s1.fits"], SAMPTIME=range(4))
    np.testing.assert_array_equal(read_all(*paths)[1], RAMP)


@pytest.mark.parametrize(
    ("name", "hdus", "cause"),
    [
        ("dark.fits", lambda: [primary(RAMP[0])], "not of the same series as r1.fits"),
        ("r3.fits", lambda: [primary(RAMP)], "a single read, but"),
        ("r2.fits.gz", lambda: [primary(RAMP[1])], "twice"),
        ("r3.fits.xz", lambda: [primary(RAMP[2])], "not a FITS file"),
    ],
)
def test_a_stranger_in_a_folder_is_refused(tmp_path, name, hdus, cause):
    write_each(tmp_path, ["r1.fits", "r2.fits"])
    write(tmp_path / name, *hdus())
    message = refusal(tmp_path)
    assert name in message
    assert cause in message


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "given", ["{}/night/list", "{}/night/@list", "{}/@night/list", "@{}/night/list"]
)
def test_a_list_keeps_its_own_order(tmp_path, given, encoding):
    folder = tmp_path / "night"
    (folder / "sub").mkdir(parents=True)
    write_each(folder, ["z é.fits", "sub/b #2.fits", "a.fits", "sub/c.fits"])
    text = f'# reads\r\n z é.fits \r\n\r\nsub/b #2.fits\r\n{folder}/a.fits\r\n"sub\\c.fits"'
    (folder / "list").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(read_all(Path(given.format(tmp_path)))[1], RAMP)


def test_names_that_lead_nowhere(tmp_path, monkeypatch):
    assert "holds no .fits" in refusal(tmp_path)
    assert "a.fits: No such file" in refusal(tmp_path / "a.fits")
    write_each(tmp_path, ["r1.fits", "r2.fits"])
    (tmp_path / "list").write_text("r1.fits\n\nr9.fits\n")
    assert "list:3: " in refusal(tmp_path / "list")
    monkeypatch.setattr(names, "MAX_FILES", 1)
    assert "limit of 1 files" in refusal(tmp_path)


def test_a_folder_of_cubes_has_a_ramp_for_each(tmp_path):
    write(tmp_path / "c10.fits", primary(RAMP + 1, TGROUP=2.0))
    write(tmp_path / "c9.fits", primary(RAMP, TGROUP=2.0))
    reads, values = read_all(tmp_path)
    assert (reads.ramp_lengths, reads.times_s.tolist()) == ((4, 4), [0, 2, 4, 6] * 2)
    np.testing.assert_array_equal(values, [*RAMP, *RAMP + 1])
    write(tmp_path / "c11.fits", primary(RAMP))
    assert "only one of" in refusal(tmp_path)


def test_one_file_is_open_at_a_time_and_none_after_a_refusal(tmp_path):
    def descriptors():
        return len(os.listdir("/proc/self/fd"))

    paths = write_each(tmp_path, ["r1.fits", "r2.fits.gz", "r3.fits", "r4.fits"])
    before = descriptors()
    with open_reads([tmp_path]) as reads:
        assert max(descriptors() for _ in reads) == before + 1
    paths[2].write_bytes(b"junk")
    refusal(tmp_path)
    assert descriptors() == before


def test_a_file_replaced_after_opening_is_not_misread(tmp_path):
    paths = write_each(tmp_path, ["r1.fits", "r2.fits"])
    with open_reads(paths) as reads:
        fits.writeto(paths[1], np.zeros((90, 90)), overwrite=True)
        with pytest.raises(FormatError, match="changed since"):
            reads[1]


def test_arguments_are_grouped_into_exposures(tmp_path):
    singles = write_each(tmp_path, ["r1.fits", "r2.fits"])
    cube = write(tmp_path / "cube.fits", primary(RAMP))
    extensions = write(tmp_path / "ima.fits", *hubble())
    listed, missing = tmp_path / "list", tmp_path / "missing.fits"
    listed.write_text("r1.fits\nr2.fits\n")
    assert group_sources(singles) == [singles]
    assert group_sources([*singles, missing]) == [[*singles, missing]]
    exposures = [cube, missing, extensions, listed, tmp_path]
    assert group_sources(exposures) == [[path] for path in exposures]
    with pytest.raises(FormatError, match=r"r1\.fits: a single read, but .*cube\.fits"):
        group_sources([cube, *singles])


@pytest.mark.parametrize(
    ("file_names", "series", "lengths"),
    [
        ("H_R01_M01_N01 H_R01_M01_N02 H_R02_M01_N01 H_R02_M01_N02", {}, (2, 2)),
        ("H_R01_M01_N01 H_R01_M01_N02 H_R01_M02_N01 H_R01_M02_N02", {}, (4,)),
        ("a1 a2 a3 a4", {"SEQNUM_R": [1, 1, 2, 2], "INTTIME": [1, 2, 1, 2]}, (2, 2)),
        ("exp7_0 exp7_1 exp8_0 exp8_1", {}, (2, 2)),
        ("exp7_0 exp7_1 exp8_0 exp8_1", {"INTTIME": [1, 2, 3, 4]}, (4,)),
        ("group1_1 group1_2 group2_1 group2_2", {}, (4,)),
        ("t12_00 t12_30 t13_00 t13_30", {}, (4,)),
    ],
)
def test_a_folder_of_several_ramps_is_several_ramps(tmp_path, file_names, series, lengths):
    write_each(tmp_path, [f"{name}.fits" for name in file_names.split()], **series)
    with open_reads([tmp_path]) as reads:
        assert reads.ramp_lengths == lengths
        assert bool(reads.notes) == (len(lengths) > 1)
        np.testing.assert_array_equal(list(reads), RAMP)


@pytest.mark.parametrize("blank", [np.uint16(0), np.uint16(32768), np.float32("nan")])
@pytest.mark.parametrize(("shape", "lengths"), [((9,), (4,)), ((3, 3), (3, 1))])
def test_planes_that_were_never_written_are_left_out(tmp_path, blank, shape, lengths):
    cube = np.full((9, 6, 10), blank)
    cube[:4] = RAMP
    path = write(tmp_path / "a.fits", primary(cube.reshape(*shape, 6, 10), TGROUP=2.0))
    with open_reads([path]) as reads:
        assert (reads.ramp_lengths, len(reads.times_s)) == (lengths, 4)
        assert "5 planes" in reads.notes[0]
        np.testing.assert_array_equal(list(reads), RAMP)


def test_bzip2_is_unpacked_or_refused_as_damaged(tmp_path):
    packed = bz2.compress(write(tmp_path / "a.fits", primary(RAMP)).read_bytes())
    path = tmp_path / "b.fits.bz2"
    path.write_bytes(packed)
    with open_reads([path]) as reads:
        np.testing.assert_array_equal(list(reads), RAMP)
    for damaged in (packed[:-20], packed[:30] + bytes(40) + packed[70:]):
        path.write_bytes(damaged)
        with pytest.raises(FormatError, match="bzip2 stream is cut short or damaged"):
            open_reads([path])
