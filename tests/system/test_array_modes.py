"""Every sampling mode and destination, against NumPy, on a replayed cube."""

import io
import socket
import threading
from datetime import datetime

import numpy as np
import pytest
from astropy.io import fits

from pixelyard.drivers.ipc.live import LiveReader
from support import ROOT, Rig, until
from support.arrays import DEFAULTS, assert_close, fowler, read, scanned, scans, verify

MACROS = ROOT / "etc" / "macros"


@pytest.fixture(scope="module")
def running(tmp_path_factory, cube_file):
    table = f'[[array]]\nnumber = {{}}\ndriver = "replay"\nsource = "{cube_file}"\npaced = false\n'
    rig = Rig(tmp_path_factory.mktemp("modes"), table.format(1) + table.format(2)).start()
    yield rig
    assert rig.stop() == 0
    assert not [line for line in rig.logged() if line["level"] == "error"]


@pytest.fixture
def lab(running, request):
    folder = "".join(c for c in request.node.name if c.isalnum())
    running.send(f"Acquire configure {DEFAULTS} -destination {{fitsfile {folder}/}}")
    running.folder = running.data / folder
    return running


def test_fowler_3_with_2_coadds_equals_the_formula(lab, cube):
    (path,) = lab.expose("-ndr 3 -coadds 2 -integrate 1500 -rtime 20")
    image, header = read(path)
    assert image.dtype == ">f4"
    assert_close(image, fowler(scans(cube, header, 12), 3))
    assert (header["EXPTIME"], header["ITIME"], header["CO_ADDS"], header["NDR"]) == (3, 1500, 2, 3)
    assert header["ELAPSED"] == pytest.approx(2 * (0.02 + 1.5 + 0.3), abs=1e-4)
    assert (header["SIMULATE"], header["CAMMODE"], header["CBMODE"]) == (True, "SIM", "ARC_D")
    verify(path)


@pytest.mark.parametrize(("ndr", "coadds"), [(1, 1), (3, 2)])
def test_single_sampling(lab, cube, ndr, coadds):
    image, header = read(*lab.expose(f"-mode arc_s -ndr {ndr} -coadds {coadds} -integrate 700"))
    assert_close(image, scans(cube, header, ndr * coadds).sum(axis=0) / ndr)
    assert header["ITIME"] == 700
    assert header["EXPTIME"] == pytest.approx(coadds * (0.7 + 0.1 * (ndr - 1) / 2))


def test_exposures_are_numbered_and_skip_names_in_use(lab, cube):
    lab.folder.mkdir(parents=True)
    (lab.folder / "0002.fits").write_text("precious")
    paths = lab.expose("-exposures 3")
    assert [path.name for path in paths] == ["0001.fits", "0003.fits", "0004.fits"]
    assert (lab.folder / "0002.fits").read_text() == "precious"
    for cycle, (image, header) in enumerate(map(read, paths), 1):
        assert_close(image, fowler(scans(cube, header, 2), 1))
        assert (header["CYCLE"], header["CYCLES"]) == (cycle, 3)


def test_coadds_go_round_the_buffers(lab, cube):
    results = [read(path) for path in lab.expose("-buffers 2 -coadds 5")]
    pairs = scans(cube, results[0][1], 10).reshape(5, 2, 1024, 1024)
    for at, (image, header) in enumerate(results):
        assert_close(image, fowler(pairs[at::2].reshape(-1, 1024, 1024), 1))
        assert (header["BEAM"], header["CO_ADDS"], header["EXPTIME"]) == (
            "AB"[at],
            3 - at,
            6 - 2 * at,
        )


@pytest.mark.parametrize(
    "boxes",
    [
        [(0, 0, 8, 16)],
        [(0, 0, 20, 40), (200, 100, 16, 16)],
        [(500, 490, 40, 50), (1001, 3, 23, 17), (510, 500, 9, 99)],
    ],
)
def test_subarrays_are_mirrored_and_widened(lab, cube, boxes):
    listed = " ".join("{{{} {} {} {}}}".format(*box) for box in boxes)
    image, header = read(*lab.expose(f"-subarray {{ {listed} }} -ndr 2 -integrate 50"))
    mask = scanned(boxes)
    assert_close(image, fowler(scans(cube, header, 4), 2) * mask)
    assert header["READTIME"] == pytest.approx(100 * mask.mean(), abs=1e-3)
    assert header["ELAPSED"] == pytest.approx(0.05 + 2 * header["READTIME"] / 1e3, abs=2e-5)
    assert (header["NUMARRAY"], header["ARRAY1"]) == (len(boxes), " ".join(map(str, boxes[0])))


