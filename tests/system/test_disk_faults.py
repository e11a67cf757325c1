"""Disks that fill, refuse or vanish, and FITS receivers that stall or leave."""

import os
import shutil
import socket
import threading
from pathlib import Path

import pytest

from support import PIXELYARD, Refused, Rig, namespaces, need, until
from support.arrays import read, verify
from support.audit import NUMBERED, audit

ARRAY = '[[array]]\nnumber = 1\ndriver = "sim"\ntimeout_s = 1\n'
SMALL = "-subarray {0 0 32 32}"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Its data directory is a 30 MB disk of its own, and even root must obey permissions."""
    directory = tmp_path_factory.mktemp("disk")
    (directory / "data").mkdir()
    ordinary = f"{need('setpriv')} --bounding-set=-dac_override"
    script = f'mount -t tmpfs -o size=30m none data && exec {ordinary} "$0" run config.toml'
    command = [*namespaces("--mount"), "sh", "-c", script, PIXELYARD]
    rig = Rig(directory, NUMBERED.format(1) + ARRAY, "min_free_mb = 10", command).start()
    rig.data = Path(f"/proc/{rig.process.pid}/root{rig.data}")
    yield rig
    assert not any(actor["restarts"] for actor in rig.actors().values())
    assert rig.stop() == 0


@pytest.fixture(autouse=True)
def single_exposures(lab):
    lab.script("SM RECOVER; Acquire1 configure -mode arc_d -coadds 1 -exposures 1")


@pytest.fixture
def fitsverify():
    """Skip before the test begins: a skip halfway would leave its files on the shared disk."""
    need("fitsverify")


def until_planes_in(directory):
    until(lambda: any(part.stat().st_size for part in directory.glob(".*.times.part")))


def fill(directory):
    with pytest.raises(OSError, match="No space"), open(directory / "filler", "wb", 0) as file:
        while True:
            file.write(bytes(4096))


def test_a_job_that_cannot_fit_or_be_written_is_refused(lab, tmp_path):
    assert "MB free" in lab.refusal("1 add big.raw 100000 0 0 0")
    lab.send("Acquire1 configure -exposures 9")
    assert "MB free" in lab.refusal("Acquire1 go")
    tmp_path.chmod(0o555)
    assert "not writable" in lab.refusal(f"1 add {tmp_path} 1 0 0 0")
    lab.send(f"Acquire1 configure -exposures 1 -destination {{fitsfile {tmp_path}/}}")
    assert "not writable" in lab.refusal("Acquire1 go")


@pytest.mark.usefixtures("fitsverify")
def test_a_disk_that_fills(lab):
    start = lab.soon()
    job = lab.collect(f"a.raw 1000 0 {start} 0")
    lab.until_frames(8)
    lab.script(
        f"Acquire1 configure {SMALL} -integrate 2500 -destination {{fitsfile x}}; Acquire1 go"
    )
    fill(lab.data)
    assert "No space" in lab.refusal("Acquire1 wait")
    assert "still held" in lab.refusal("SM RECOVER")
    until(
        lambda: any(line["event"] == "disk" and "MB free" in line["text"] for line in lab.logged())
    )
    assert not list(lab.data.rglob("*.fits"))
    (lab.data / "filler").unlink()
    assert lab.send("SM RECOVER").endswith("x0001.fits")
    verify(lab.data / "x0001.fits")
    lab.until_frames(3)
    lab.send("1 endAll")
    job.wait()
    causes = {gap["cause"] for gap in audit(lab.data / "a.raw", start)}
    assert causes == {"write failed: No space left on device"}
    (lab.data / "x0001.fits").unlink()


@pytest.mark.usefixtures("fitsverify")
def test_a_stream_that_fills_the_disk_keeps_its_reads(lab):
    options = "-mode stream -coadds 300 -integrate 100 -destination {fitsfile s}"
    lab.script(f"Acquire1 configure -subarray {{0 0 32 32}} {options}; Acquire1 go")
    until_planes_in(lab.data)
    fill(lab.data)
    assert "No space" in lab.refusal("Acquire1 wait")
    assert "still held" in lab.refusal("SM RECOVER")
    (lab.data / "filler").unlink()
    assert lab.send("SM RECOVER").endswith("s0001.fits")
    planes, header = read(lab.data / "s0001.fits")
    assert header["CUTSHORT"]
    assert planes.min() > 0
    verify(lab.data / "s0001.fits")
    (lab.data / "s0001.fits").unlink()


@pytest.mark.usefixtures("fitsverify")
def test_a_stream_outlives_its_directory(lab, tmp_path):
    options = f"-mode stream -coadds 40 -integrate 100 -destination {{fitsfile {tmp_path}/}}"
    lab.script(f"Acquire1 configure {SMALL} {options}; Acquire1 go")
    until_planes_in(tmp_path)
    shutil.rmtree(tmp_path)
    assert "held for RECOVER" in lab.refusal("Acquire1 wait")
    lab.send("SM RECOVER")
    (path,) = lab.data.glob("rescued/*.fits")
    planes = read(path)[0]
    assert (len(planes), planes.min() > 0) == (40, True)
    verify(path)
    shutil.rmtree(path.parent)


@pytest.mark.parametrize("fault", [shutil.rmtree, lambda path: os.chmod(path, 0o555)])
def test_a_directory_that_vanishes_or_is_locked(lab, tmp_path, fault):
    start = lab.soon()
    jobs = [lab.collect(f"{tmp_path}/{name} 70 0 {start} 0") for name in ("b.raw", ".")]
    lab.send(f"Acquire1 configure {SMALL} -integrate 2500 -destination {{fitsfile {tmp_path}/}}")
    lab.until_frames(10)
    lab.send("Acquire1 go")
    fault(tmp_path)
    for job in jobs:
        with pytest.raises(Refused, match=r"cannot write.*saved in .*rescued"):
            job.wait()
    assert "held for RECOVER" in lab.refusal("Acquire1 wait")
    lab.send("SM RECOVER")
    rescued = lab.data / "rescued"
    assert audit(rescued / "b.raw", start, 70) == []
    assert len(list(rescued.glob("*.jpg"))) == 6
    assert read(*rescued.glob("*.fits"))[1]["EXPTIME"] == 2.5
    shutil.rmtree(rescued)


@pytest.mark.parametrize("cause", ["stalled", "FS 127"])
def test_a_bad_receiver_does_not_cost_the_file(lab, tmp_path, cause):
    with socket.create_server(("127.0.0.1", 0)) as server:
        if cause != "stalled":
            threading.Thread(target=lambda: server.accept()[0].close()).start()
        where = f"{{fitssocket 127.0.0.1:{server.getsockname()[1]}}} {{fitsfile {tmp_path}/}}"
        with pytest.raises(Refused, match=f"{cause}.*held for RECOVER"):
            lab.expose(f"{SMALL} -integrate 10 -destination {{{where}}}")
    lab.send("SM RECOVER")
    assert (read(*lab.data.glob("rescued/*_fs_*"))[0] == read(tmp_path / "0001.fits")[0]).all()
    shutil.rmtree(lab.data / "rescued")
