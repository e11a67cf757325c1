"""Header items from plug-ins, and from EPICS variables served on loopback."""

import os
import re
import subprocess
import sys
from datetime import UTC, datetime

import pytest

from support import ROOT, free_port, missing, until
from support.arrays import read, verify

ARRAY = '[[array]]\nnumber = 1\ndriver = "sim"\n'
SMALL = "-subarray {0 0 8 16} -decode off"
PLUGIN = """
import os, pathlib, time
import numpy as np

class Telemetry:
    def __init__(self, setup):
        print("chatter")

    def start(self):
        return {"BEGAN": np.float64(time.time()), "CTYPE1": "RA---TAN"}

    def end(self):
        exec(pathlib.Path("mischief").read_text())
        return {"ENDED": (time.time(), "when asked")}
"""
IOC = """
from caproto import AlarmSeverity, ChannelAlarm, ChannelChar, ChannelDouble, ChannelEnum
from caproto.asyncio.server import run

invalid = ChannelAlarm(severity=AlarmSeverity.INVALID_ALARM)
run(
    {
        "T:temp": ChannelDouble(value=31.25, units="K"),
        "T:Filter": ChannelEnum(value="Ks", enum_strings=["H", "Ks"]),
        "T:name": ChannelChar(value="NGC 1068", max_length=99),
        "T:broken": ChannelDouble(value=0.0, alarm=invalid),
    },
    interfaces=["127.0.0.1"],
)
"""


def epoch_of(header, key):
    when = datetime.fromisoformat(f"{header['DATE_OBS']}T{header[key]}").replace(tzinfo=UTC)
    return when.timestamp()


@pytest.fixture
def lab(rig, tmp_path):
    (tmp_path / "mischief").touch()
    (tmp_path / "sensors.py").write_text(PLUGIN)
    return rig(ARRAY + '[[array.telemetry]]\nplugin = "sensors.py"\ntimeout_s = 2\n')


def test_each_exposure_has_its_own_start_and_end(lab):
    paths = lab.expose(f"{SMALL} -integrate 200 -coadds 2 -buffers 2 -exposures 2")
    headers = [read(path)[1] for path in paths]
    began, ended = ([header[key] for header in headers] for key in ("BEGAN", "ENDED"))
    assert began[0] == began[1] < ended[0] == ended[1] < began[2] == began[3] < ended[2]
    assert ended[1] > epoch_of(headers[1], "UTSTART") > began[1] - 2
    (cube,) = lab.expose("-mode stream -buffers 1 -coadds 1 -integrate 200 -exposures 3")
    header = read(cube)[1]
    assert header["BEGAN"] > ended[3] and header["ENDED"] > epoch_of(header, "UTEND") - 0.1
    lab.script(
        "FF1 open m; CLOCK1 reset; CLOCK1 scan 0; IMAGE1 new; IMAGE1 sendto ff; FF1 new; FF1 out"
    )
    macro = read(lab.send("Acquire1 wait"))[1]
    assert header["ENDED"] < macro["BEGAN"] < macro["ENDED"] and "TELEWARN" not in macro


def test_a_source_that_fails_costs_a_warning_and_not_the_image(lab):
    failures = {"1 / 0": "division", "os.abort()": "ended", "time.sleep(3)": "within 2 s"}
    for mischief, said in failures.items():
        (lab.directory / "mischief").write_text(mischief)
        header = read(*lab.expose(f"{SMALL} -integrate 10"))[1]
        assert said in header["TELEWARN"] and "ENDED" not in header
        until(lambda said=said: any(said in line.get("text", "") for line in lab.logged()))
        (lab.directory / "mischief").write_text("")
        until(lambda: "TELEWARN" not in read(*lab.expose())[1])
    assert not any(actor["restarts"] for actor in lab.actors().values())


def test_the_example_in_the_docs(rig, tmp_path):
    page = (ROOT / "docs/reference/telemetry.md").read_text()
    code, toml = re.findall(r"```(?:python|toml)\n(.*?)```", page, re.DOTALL)[1:]
    (tmp_path / "temperature.py").write_text(code)
    (tmp_path / "kelvin.txt").write_text("30.5\n")
    (path,) = rig(ARRAY + toml.replace("timeout_s = 1", "timeout_s = 9")).expose("-integrate 100")
    header = read(path)[1]
    assert (header["DETTEMP"], header["DET TEMP END"]) == (30.5, 30.5)
    verify(path)


@pytest.mark.long
def test_epics_variables(rig):
    try:
        import caproto  # noqa: F401
    except ImportError:
        missing("caproto")
    port = free_port()
    env = {"EPICS_CA_AUTO_ADDR_LIST": "NO", "EPICS_CAS_AUTO_BEACON_ADDR_LIST": "NO"}
    env |= {f"EPICS_{name}_ADDR_LIST": "127.0.0.1" for name in ("CA", "CAS_INTF", "CAS_BEACON")}
    served = os.environ | env | {"EPICS_CA_SERVER_PORT": str(port)}
    with subprocess.Popen([sys.executable, "-c", IOC], env=served) as ioc:
        try:
            lab = rig(
                f'{ARRAY}[[array.telemetry]]\naddresses = ["127.0.0.1:{port}"]\ntimeout_s = 5\n'
                'start = {DETTEMP = "T:temp", ORDER = "T:Filter", BROKEN = "T:broken"}\n'
                'end = {TARGET = "T:name", ABSENT = "T:absent"}',
                env=env,
            )
            until(lambda: "DETTEMP" in read(*lab.expose(f"{SMALL} -integrate 100"))[1], 60)
            header = read(*lab.expose())[1]
        finally:
            ioc.kill()
    assert [header[key] for key in ("DETTEMP", "ORDER", "TARGET")] == [31.25, "Ks", "NGC 1068"]
    assert header.comments["DETTEMP"] == "[K] T:temp"
    assert "INVALID" in header["TELEWARN"] and "T:absent is not connected" in header["TELEWARN"]
    assert "BROKEN" not in header and "DETTEMP" not in read(*lab.expose())[1]
