"""How quickly it reacts, and the long runs: chaos, a year, soak and fuzzing."""

import os
import signal
import subprocess
import sys
import time
from datetime import datetime

from astropy.io import fits
from harness import HERE, pids, running, say, spread, usage

from support.arrays import Simulator
from support.audit import FPS, NUMBERED, audit
from support.chaos import run_chaos
from support.parsers import PARSERS
from support.year import run_year


def reactions(directory):
    with running(directory, NUMBERED.format(1)) as station:
        for fault in (
            "raise",
            "segfault",
            signal.SIGKILL,
            "quiet",
            "hang",
            "freeze",
            signal.SIGSTOP,
        ):
            outages = []
            for turn in range(3):
                start = station.soon()
                job = station.collect(name := f"{fault}{turn}.raw 9000 0 {start} 0")
                time.sleep(5.5)  # long enough for the back-off to be forgotten
                capture = station.actors()["camera1/capture"]
                if isinstance(fault, str):
                    station.inject("camera1/capture", fault)
                else:
                    os.kill(capture["pid"], fault)
                station.until_restarted("camera1/capture", capture["restarts"] + 1)
                station.until_frames(3)
                station.send("1 endAll")
                job.wait()
                outages.append(
                    sum(gap["count"] for gap in audit(station.data / name.split()[0], start)) / FPS
                )
            say(f"{getattr(fault, 'name', fault)}: {spread(outages)} s of frames missing")

    simulators = [Simulator(), Simulator("--clock", 123456789)]
    try:
        with running(directory, simulators[0].table(1) + simulators[1].table(2)) as lab:
            paths = lab.expose("-subarray {0 0 64 64} -integrate 50 -exposures 20", "Acquire")
            starts = [
                datetime.fromisoformat("2000-01-01T" + fits.getval(p, "UTSCAN")) for p in paths
            ]
            apart = [
                abs((a - b).total_seconds()) * 1e6
                for a, b in zip(starts[:20], starts[20:], strict=True)
            ]
            say(f"two arrays' first scans: {spread(apart)} us apart")

            delays = []
            for _ in range(15):
                lab.script("SM RECOVER; Acquire1 configure -integrate 600000; Acquire1 go")
                time.sleep(0.3)
                before = simulators[0].resets()
                began_s = time.perf_counter()
                lab.send("Acquire1 abort")
                while simulators[0].resets() == before:
                    pass
                delays.append(1e3 * (time.perf_counter() - began_s))
            say(
                f"abort in a ten-minute integration, to the clocker's next reset: {spread(delays)} ms"
            )
    finally:
        for simulator in simulators:
            simulator.stop()


def chaos(directory):
    seed = int(os.environ.get("SEED", 3))
    tally = run_chaos(directory, seed, 1000, "all", pause_s=0.25)
    say(f"seed {seed}: {tally}")
    assert tally["kinds"]["power"] >= 100, "this seed gives too few power cuts"


def year(directory):
    tally = run_year(directory, "year")
    for name, value in tally.items():
        say(f"{name}: {value}")
    told = ["warning", "success"]
    assert tally["alerts"] == {
        "long_outage": dict.fromkeys(("upload", "retention", "camera1", "camera2"), told),
        "dead_camera": {"camera2": ["failure", "success"]},
    }
    earlier_mb, later_mb = tally["memory_mb"]
    assert later_mb < 1.05 * earlier_mb


def soak(directory):
    camera = '[[camera]]\nnumber = 1\ndriver = "sim"\nwidth = 32\nheight = 24\nfps = 2000\n'
    with running(directory, camera + 'trace = ["frames", "times"]', 'log_dir = "logs"') as station:
        (station.data / "p").write_text("1 1\n9 9")
        station.script("1 openSHM; 1 autoShutter 80 120 7; 1 noAutoWhenCollecting 0")
        for tenth in range(1, 11):
            for _ in range(10):
                for job in [
                    station.collect(words)
                    for words in (". 10000 0 0 0", "a.raw 10000 0 0 0", "a.nc 10000 0 0 -2 p")
                ]:
                    job.wait()
                reports = [path.read_text()[:1000] for path in station.data.glob("*.json")]
                assert not reports, f"frames were lost: {reports}"
                for path in station.data.glob("*.*[gwc]"):
                    path.unlink()
            logs = sum(path.stat().st_size for path in directory.rglob("*.log*")) / 1e6
            say(
                f"{tenth * 100_000} frames: logs {logs:.1f} MB, { {n: usage(p) for n, p in pids(station).items()} }"
            )


def fuzz(directory):
    for name in PARSERS:
        command = [
            sys.executable,
            HERE / "fuzz_one.py",
            name,
            f"-max_total_time={os.environ.get('FUZZ_S', 30)}",
        ]
        said = subprocess.run(
            command, cwd=directory, capture_output=True, text=True, errors="replace"
        )
        lines = (said.stdout + said.stderr).splitlines()
        say(f"{name}: " + "\n".join(lines[-25:] if said.returncode else lines[-1:]))
