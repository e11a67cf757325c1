"""Record a station that has uploaded, deleted and alerted, and is then killed in mid-turn."""

import json
import shutil
import socket
import time

from pixelyard.client import connect
from released import HERE, RECORDED_NAME, interfaces, station, stored
from released.recording import kill, neutral_files, neutral_json, running, scratch
from support import Rig, free_port, until

SITE = """version = 1
name = "beach"
epsg = 26919
water_level = "tide.csv"
water_level_max_gap_s = 1e10
local = { origin = [1000, 2000], angle_deg = 30 }

[[camera]]
number = 1
calibration = ["c1.json"]
coordinates = "world"
frame_size = [64, 48]

[grid.beach]
x = [-40, 40]
y = [-30, 30]
step = 2
z = 0.25

[grid.bathy]
x = [-10, 10]
y = [-8, 8]
step = [5, 8]

[transect.runup]
start = [-12, 3]
end = [12, -3]
step = 4
z = 1
"""
CALIBRATION = {
    "NU": 64,
    "NV": 48,
    "c0U": 32.5,
    "c0V": 23.5,
    "fx": 100,
    "fy": 101,
    "d1": -0.1,
    "d2": 0.02,
    "d3": 0,
    "t1": 0.001,
    "t2": -0.002,
    "x": 1001,
    "y": 1990,
    "z": 100,
    "a": 0.2,
    "t": 0.1,
    "r": 0.05,
}
TIDE = "time,level\n2000-01-01T00:00,0.5\n2200-01-01T00:00,0.5\n"
HOOK = """while [ -e ../hook.hold ]; do sleep 0.1; done
printf '%s\\n' "$@" >> ../hook.log
"""
SETTINGS = """
Acquire1 configure -mode arc_d -ndr 2 -coadds 3 -integrate 700 -exposures 1 -object {NGC 1068}
Acquire1 configure -subarray {{8 4 16 12}} -destination {fitsfile fits/image}
OUT1 string OBSERVER {A. N. Other}
IDAC1 configure -DACBIAS 3.25
Acquire1 wait
"""


def record_station():
    """The station's files, their modification times, and what the release itself made of them."""
    with scratch() as directory:
        write_inputs(directory)
        with running(Rig(directory, station.CONFIG, name=RECORDED_NAME)) as rig:
            upload_and_delete(rig)
        url = station.alerts_url(free_port())
        with running(Rig(directory, troubled_config(url), name=RECORDED_NAME)) as rig:
            readings = {"alerts url": url, "settings": change_settings(rig)}
            leave_work_in_hand(rig)
            kill(rig)
        readings |= {"held alerts": held_alerts(rig)} | read_back(rig)
        tidy(directory)
        files = neutral_files(directory)
        data = [name for name in files if name.startswith("data/") and "/." not in name]
        assert all(files[name] == (directory / name).read_bytes() for name in data)
        times_ns = {name: (directory / name).stat().st_mtime_ns for name in data}
        return files, times_ns, neutral_json(readings, directory)


def write_inputs(directory):
    for name in (station.ARCHIVE, "data/products"):
        (directory / name).mkdir(parents=True)
    texts = {
        "station.toml": station.CONFIG,
        "site.toml": SITE,
        "c1.json": json.dumps(CALIBRATION),
        "tide.csv": TIDE,
        "hook.sh": HOOK,
        "rclone.conf": f"[archive]\ntype = alias\nremote = {directory}/archive\n",
        "frames.txt": "",
        f"{station.ARCHIVE}/{station.IN_CONFLICT}": "another station's file",
    }
    for name, text in texts.items():
        (directory / name).write_text(text)
    shutil.copy(HERE / "plugin.py", directory)


def troubled_config(url):
    """Uploads are out of hours, the disk counts as nearly full, and alerts reach nobody."""
    hour = time.gmtime().tm_hour
    hours = f'hours = "{(hour + 3) % 24:02}:00-{(hour + 4) % 24:02}:00"'
    config = station.CONFIG.replace("[[upload]]", f"[[upload]]\n{hours}")
    config = config.replace("min_free_mb = 0", "min_free_mb = 1000000000")
    return config + station.ALERTS.format(url=url, after_s=2)