def test_undecoded_output_is_scrambled_and_carries_its_map(lab, cube):
    (path,) = lab.expose("-mode arc_s -decode off -convert NONE")
    (data, header), (order, _) = read(path), read(path, "MAP")
    assert list(order[:32:8]) == [0, 1023, 1023 * 1024, 1024 * 1024 - 1]
    assert (data == scans(cube, header, 1).ravel()[order]).all()
    verify(path)


def test_a_stream_is_a_cube_with_a_time_table(lab, cube):
    (path,) = lab.expose("-mode stream -ndr 3 -exposures 2 -integrate 10 -convert NONE")
    (planes, header), (times, _) = read(path), read(path, "TIMES")
    assert (planes == scans(cube, header, 6)).all()
    np.testing.assert_allclose(times["EXPTIME"], [0.01, 0.11, 0.21] * 2)
    assert list(np.diff(times["CLOCK"])) == [100000, 100000, 110000, 100000, 100000]
    verify(path)


@pytest.mark.parametrize("counts", ["-ndr 5000", "-exposures 5000"])
def test_a_long_stream_of_a_small_subarray(lab, cube, counts):
    (path,) = lab.expose(f"-mode stream -subarray {{8 8 8 16}} -integrate 0 {counts}")
    (planes, header), (order, _) = read(path), read(path, "MAP")
    expected = cube.reshape(len(cube), -1)[:, order][(header["SCANSEQ"] - 1 + np.arange(5000)) % 7]
    assert (planes == expected).all()
    assert (np.diff(read(path, "TIMES")[0]["SCAN"]) == 1).all()
    verify(path)


@pytest.mark.long
def test_sums_stay_exact_past_65536_reads(lab, cube):
    options = "-mode arc_s -ndr 70000 -subarray {0 0 8 16} -decode off -convert NONE"
    (path,) = lab.expose(options)
    total = cube.reshape(7, -1)[:, read(path, "MAP")[0]].sum(axis=0, dtype=np.int64) * 10000
    assert (read(path)[0] == total / 70000).all()


def test_raw_reads_are_kept_beside_the_result(lab, cube):
    result, raw = lab.expose("-ndr 2 -keepraw 1")
    assert raw.name == "0001_raw.fits"
    assert read(raw)[0].dtype == np.uint16
    assert_close(read(result)[0], fowler(read(raw)[0].astype(float), 2))
    verify(raw)


def test_dark_and_flat_correction(lab, cube):
    random = np.random.default_rng(1)
    dark = random.integers(0, 50, (1024, 1024)).astype(np.int16)
    flat = (dark + random.integers(0, 9, dark.shape) * 100.0).astype(np.float32)
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(dark)]).writeto(lab.data / "dark é[1].fits")
    fits.writeto(lab.data / "flat.fits", flat)
    image, header = read(*lab.expose("-dark {dark é[1].fits} -flat flat.fits"))
    with np.errstate(all="ignore"):
        expected = (fowler(scans(cube, header, 2), 1) - dark) / (flat - dark)
    assert_close(image, np.where(flat == dark, np.nan, expected))
    assert header["EXPTIME"] == 2
    lab.send("Acquire1 configure -dark absent.fits")
    assert "absent.fits" in lab.refusal("Acquire1 go")


@pytest.mark.parametrize(("name", "dtype"), [("INT16", "i2"), ("INT32", "i4"), ("CHAR", "u1")])
def test_conversions_saturate_and_count(lab, cube, name, dtype):
    (path,) = lab.expose(f"-convert {name}")
    image, header = read(path)
    exact, limits = fowler(scans(cube, header, 2), 1), np.iinfo(dtype)
    assert image.dtype.str[1:] == dtype
    assert (image == exact.clip(limits.min, limits.max)).all()
    assert header["NCLIPPED"] == np.count_nonzero(image != exact)
    verify(path)


def test_all_four_destinations_at_once(lab, cube):
    received = []
    with socket.create_server(("127.0.0.1", 0)) as server:

        def receive():
            with server.accept()[0] as peer, peer.makefile("rb") as stream:
                received.append(stream.read())

        thread = threading.Thread(target=receive)
        thread.start()
        where = (
            f"{{fitsfile all_}} {{fitssocket 127.0.0.1:{server.getsockname()[1]}}} data quicklook"
        )
        paths = lab.expose(f"-sequence S1 -destination {{{where}}}")
        thread.join()
    image, header = read(lab.data / "all_0001.fits")
    assert len(paths) == 2
    assert (fits.getdata(io.BytesIO(received[0])) == image).all()
    assert (read(lab.data / "dhs" / "S1_0001.fits", 1)[0] == image).all()
    live, info = LiveReader(lab.name, "array1").read()
    assert (live == image).all()
    for key in ("BUNIT", "UTSTART", "UTEND", "EXPTIME", "DETECT", "INSTRUME", "OBSTYPE", "OBSID"):
        assert info["header"][key] == header[key]
    (lab.data / "socket.fits").write_bytes(received[0])
    verify(lab.data / "socket.fits", *paths)


