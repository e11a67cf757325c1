"""The EPICS gateway, from pyepics, ophyd and ophyd-async, and so from EPICS Base's own library."""

import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from pixelyard import open_raw
from support import ROOT, Rig, free_port, until
from support.arrays import read

PORT = free_port()
LOOPBACK = {"EPICS_CA_AUTO_ADDR_LIST": "NO", "EPICS_CAS_AUTO_BEACON_ADDR_LIST": "NO"} | {
    f"EPICS_{name}_LIST": "127.0.0.1" for name in ("CA_ADDR", "CAS_INTF_ADDR", "CAS_BEACON_ADDR")
}
LOOPBACK |= {"EPICS_PVA_AUTO_ADDR_LIST": "NO", "EPICS_PVA_ADDR_LIST": "127.0.0.1"}
os.environ |= LOOPBACK | {"EPICS_CA_SERVER_PORT": str(PORT), "EPICS_CA_MAX_ARRAY_BYTES": "99000000"}
epics = pytest.importorskip("epics")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    toml = (
        '[[array]]\nnumber = 1\ndriver = "sim"\n[[camera]]\nnumber = 2\ndriver = "sim"\nfps = 10\n'
        '[[camera]]\nnumber = 3\ndriver = "sim"\nfps = 10\nwidth = 64\nheight = 48\n'
    )
    rig = Rig(
        tmp_path_factory.mktemp("epics"), toml, f'[epics]\nprefix = "T:"\nport = {PORT}'
    ).start()
    # The server answers before its first status report, and until then every variable is zero.
    until(lambda: number("array1:NumReads_RBV") > 0)
    yield rig
    assert rig.stop() == 0
    assert "Traceback" not in rig.log.read_text()


def pv(name):
    return epics.get_pv(f"T:{name}", connect=True, timeout=30, auto_monitor=False)


def number(name):
    """Left to itself, pyepics gives up after a second and returns None."""
    return pv(name).get(timeout=30)


def text(name):
    return pv(name).get(as_string=True, timeout=30)


def severity(name):
    return pv(name).get_with_metadata(form="time", timeout=30)["severity"]


def run_python(*arguments):
    said = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=150)
    assert said.returncode == 0, said.stderr
    return said.stdout


def put(name, value):
    assert pv(name).put(value, wait=True, timeout=30) == 1


def test_an_exposure(lab):
    for name, value in {
        "AcquireTime": 0.5,
        "NumImages": 2,
        "NumReads": 2,
        "Object": "M {42}",
    }.items():
        put(f"array1:{name}", value)
    lab.send("Acquire1 configure -coadds 2")
    until(lambda: number("array1:NumExposures_RBV") == 2)
    put("array1:Acquire", 1)
    image, header = read(lab.data / "array1_0002.fits")
    assert (header["ITIME"], header["NDR"], header["OBJECT"]) == (500, 2, "M {42}")
    assert number("array1:ArrayCounter_RBV") == 2
    assert (pv("array1:ArrayData").get(timeout=30) == image.ravel()).all()
    assert text("array1:FullFileName_RBV").endswith("array1_0002.fits")
    until(lambda: text("array1:DetectorState_RBV") == "Idle")
    until(lambda: number("camera2:ArraySizeX_RBV") == 640)


def test_refusals_stop_abort_alarms_and_recover(lab):
    put("array1:ReadMode", "arc_s")
    pv("array1:NumReads").put(0)
    until(lambda: "-ndr: 0 is outside" in text("Reply_RBV"))
    assert number("array1:NumReads") > 0
    assert not pv("array1:DetectorState_RBV").write_access

    put("Command", "Acquire1 configure -ndr 1 -coadds 1 -integrate 300 -exposures 1000")
    pv("array1:Acquire").put(1)
    until(lambda: number("array1:Progress_RBV") > 0)
    assert (text("array1:DetectorState_RBV"), text("array1:Acquire_RBV")) == (
        "Acquire",
        "Acquiring",
    )
    put("array1:Acquire", 0)
    assert lab.send("Acquire1 status") == "idle"

    pv("all:Acquire").put(1)
    until(lambda: text("all:Acquire") == "Acquire")
    put("array1:Abort", 1)
    until(lambda: text("array1:DetectorState_RBV") == "Aborted")
    assert pv("State_RBV").get_timevars()["severity"] == 2
    assert "aborted" in text("Error_RBV")
    put("Recover", 1)
    until(lambda: pv("array1:DetectorState_RBV").get_timevars()["severity"] == 0)
    assert text("all:Acquire") == "Done"
    assert text("array1:FullFileName_RBV") == ""
    until(lambda: severity("all:Acquire") == severity("array1:NumReads") == 0)


