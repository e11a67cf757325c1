"""Loads held for a minute, the idle tree, and memory."""

import os
import subprocess
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
from astropy.io import fits
from echo import echo
from harness import SHAPE, cpu_s, long_raw, noisy, pids, running, say, timed, usage

from pixelyard import open_stack
from support import PIXELYARD
from support.fake_archon import FakeArchon, acf_text

HOLD_S = int(os.environ.get("HOLD_S", 60))
SLOW_CAMERA = '[[camera]]\nnumber = 1\ndriver = "sim"\nwidth = 64\nheight = 48\n'
ARRAY = '[[array]]\nnumber = {}\ndriver = "replay"\nsource = "reads.fits"\n'
CAMERA = '[[camera]]\nnumber = {}\ndriver = "replay"\nsource = "clip.raw"\nfps = 10\n'


def make_reads(directory):
    fits.writeto(directory / "reads.fits", noisy(16, (1024, 1024), np.uint16))


def hold(rig):
    """Ping camera 1 through the queue while the load runs, in turn with a bare echo."""
    processes, times = pids(rig), {"ping": [], "bare echo": []}
    began_s, before_s = time.monotonic(), cpu_s(processes.values())
    with echo() as bare:
        bare()
        while time.monotonic() - began_s < HOLD_S:
            for job, taken in zip((lambda: rig.send("1 ping"), bare), times.values(), strict=True):
                time.sleep(0.01)
                taken.append(1e3 * timed(job))
    cores = (cpu_s(processes.values()) - before_s) / (time.monotonic() - began_s)
    for name, taken in times.items():
        median, worst = np.percentile(taken, [50, 99])
        say(f"{name}: median {median:.2f} ms, 99th percentile {worst:.2f} ms")
    ours, bare = (np.percentile(taken, 99) for taken in times.values())
    say(f"the ping's 99th percentile is {ours / bare:.2f} of the echo's")
    say(
        f"{cores:.2f} cores; MB resident outside shared memory: { {n: usage(p)['own'] for n, p in processes.items()} }"
    )


def idle(directory):
    toml = '[[array]]\nnumber = 1\ndriver = "sim"\n[[camera]]\nnumber = 1\ndriver = "sim"'
    with running(directory, toml) as rig:
        processes = pids(rig)
        before_s = cpu_s(processes.values())
        time.sleep(30)
        say(
            f"{(cpu_s(processes.values()) - before_s) / 30:.2%} of a core, with a 640x480 camera at 2 frames/s"
        )
        say(
            f"MB resident outside shared memory: { {n: usage(p)['own'] for n, p in processes.items()} }"
        )


def arrays(directory):
    make_reads(directory)
    toml = "".join(ARRAY.format(n) + "read_ms = 8.2\n" for n in (1, 2)) + SLOW_CAMERA
    with running(directory, toml) as lab:
        lab.send("Acquire configure -ndr 16 -coadds 8 -integrate 131.2")
        lab.expose(target="Acquire")
        for path in lab.data.glob("*.fits"):
            path.unlink()
        lab.send(f"Acquire configure -exposures {HOLD_S * 120 // 256 + 1}")
        began_s = time.monotonic()
        lab.script("Acquire1 go; Acquire2 go")
        hold(lab)
        lab.send("Acquire wait")
        reads = 256 * len(list(lab.data.glob("array1*")))
        say(
            f"{reads} reads of each array, on disk at {reads / (time.monotonic() - began_s):.1f} reads/s; {lab.send('SM status')}"
        )


def cameras(directory, count=6):
    long_raw(directory / "clip.raw", 20)
    np.savetxt(directory / "p", np.random.default_rng(0).integers(1, 2048, (10_000, 2)), "%d")
    with running(directory, "".join(map(CAMERA.format, range(1, count + 1)))) as station:
        timing = f"{10 * HOLD_S} 0 {time.time() + 2}"
        jobs = [
            station.collect(words, n)
            for n in range(1, count + 1)
            for words in (f". {timing} 0", f"{n}.ras {timing} -10000 ../p load")
        ]
        time.sleep(2)
        hold(station)
        for job in jobs:
            job.wait()
        files = len(list(station.data.glob("*.jpg"))), len(list(station.data.glob("*.ras")))
        lost = sum((Counter(actor["lost"]) for actor in station.actors().values()), Counter())
        slowest = min(
            (len(t) - 1) / (t[-1] - t[0])
            for t in (open_stack(p).times for p in station.data.glob("*.ras"))
        )
        say(
            f"{files[0]} products and {files[1]} stacks of {SHAPE[1]}x{SHAPE[0]} at {slowest:.2f} frames/s; {lost.total()} frames lost"
        )
        for cause, count in lost.items():
            say(f"{count} of them: {cause}")


def twelve_cameras(directory):
    cameras(directory, 12)


