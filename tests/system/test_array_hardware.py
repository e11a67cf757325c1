"""The mkir driver, against the simulator as a program of its own."""

import os
import signal
import socket
import subprocess
import threading
import time
import tty
from contextlib import closing
from datetime import datetime

import numpy as np
import pytest

from pixelyard.drivers.controllers.mkir import BEGIN, MARK
from support import Line, Refused, free_port, need, until
from support.arrays import assert_close, fowler, read, scans, verify

SMALL = "-subarray {0 0 64 64}"


def utc(header, key):
    return datetime.fromisoformat(f"{header['DATE_OBS']}T{header[key]}Z").timestamp()


def relay(connection, descriptor):
    with connection, open(descriptor, "wb", closefd=False) as device:
        while data := connection.recv(65536):
            device.write(data)
            device.flush()


@pytest.mark.parametrize("link", ["socket", "fifo", "device"])
def test_fowler_over_each_kind_of_link(rig, simulator, cube, cube_file, tmp_path, link):
    sl240 = str(tmp_path / "fibre") if link == "fifo" else "tcp://127.0.0.1:0"
    sim = simulator("--replay", cube_file, "--unpaced", sl240=sl240)
    if link == "device":  # a pseudo-terminal stands in for the card's character device
        master, slave = os.openpty()
        tty.setraw(slave)
        fibre = socket.create_connection(("127.0.0.1", int(sim.sl240.split(":")[2])))
        threading.Thread(target=relay, args=(fibre, master), daemon=True).start()
        sim.sl240 = os.ttyname(slave)
    image, header = read(*rig(sim.table()).expose("-ndr 2 -coadds 2"))
    assert_close(image, fowler(scans(cube, header, 8), 2))
    assert header["EXPTIME"] == 2


def test_a_scan_goes_to_the_fibre_that_was_last_connected_before_its_command(simulator):
    sim = simulator("--unpaced")
    address = ("127.0.0.1", int(sim.sl240.rpartition(":")[2]))
    with closing(Line(sim.port)) as line:
        assert line.ask("DSCP 3 800140").startswith("OK")
        sim.process.send_signal(signal.SIGSTOP)  # so that all of these wait for it together
        for _ in range(100):
            socket.create_connection(address, 30).close()
        with socket.create_connection(address, 10) as fibre:
            line.say("SCAN 0")
            sim.process.send_signal(signal.SIGCONT)
            assert MARK.unpack(fibre.recv(MARK.size))[0] == BEGIN


def test_times_are_right_across_the_clock_wrap_and_beyond_it(rig, simulator):
    lab = rig(simulator("--unpaced", "--clock", 2**32 - 100_000_000).table())
    first = read(*lab.expose(f"{SMALL} -integrate 200000"))[1]
    assert first["CLKSCAN"] > 2**32 - 100_000_000 > 0
    assert int(lab.send("CLOCK1 sync").split()[0]) < 200_000_000
    assert (first["EXPTIME"], round(first["ELAPSED"])) == (200, 200)


def test_an_integration_longer_than_the_wrap(rig):
    lab = rig('[[array]]\nnumber = 1\ndriver = "sim"\npaced = false')
    header = read(*lab.expose(f"{SMALL} -integrate 10000000 -coadds 2"))[1]
    assert (header["EXPTIME"], round(header["ELAPSED"])) == (20000, 20000)


def test_two_arrays_begin_within_a_millisecond(rig, simulator):
    lab = rig(simulator().table(1) + simulator("--clock", 123456789).table(2))
    paths = lab.expose(f"{SMALL} -integrate 100 -exposures 3", "Acquire")
    starts = np.array([utc(read(path)[1], "UTSCAN") for path in paths]).reshape(2, 3)
    assert abs(starts[0] - starts[1]).max() < 0.001