def test_area_detector_settings_are_obeyed_or_refused(lab):
    for name, value in {
        "array1:cam1:BinX": 2,
        "array1:cam1:ImageMode": 2,
        "array1:cam1:TriggerMode": 1,
        "array1:cam1:AcquirePeriod": 5.0,
        "camera2:cam1:AcquireTime": 5.0,
        "camera2:cam1:NumExposures": 2,
        "camera2:image1:NDArrayPort": "ROI1",
    }.items():
        before = number(name + "_RBV")
        pv(name).put(value)
        until(lambda name=name: severity(name) == 2)
        assert number(name) == number(name + "_RBV") == before
        put(name, before)
        assert severity(name) == 0

    for name, value in {"AcquireTime": 0.0041, "AcquirePeriod": 0.15, "NumImages": 3}.items():
        put(f"camera2:cam1:{name}", value)
    put("camera2:cam1:Acquire", 1)
    raw = open_raw(text("camera2:cam1:FullFileName_RBV"))
    assert raw.shutter_s == pytest.approx([0.0041] * 3)
    assert (raw.times[2] - raw.times[0]) / 2 == pytest.approx(0.2, abs=0.02)
    assert number("camera2:cam1:AcquirePeriod_RBV") == pytest.approx(0.2)
    assert (number("camera2:image1:ArrayData") == raw.frames[-1].ravel()).all()
    put("camera2:cam1:AcquirePeriod", 0)


@pytest.fixture(scope="module")
def counts(lab):
    """They overlap, since ophyd-async takes ten seconds to give up and ophyd long to connect."""
    lab.send("Acquire1 configure -mode arc_s -ndr 1 -coadds 1 -integrate 200 -exposures 1")
    put("camera2:cam1:NumImages", 1)
    script = ROOT / "tests/support/bluesky_counts.py"

    def run(library, instrument):
        return json.loads(run_python(script, library, lab.name, instrument))

    with ThreadPoolExecutor(1) as array, ThreadPoolExecutor(2) as cameras:
        return {
            ("ophyd", "array1"): array.submit(run, "ophyd", "array1"),
            ("ophyd-async", "array1"): array.submit(run, "ophyd-async", "array1"),
            ("ophyd", "camera"): cameras.submit(run, "ophyd", "camera3"),
            ("ophyd-async", "camera"): cameras.submit(run, "ophyd-async", "camera2"),
        }


@pytest.mark.parametrize("instrument", ["array1", "camera"])
@pytest.mark.parametrize("library", ["ophyd", "ophyd-async"])
@pytest.mark.long
def test_bluesky_counts(counts, library, instrument):
    good, broken, after = counts[library, instrument].result()
    assert (good["raised"], good["exit_status"]) == (False, "success")
    assert len({event["file"] for event in good["events"]}) == 2
    assert (broken["raised"], broken["exit_status"]) == (True, "fail")
    assert (len(broken["events"]), broken["file_afterwards"]) == (1, "")
    assert (after["raised"], len(after["events"])) == (False, 1)
    for event in good["events"] + broken["events"] + after["events"]:
        file = event["file"]
        image = read(file)[0] if instrument == "array1" else open_raw(file).frames[-1]
        assert event["sum"] == pytest.approx(image.sum(dtype=float), abs=1e-3)


def test_statistics_and_every_file_of_a_count(lab):
    lab.send("Acquire1 configure -mode arc_d -ndr 1 -coadds 1 -integrate 100 -exposures 3")
    put("array1:cam1:Acquire", 1)
    files = text("array1:cam1:FileNames_RBV").splitlines()
    assert [read(file)[1]["CYCLE"] for file in files] == [1, 2, 3]
    image = read(files[-1])[0].astype(float)
    lit = image.clip(0)
    expected = {"MeanValue": image.mean(), "Sigma": image.std(), "MaxX": image.argmax() % 1024}
    expected["CentroidY"] = lit.sum(axis=1) @ range(1024) / lit.sum()
    assert {key: number(f"array1:Stats1:{key}_RBV") for key in expected} == pytest.approx(expected)


@pytest.mark.long
def test_failed_counts_leave_no_alarm(counts):
    for instrument in ("array1", "camera2", "camera3"):
        for name in ("Acquire", "DetectorState_RBV"):
            assert severity(f"{instrument}:cam1:{name}") == 0


@pytest.mark.long
def test_the_example_in_the_docs(lab):
    lab.send("Acquire1 configure -mode arc_s -ndr 1 -coadds 1 -exposures 1")
    code = "".join(
        re.findall(r"```python\n(.*?)```", (ROOT / "docs/reference/epics.md").read_text(), re.S)
    )
    code = code.replace("pixelyard:", "T:").replace("camera1", "camera2")
    shape, fits_file, total, raw_file = run_python("-c", code).splitlines()
    assert shape == "(1, 1024, 1024)"
    assert read(fits_file)[1]["ITIME"] == 500
    assert float(total) == pytest.approx(read(fits_file)[0].sum(dtype=float))
    assert len(open_raw(raw_file).frames) == 1