def large_array(directory):
    """Fowler-8 with no pause, on an H2RG whose every read is corrected."""
    fits.writeto(directory / "reads.fits", noisy(16, (2048, 2048), np.uint16) // 2)
    planes = [0, 1, 2e-6, 1e-11] * np.ones((2048, 2048, 1))
    fits.writeto(directory / "linearity.fits", planes.T.astype(np.float32))
    keys = 'detector = "h2rg"\nread_ms = 33\nreference = true\nlinearity = "linearity.fits"\n'
    with running(directory, ARRAY.format(1) + keys + SLOW_CAMERA) as lab:
        lab.expose("-ndr 8 -coadds 4 -integrate 264")[0].unlink()
        exposures = HOLD_S * 30 // 64 + 1
        lab.send(f"Acquire1 configure -exposures {exposures}")
        began_s = time.monotonic()
        lab.send("Acquire1 go")
        hold(lab)
        lab.send("Acquire1 wait")
        starts = [fits.getval(path, "MJD-OBS") for path in sorted(lab.data.glob("*.fits"))]
        rate = 64 * (len(starts) - 1) / (86400 * (starts[-1] - starts[0]))
        say(
            f"{len(starts)} of {exposures} exposures, at {rate:.1f} reads/s, on disk after {time.monotonic() - began_s:.1f} s; {lab.send('SM status')}"
        )


def archon(directory):
    """One long ramp of 2048x2048 frames at 10 a second, from the fake Archon on loopback."""
    (directory / "h.acf").write_text(acf_text(taps=32, pixels=64, lines=2048))
    with FakeArchon(0.1, adu_per_s=500, border=4) as fake:
        toml = fake.table() + 'detector = "h2rg"\nreference = true\n' + SLOW_CAMERA
        with running(directory, toml) as lab:
            lab.expose("-mode ramp -ndr 3 -integrate 200")[0].unlink()
            lab.send(f"Acquire1 configure -groups {HOLD_S * 10} -frames 1")
            lab.send("Acquire1 go")
            hold(lab)
            lab.send("Acquire1 wait")
            slope, header = fits.getdata(next(lab.data.glob("*.fits")), header=True)
            say(f"{header['NGROUPS']} frames gave {slope[4:-4, 4:-4].mean():.2f} of 500 ADU/s")


def subarray(directory):
    make_reads(directory)
    with running(
        directory, ARRAY.format(1) + "read_ms = 400\n" + SLOW_CAMERA
    ) as lab:  # 195 us a read
        reads = HOLD_S * 5128
        lab.send(
            f"Acquire1 configure -mode stream -subarray {{0 0 8 16}} -integrate 0 -ndr {reads} -convert NONE"
        )
        lab.send("Acquire1 go")
        hold(lab)
        lab.send("Acquire1 wait")
        times = fits.getdata(*lab.data.glob("*.fits"), "TIMES")
        steps = np.diff(times["CLOCK"])
        say(
            f"{len(times)} of {reads} reads at {1e6 / steps.mean():.0f} reads/s; longest step {steps.max()} us"
        )


def memory(directory):
    """Peak resident memory, outside shared memory, for the usual size and for ten times that."""
    make_reads(directory)
    long_raw(directory / "clip.raw", 20)
    jobs = {
        "Fowler-4, 10 co-adds": ("array1", lambda rig, k: rig.expose(f"-ndr 4 -coadds {10 * k}")),
        "ramp, 20 reads": (
            "array1",
            lambda rig, k: rig.expose(f"-mode ramp -ndr {20 * k} -integrate 99000"),
        ),
        "stream, 100 reads": ("array1", lambda rig, k: rig.expose(f"-mode stream -ndr {100 * k}")),
        "products, 200 frames": (
            "camera1",
            lambda rig, k: rig.collect(f". {200 * k} 0 0 0").wait(),
        ),
        "raw, 100 frames": (
            "camera1",
            lambda rig, k: rig.collect(f"{k}.raw {100 * k} 0 0 0").wait(),
        ),
    }
    for title, (name, job) in jobs.items():
        peaks = []
        for factor in (1, 10):
            with running(
                directory, (ARRAY if name == "array1" else CAMERA).format(1) + "paced = false"
            ) as rig:
                pid, seen = pids(rig)[name], [0]
                with ThreadPoolExecutor() as pool:
                    done = pool.submit(job, rig, factor)
                    while not wait([done], 0.005).done:
                        seen.append(usage(pid)["own"])
                done.result()
                peaks.append(max(seen))
                pool = sum(os.stat(f"/dev/shm/{each}").st_size for each in rig.leftovers()) / 1e6
        say(f"{title}: {peaks[0]} MB, and {peaks[1]} MB at ten times; pools {pool:.0f} MB")
    peaks = []
    for factor in (1, 10):
        command = [PIXELYARD, "postproc", "-q", f"-c{factor}", f"data/{factor}.raw"]
        script = "import os, sys; print(os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)[2].ru_maxrss)"
        peaks.append(
            int(subprocess.check_output(["python3", "-c", script, *command], cwd=directory)) // 1000
        )
    say(f"postproc, 100 frames: {peaks[0]} MB, and {peaks[1]} MB at ten times")