def test_short_surplus_and_missing_data_are_errors_and_never_images(
    rig, simulator, cube, cube_file
):
    sim = simulator("--replay", cube_file, "--unpaced")
    lab, line = rig(sim.table(more="timeout_s = 1")), Line(sim.port)
    lab.send("Acquire1 configure -mode arc_s -convert NONE")
    causes = {"short": "short", "surplus": "surplus", "missing": "never arrived"}
    for done, (fault, cause) in enumerate(causes.items()):
        assert line.ask(f"FAULT {fault}") == "OK"
        with pytest.raises(Refused, match=f"{cause}.*RECOVER"):
            lab.expose()
        assert len(list(lab.data.glob("*.fits"))) == done
        lab.send("SM RECOVER")
        image = read(*lab.expose())[0]
        assert any((image == plane).all() for plane in cube)
    line.ask("FAULT trailing")
    lab.send("Acquire1 go")
    assert "surplus" in lab.until_error()


def test_scans_and_resets_wait_for_the_external_trigger(rig, simulator):
    sim = simulator()
    lab, line = rig(sim.table()), Line(sim.port)
    lab.script(f"Acquire1 configure {SMALL} -mode arc_s -integrate 0; CLOCK1 sscm 6 2 9")
    lab.script("IMAGE1 new; IMAGE1 new; CLOCK1 reset -1; CLOCK1 scan 0; CLOCK1 scan 0")
    line.ask("INPUTS 6")
    lab.send("IMAGE1 report queued")
    assert lab.send("CLOCK1 cget -scans") == "0"
    line.ask("INPUTS 3")
    until(lambda: line.ask("STATE").split()[4] == "9")
    lab.send("Acquire1 wait")
    assert lab.send("CLOCK1 cget -scans") == "2"
    line.ask("INPUTS 0")
    lab.send("CLOCK1 sscm 6 2")
    lab.send("Acquire1 go")
    lab.script("Acquire1 abort; SM RECOVER; CLOCK1 sscm 0 0")
    assert lab.expose()


def test_abort_stop_and_background_resets(rig, simulator):
    sim = simulator()
    lab = rig(sim.table(more="background_reset_ms = 10") + '[[camera]]\nnumber = 1\ndriver = "sim"')
    lab.script(f"Acquire1 configure {SMALL} -integrate 600000; Acquire1 go")
    until(lambda: lab.send("CLOCK1 cget -scans") == "1")
    during = sim.resets()
    assert "exposing" in lab.refusal("CLOCK1 reset")
    assert sim.resets() == during
    lab.send("Acquire1 abort")
    for command in ("Acquire1 go", "Acquire1 wait", "CLOCK1 sync", "Acquire1 configure -ndr 2"):
        assert lab.refusal(command) == "array1: aborted, after 0 of 1 exposures; give SM RECOVER"
    until(lambda: sim.resets() > during + 5)
    assert (lab.report()["state"], lab.send("1 ping")) == ("ERROR", "pong")
    lab.script(
        "SM RECOVER; Acquire1 configure -integrate 1500 -exposures 100; Acquire1 go; Acquire1 stop"
    )
    assert lab.send("Acquire1 wait").startswith("1 of 100 exposures")
    assert read(*lab.data.glob("*.fits"))[1]["EXPTIME"] == 1.5


@pytest.mark.parametrize("ending", ["stop", "abort"])
def test_a_stream_that_is_ended_early_is_a_valid_cube(rig, simulator, ending):
    lab = rig(simulator().table())
    lab.script(f"Acquire1 configure {SMALL} -mode stream -integrate 0 -ndr 100000; Acquire1 go")
    until(lambda: int(lab.send("Acquire1 status").split()[2]) > 100)
    lab.send(f"Acquire1 {ending}")
    (path,) = until(lambda: list(lab.data.glob("*.fits")))
    assert len(read(path)[0]) == len(read(path, "TIMES")[0]) > 100
    verify(path)


def test_voltages_have_limits_and_reach_the_clocker_and_the_header(rig, simulator):
    sim = simulator("--unpaced")
    dacs = (
        "[array.dac]\nDACBIAS = {min = 0, max = 4}\nVDET = {min = -4, max = -2, engineering = true}"
    )
    lab = rig(sim.table(more=dacs))
    lab.send("IDAC1 configure -DACBIAS 3.5")
    assert "outside 0 to 4 V" in lab.refusal("IDAC1 configure -DACBIAS 4.1")
    assert "engineering" in lab.refusal("IDAC1 configure -DACBIAS 1 -VDET -3")
    assert lab.send("IDAC1 configure") == "-DACBIAS 3.5 -VDET unset"
    assert read(*lab.expose(SMALL))[1]["DACBIAS"] == 3.5
    assert Line(sim.port).ask("STATE").endswith("DACBIAS 3.5")
    lab.stop()
    lab = rig(sim.table(more=dacs), top="engineering = true")
    lab.send("IDAC1 configure -VDET -3")
    assert lab.send("IDAC1 cget -vdet") == "-3"


