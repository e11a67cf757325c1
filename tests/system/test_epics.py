"""The EPICS gateway, from pyepics and so from EPICS Base's own client library."""

import os

import pytest

from support import Rig, free_port, until
from support.arrays import read

PORT = free_port()
LOOPBACK = {"EPICS_CA_AUTO_ADDR_LIST": "NO", "EPICS_CAS_AUTO_BEACON_ADDR_LIST": "NO"} | {
    f"EPICS_{name}_LIST": "127.0.0.1" for name in ("CA_ADDR", "CAS_INTF_ADDR", "CAS_BEACON_ADDR")
}
os.environ |= LOOPBACK | {"EPICS_CA_SERVER_PORT": str(PORT), "EPICS_CA_MAX_ARRAY_BYTES": "99000000"}
epics = pytest.importorskip("epics")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    toml = '[[array]]\nnumber = 1\ndriver = "sim"\n[[camera]]\nnumber = 2\ndriver = "sim"\n'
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