def test_the_dhs_store_joins_both_arrays(lab, cube):
    lab.script(
        "IDAC1 configure -DACBIAS 3.5; Acquire2 configure -coadds 2 -integrate 500 -convert INT32"
    )
    lab.send("OUT2 string COMMENT {a note}")
    lab.expose(f"-destination dest -sequence A333 -exposures 2 -object {'x' * 100}", "Acquire")
    paths = sorted((lab.data / "dhs").glob("A333*"))
    assert [path.name for path in paths] == ["A333_0001.fits", "A333_0002.fits"]
    primary = read(paths[1])[1]
    wanted = {"INSTRUME": "NICI", "ITIME_R": 2, "ITIME_B": 0.5, "NCOADD_R": 1, "NCOADD_B": 2}
    wanted |= {"MODE_R": "ARC_D", "BIAS_R": 3.5, "BIAS_B": -9999, "OBJECT": "x" * 100}
    assert {key: primary[key] for key in wanted} == wanted
    for number, channel in ((1, "RED"), (2, "BLUE")):
        image, header = read(paths[1], number)
        assert header["CHANNEL"] == channel
        assert_close(image, fowler(scans(cube, header, 2 * number), 1))
    verify(*paths)


def test_header_text_stays_text(lab):
    texts = {
        "OBSERVER": 'O\'Neil "Jo" ; $x [exit]',
        "TITLE": "long & " * 40 + "end",
        "NOTE": "Ωmega é",
    }
    for key, text in texts.items():
        lab.send(f"FF1 STRING {key} {{{text}}} a comment " + "c" * 90)
    lab.script("FF1 INTEGER COUNT -40; FF1 FLOAT WFSFOCUS 1.25")
    (path,) = lab.expose()
    header = read(path)[1]
    assert [header[key] for key in texts] == [texts["OBSERVER"], texts["TITLE"], "\\u03a9mega e"]
    assert (header["COUNT"], header["WFSFOCUS"]) == (-40, 1.25)
    verify(path)
    for key in (*texts, "COUNT", "WFSFOCUS"):
        lab.send(f"FF1 unset {key}")
    for bad in ("INTEGER BITPIX 8", "FLOAT BZERO 1", "STRING END x", "INTEGER NAXIS1 512"):
        assert "describes the data" in lab.refusal(f"FF1 {bad}")
    assert "date" in lab.refusal("FF1 STRING DATE-OBS yesterday")


def test_the_standard_header_items_are_all_there(lab):
    header = read(*lab.expose("-object M31"))[1]
    table = (
        "ORIGIN TELESCOP INSTRUME OBSERVER OBJECT COMMENT IRAFNAME BEAM TIME_OBS DATE_OBS TIME_GPS "
        "CAMMODE ITIME CO_ADDS CYCLES NUMARRAY ARRAY1 OBSMODE SUBAB BBMODE CBMODE NDR SLOWCNT "
        "GPSTMFLG GRSTCNT BGRESET BUNIT UTSTART UTEND EXPTIME ELAPSED WFSFOCUS TITLE DETECT OBSID"
    )
    assert [key for key in table.split() if key not in header] == []
    assert header["OBJECT"] == "M31"
    assert (
        abs(
            datetime.fromisoformat(header["DATE-OBS"] + "Z").timestamp()
            - datetime.now().timestamp()
        )
        < 60
    )


def test_settings_are_read_back_and_a_bad_one_changes_nothing(lab):
    lab.script(
        "acquire1 -CONFIGURE ndr 3; Acquire1 configure -subarray {{0 0 20 40} {200 100 16 16}}"
    )
    before = lab.send("Acquire1 configure")
    assert lab.send("Acquire1 cget -subarray") == "{0 0 20 40} {200 100 16 16}"
    assert "-coadds" in lab.refusal("Acquire1 configure -ndr 9 -coadds 0")
    assert "did you mean ndr" in lab.refusal("Acquire1 configure -ndrr 2")
    assert "minimum is 300 ms" in lab.refusal("Acquire1 configure -subarray {} -integrate 299")
    assert "8x16" in lab.refusal("Acquire1 configure -subarray {0 0 4 4}")
    assert lab.send("Acquire1 configure") == before
    lab.send(f"Acquire2 configure {before}")
    assert lab.send("Acquire2 configure") == before