def test_a_downloaded_pattern_sets_the_scan(rig, simulator):
    lab = rig(simulator("--unpaced").table())
    assert "3 bytes" in lab.refusal("CLOCK1 dscp 4 80 01 40")
    assert "leaves the quadrant" in lab.refusal("CLOCK1 dscp 2 7f7f")
    assert lab.send("CLOCK1 dscp 3 80 01 40") == "64 pixels"
    image = read(*lab.expose("-mode arc_s"))[0]
    assert np.count_nonzero(image) == 64 == 4 * np.count_nonzero(image[2:4, 16:24])


def test_both_specified_errors_arise_from_their_causes(rig, simulator):
    lab = rig(simulator("--read-ms", 10).table(more="pool_slots = 3\nread_ms = 10"))
    lab.script("CLOCK1 reset; CLOCK1 scan 0 5 0")
    assert "no more buffers" in lab.until_error()
    lab.script("SM RECOVER; IMAGE1 new 0; IMAGE1 sendto quicklook")
    assert "stale buffer in pipe" in lab.until_error()
    lab.script("SM RECOVER; CLOCK1 scan")
    assert "stale buffer in pipe" in lab.refusal("Acquire1 go")
    lab.script("SM RECOVER; IMAGE1 configure -pixels 100; IMAGE1 new; CLOCK1 scan")
    assert "-pixels 100" in lab.until_error()
    lab.send("SM RECOVER")
    assert lab.expose("-integrate 10")
    until(lambda: lab.actors()["array1/router"]["gauges"]["reads_slots_in_use"] == 0)
    until(lambda: lab.actors()["array1/router"]["gauges"]["results_slots_in_use"] == 0)


def test_a_dropped_link_is_an_error_and_the_array_comes_back(rig, simulator):
    ports = {"port": free_port(), "sl240": f"tcp://127.0.0.1:{free_port()}"}
    sim = simulator(**ports)
    lab = rig(sim.table())
    lab.script(f"Acquire1 configure {SMALL} -integrate 60000 -object kept; Acquire1 go")
    sim.stop()
    assert "exposure in hand was lost" in lab.until_error()
    simulator(**ports)
    lab.until_restarted("array1/clocker", 1)
    lab.send("SM RECOVER")
    image, header = read(*lab.expose("-integrate 10"))
    assert header["OBJECT"] == "kept"
    assert not image[100:900].any()


def test_a_tclsh_client_observes_over_the_socket(rig, simulator, tmp_path):
    port = free_port()
    lab = rig(simulator().table(), top=f"[control]\nport = {port}")
    (tmp_path / "observe.tcl").write_text(
        f"""set s [socket 127.0.0.1 {port}]
        fconfigure $s -buffering line
        foreach command {{{{events on}} {{Acquire1 configure {SMALL} -integrate 1200}}
                {{Acquire1 go}} {{Acquire1 wait}} {{Acquire1 bogus}}}} {{
            puts $s $command
            while {{[gets $s line] >= 0}} {{puts $line; if {{![string match EVENT* $line]}} break}}
        }}"""
    )
    began = time.time()
    said = subprocess.run([need("tclsh"), tmp_path / "observe.tcl"], capture_output=True, text=True)
    finals = [line for line in said.stdout.splitlines() if not line.startswith("EVENT")]
    assert [line.split()[0] for line in finals] == ["OK"] * 4 + ["ERROR"]
    assert "EVENT array1 progress" in said.stdout
    header = read(finals[3].split()[-1])[1]
    assert began < utc(header, "UTSTART") < utc(header, "UTEND") < time.time() + 0.1
    assert lab.send("SM status") == "OK"
