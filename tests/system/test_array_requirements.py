"""The instrument's 15 top-level requirements, through the socket and the hardware's interfaces."""

import time
from datetime import datetime

import numpy as np
import pytest

from pixelyard.drivers.ipc.live import LiveReader
from support import ROOT, Line, Rig, free_port
from support.arrays import DEFAULTS, Simulator, assert_close, fowler, read, scanned, scans, verify


@pytest.fixture(scope="module")
def running(tmp_path_factory, cube_file):
    simulators, port = (
        [Simulator("--replay", cube_file, "--read-ms", 20) for _ in "12"],
        free_port(),
    )
    toml = "".join(sim.table(n, "read_ms = 20") for n, sim in enumerate(simulators, 1))
    rig = Rig(
        tmp_path_factory.mktemp("nici"),
        toml,
        f'[control]\nport = {port}\ndirectories = ["{ROOT}/etc"]',
    )
    rig.start()
    rig.line = Line(port)
    yield rig
    rig.line.close()
    rig.stop()
    for simulator in simulators:
        simulator.stop()


@pytest.fixture
def lab(running):
    running.send(f"Acquire configure {DEFAULTS} -integrate 100 -destination {{fitsfile r}}")
    return running


def observe(lab, options="", target="Acquire1"):
    for command in (f"configure {options}", "go", "wait"):
        reply = lab.line.ask(f"{target} {command}")
        assert reply.startswith("OK"), reply
    return [read(word) for word in reply.replace(";", "").split() if word.startswith("/")]


def scan_time(header):
    return datetime.fromisoformat(f"{header['DATE_OBS']}T{header['UTSCAN']}Z").timestamp()


def test_01_two_arrays_of_four_quadrants(lab, cube):
    results = observe(lab, target="Acquire")
    assert [header["DETECT"] for _, header in results] == ["Array1", "Array2"]
    for image, header in results:
        assert_close(image, fowler(scans(cube, header, 2), 1))


def test_02_remote_control_through_a_socket(lab):
    assert [lab.line.ask(c).split()[0] for c in ("SM status", "CLOCK2 sync", "x")] == [
        "OK",
        "OK",
        "ERROR",
    ]


def test_03_readouts_within_a_millisecond(lab):
    assert np.ptp([scan_time(header) for _, header in observe(lab, target="Acquire")]) < 0.001


def test_04_the_smallest_subarray_anywhere_in_all_quadrants(lab, cube):
    ((image, header),) = observe(lab, "-subarray {701 333 8 16}")
    assert_close(image, fowler(scans(cube, header, 2), 1) * scanned([(701, 333, 8, 16)]))


def test_05_single_sampling(lab, cube):
    ((image, header),) = observe(lab, "-mode arc_s")
    assert (image == scans(cube, header, 1)[0]).all()


@pytest.mark.parametrize("ndr", [1, 4], ids=["06_double_correlated", "07_multiple_reads"])
def test_sampling(lab, cube, ndr):
    ((image, header),) = observe(lab, f"-ndr {ndr}")
    assert_close(image, fowler(scans(cube, header, 2 * ndr), ndr))


def test_08_state_is_set_and_read(lab):
    for setting, question, answer in (
        ("Acquire1 configure -rtime 7", "Acquire1 cget -rtime", "7"),
        ("CLOCK1 reset 500000 200", "CLOCK1 cget -cadence", "500000"),
        ("FF2 convert INT32", "FF2 cget -convert", "INT32"),
        ("IMAGE2 configure -pixels 1048576", "IMAGE2 cget -pixels", "1048576"),
    ):
        lab.line.ask(setting)
        assert lab.line.ask(question) == f"OK {answer}"


def test_09_headers_and_the_dhs(lab):
    observe(lab, "-destination data -sequence N1 -object M1", "Acquire")
    assert [read(lab.data / "dhs/N1_0001.fits", n)[1]["OBJECT"] for n in range(3)] == ["M1"] * 3
    verify(lab.data / "dhs/N1_0001.fits")


def test_10_standalone_and_remote_control_are_one(lab):
    lab.send("Acquire1 configure -title local")
    assert observe(lab)[0][1]["TITLE"] == read(*lab.expose())[1]["TITLE"] == "local"


def test_11_a_display_stream(lab):
    ((image, _),) = observe(lab, "-destination {{fitsfile r} quicklook}")
    assert (LiveReader(lab.name, "array1").read()[0] == image).all()


def test_12_local_storage(lab):
    (path,) = lab.expose()
    assert path.parent == lab.data
    verify(path)


def test_13_time_stamps(lab):
    before = time.time()
    ((_, header),) = observe(lab)
    assert before < scan_time(header) < time.time() - 0.1


def test_14_macros(lab, cube):
    image, header = read(lab.line.ask(f"source {ROOT}/etc/macros/fowler.tcl m 100 2").split()[-1])
    assert_close(image, fowler(scans(cube, header, 4), 2))


def test_15_coadds_into_two_buffers(lab, cube):
    results = observe(lab, "-coadds 4 -buffers 2")
    pairs = scans(cube, results[0][1], 8).reshape(4, 2, 1024, 1024)
    for at, (image, _) in enumerate(results):
        assert_close(image, fowler(pairs[at::2].reshape(-1, 1024, 1024), 1))
    assert len(results) == 2