def test_two_arrays_start_together_or_not_at_all(lab):
    lab.send("Acquire2 configure -mode ramp")
    assert "array2: -mode ramp needs" in lab.refusal("Acquire go")
    assert lab.send("Acquire1 status") == "idle"
    assert not list(lab.folder.glob("*.fits"))


def test_a_custom_map_and_the_map_file(lab, cube):
    lab.send("Acquire1 configure -subarray {0 0 8 16}")
    lab.send(f"FF1 configure -map {{{' '.join(map(str, range(512)))}}}")
    lab.script("FF1 open order.fits; FF1 map; FF1 close; Acquire1 wait")
    assert list(read(lab.data / "order.fits")[0]) == list(range(512))
    verify(lab.data / "order.fits")
    lab.script(
        "FF1 configure -map default; FF1 open usual.fits; FF1 map; FF1 configure -map order.fits"
    )
    image, header = read(*lab.expose("-mode arc_s"))
    assert (
        image[0, :512] == scans(cube, header, 1).ravel()[read(lab.data / "usual.fits")[0]]
    ).all()
    assert not image[1:].any()
    assert "512 pixels" in lab.refusal("FF1 configure -map {1 2 3}")


def test_low_level_commands_make_images_and_report(lab):
    events = lab.replies("events on", follow=True)
    next(events)
    lab.script(
        """IMAGE1 flush; CLOCK1 iscan 1; IMAGE1 new; IMAGE1 addto 31; IMAGE1 addto 31
        IMAGE1 addto 31; IMAGE1 inverse 31; IMAGE1 multiplyby 31; IMAGE1 report "made it"
        OUT1 FF open third.fits; FF1 convert none net; FF1 new; IMAGE1 sendto ff; FF1 decode
        FF1 out
        FF1 out; FF1 close; FF1 convert fp; Acquire1 wait"""
    )
    assert lab.send("IMAGE1 cget -counts") == "31 3"
    assert (read(lab.data / "third.fits")[0] == 1 / 3).all()
    assert (lab.data / "third_0002.fits").exists()
    until(lambda: next(events)[1] == "array1 report made it")
    events.close()
    assert "FF OPEN" in lab.refusal("FF1 out")
    assert "FS NEW" in lab.refusal("FS1 out")


@pytest.mark.parametrize(
    ("macro", "options", "reads"),
    [
        ("single.tcl {} 900", "-mode arc_s", 1),
        ("cds.tcl {} 900", "", 2),
        ("fowler.tcl {} 900 3", "-ndr 3", 6),
        ("coadd_cds.tcl {} 900 3", "-coadds 3", 6),
        ("coadd_fowler.tcl {} 900 3 2", "-ndr 3 -coadds 2", 12),
        ("buffers.tcl {} 900 2 3 2", "-ndr 2 -coadds 3 -buffers 2", 12),
        ("stream.tcl {} 900 4", "-mode stream -ndr 4", 4),
    ],
)
def test_each_macro_gives_the_image_of_its_built_in_mode(lab, macro, options, reads):
    built_in = lab.expose(f"-integrate 900 {options}")
    lab.expose(f"-mode arc_s -coadds 1 -buffers 1 -ndr {7 - reads % 7}")  # round to the same plane
    lab.send(f"source {MACROS}/{macro.format(lab.folder / 'macro')}")
    by_macro = sorted(lab.folder.glob("macro*"))
    for ours, theirs in zip(built_in, by_macro, strict=True):
        (image, header), (other, other_header) = read(ours), read(theirs)
        np.testing.assert_allclose(other, image, rtol=2e-7, atol=1e-6)
        assert other_header["EXPTIME"] == pytest.approx(header["EXPTIME"])
    verify(*by_macro)


def test_the_flat_and_background_macros(lab, cube):
    lab.script(f"source {MACROS}/flat.tcl; tcl take_dark 500; tcl take_flat 500")
    image, header = read(lab.send(f"tcl take_object {lab.folder}/ 500"))
    header["SCANSEQ"] = int(lab.send("CLOCK1 cget -scans")) - 5
    dark, flat, candidate = (
        fowler(pair, 1) for pair in scans(cube, header, 6).reshape(3, 2, 1024, 1024)
    )
    assert_close(
        image[flat != dark],
        ((candidate - dark) / np.where(flat == dark, 1, flat - dark))[flat != dark],
    )
    lab.send(f"source {MACROS}/background.tcl 250000 500")
    header = read(*lab.expose())[1]
    assert (header["BGRESET"], header["GRSTCNT"]) == (250, 20)