def upload_and_delete(rig):
    yard = connect(rig.name)

    def uploaded():
        jobs = yard.history(limit=1000)
        return [path for job in jobs if job["upload"] == "verified" for path in job["files"]]

    for words in (f"{station.VERIFIED} 2", f"{station.IN_CONFLICT} 2", "products 3"):
        rig.collect(f"{words} 0 0 0").wait()
    rig.refusal("1 add absent/refused.raw 2 0 0 0")
    rig.expose("-mode arc_s -integrate 200 -exposures 2 -destination {fitsfile fits/image}")
    for ending in (station.VERIFIED, ".tif", ".ras", ".nc"):
        until(lambda ending=ending: any(path.endswith(ending) for path in uploaded()), what=ending)
    until(lambda: not any((rig.data / name).exists() for name in station.DELETED))
    until(lambda: "conflict" in [problem["kind"] for problem in yard.health()["problems"]])
    until(lambda: ".tif" in (rig.directory / "hook.log").read_text())
    (rig.directory / "hook.hold").touch()
    (path,) = rig.expose("-exposures 1 -destination {fitsfile hooked/image}")
    until(lambda: str(path) in uploaded())


def change_settings(rig):
    rig.script(SETTINGS)
    until(lambda: "3.25" in (state_of(rig) / "array1" / "settings").read_text())
    return interfaces.settings(rig)


def leave_work_in_hand(rig):
    rig.collect(f"{station.WAITING} 2 0 0 0").wait()
    rig.send(f"2 add {station.INTERRUPTED} {stored.FRAMES_DUE} 0 0 0")
    (rig.directory / "frames.txt").write_text(stored.WORDS_BEFORE_KILL)
    alerts = state_of(rig) / "alerts"
    until(lambda: alerts.exists() and alerts.read_text().count("needs attention") >= 2)
    yard = connect(rig.name)

    def turns_have_just_begun():
        turns = yard.history(kind="stack", result="running")
        return len(turns) == 2 and all(0 < time.time() - turn["due_s"] < 1 for turn in turns)

    until(turns_have_just_begun)
    rig.until_frames(5)


def state_of(rig):
    return rig.data / ".pixelyard" / rig.name


def held_alerts(rig):
    """The held messages, once their file has a placeholder for this host's name."""
    path = state_of(rig) / "alerts"
    path.write_text(path.read_text().replace(f" on {socket.gethostname()}:", " on placeholder:"))
    (held,) = json.loads(path.read_text())["held"].values()
    return held


def read_back(rig):
    directory = rig.directory
    jobs = station.history(rig.config)
    whole = [
        job["files"][0] for job in jobs if (job["kind"], job["result"]) == ("stack", "complete")
    ]
    stack = next(path for path in whole if path.endswith(".ras"))
    for name in station.EXPORTS:
        station.export(stack, directory / name)
    catalogue = state_of(rig) / "catalogue.sqlite"
    aside = catalogue.rename(directory / "aside")
    found = station.outcomes(station.history(rig.config))
    aside.rename(catalogue)
    return {
        "history": {job["id"]: job for job in jobs},
        "found": found,
        "hooked": (directory / "hook.log").read_text().splitlines(),
        "stacks": {path: stored.opened(directory / path) for path in whole},
        "exported stack": stack,
        "projections": station.projections(directory),
    }


def tidy(directory):
    """Remove what is no part of the record.

    The archive keeps only two files, so that one which is sent a second time shows there.
    """
    archive = directory / station.ARCHIVE
    kept = {archive / station.IN_CONFLICT, archive / station.OWED_A_HOOK}
    for path in archive.rglob("*"):
        if path.is_file() and path not in kept:
            path.unlink()
    for name in ("frames.txt", "config.toml", "stderr.log", "hook.hold", "hook.log"):
        (directory / name).unlink()
    for name in ("data/logs", "__pycache__"):
        shutil.rmtree(directory / name, ignore_errors=True)
