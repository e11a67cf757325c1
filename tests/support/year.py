"""A station's year, compressed. `python -m support.year DIRECTORY year|season`.

A day passes in a few seconds, since each camera has many series, evenly staggered, that each take
a turn every second. The data's disk holds a week of them.
"""

import json
import math
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec

from pixelyard.actors.alerts.state import AlertsState
from support import ROOT, Rig, namespaces, need, until
from support.archives import Archive
from support.audit import NUMBERED
from support.chaos import read_if_there
from support.loop_disk import run
from support.watcher import Watcher
from support.year_audit import CAMERAS, FRAMES, Fault, Year, audit_year, subject_of

_PAGE_BYTES = 4096
_FILES = {"raw": 1, "products": 6}
_PATIENCE_S = 120


@dataclass(frozen=True)
class Plan:
    """`kinds` has one for each series. A fault is its first day, its method and its days.

    If it `is_beside_tests`, upload does not yield to other processes, which would starve it.
    """

    days: int
    turns_a_day: int
    kinds: tuple
    faults: tuple
    is_beside_tests: bool = False

    @property
    def day_s(self):
        return self.turns_a_day / len(self.kinds)

    @property
    def day_bytes(self):
        """Each file takes a page."""
        files_a_second = sum(_FILES[kind] for kind in self.kinds)
        return len(CAMERAS) * self.day_s * files_a_second * _PAGE_BYTES


# The last restart is early, so that the same processes are measured for half the year.
PLANS = {
    "year": Plan(365, 48, ("products", *["raw"] * 11), (
        (10, "short_outage", 1), (20, "stop", 0), (35, "kill", 0), (50, "long_outage", 14),
        (90, "short_outage", 1), (100, "kill", 2), (120, "dead_camera", 30), (170, "stop", 0),
        (210, "short_outage", 1), (260, "short_outage", 1), (310, "short_outage", 1),
    )),
    "season": Plan(24, 2, ("raw",), (
        (2, "kill", 1), (5, "long_outage", 7), (16, "dead_camera", 3),
    ), is_beside_tests=True),
}  # fmt: skip


def run_year(directory, plan):
    """In a process of its own, since the disk needs its own mounts. Returns the tally."""
    need("rclone")
    command = [*namespaces("--mount"), sys.executable, "-m", "support.year", str(directory), plan]
    done = subprocess.run(command, cwd=ROOT / "tests", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


class Station:
    """Two numbered cameras, an archive and somebody to alert. Each fault is a method."""

    def __init__(self, directory, plan, archive):
        self.plan = plan
        self.archive = archive
        self.watcher = Watcher().start()
        self._told_before = Counter()
        self.unplugged = directory / "unplugged2"
        (directory / "data").mkdir()
        size = f"size={7 * plan.day_bytes:.0f}"
        run("mount", "-t", "tmpfs", "-o", size, "week", directory / "data")
        top = 'state_dir = "state"\nlog_dir = "logs"\nmin_free_mb = 0\n'
        self.rig = Rig(directory, self._tables(), top)

    def _tables(self):
        plan = self.plan
        return f"""
            {"".join(camera_table(number, plan.kinds) for number in CAMERAS)}
            [[upload]]
            to = "{self.archive.to}"
            retry_s = {plan.day_s / 48}
            [retention]
            days = {{raw = {3 * plan.day_s / 86400}}}
            free_mb = {3.5 * plan.day_bytes / 1e6}
            every_s = {plan.day_s / 6}
            [alerts]
            urls = ["json://127.0.0.1:{self.watcher.port}/"]
            after_s = {3 * plan.day_s}
        """

    def live(self):
        plan = self.plan
        self._start()
        try:
            for camera in CAMERAS:
                self.rig.until_frames(1, camera)
            from_s = math.ceil(time.time()) + 2
            year = Year(from_s, plan.days * plan.turns_a_day, len(plan.kinds))
            for day, name, days in plan.faults:
                self._wait_for(from_s + day * plan.day_s, year)
                began_s = time.time()
                getattr(self, name)(days * plan.day_s)
                until(self._is_well, _PATIENCE_S, f"all to be well after {name}")
                year.faults.append(Fault(name, began_s, time.time()))
                if name in ("stop", "kill"):
                    year.memory_mb.clear()
            self._wait_for(from_s + plan.days * plan.day_s, year)
            year.turns = max(year.turns, year.turn_at(year.faults[-1].ended_s))  # if it ran late
            self._settle()
            year.memory_mb.append(own_memory_mb(self.rig.process.pid))
        finally:
            assert self.rig.stop() == 0
        year.alerts = self.watcher.messages
        return year

    def _start(self):
        self.rig.start()
        if self.plan.is_beside_tests:
            give_usual_priority(until(lambda: upload_pid(self.rig), _PATIENCE_S))

    def stop(self, off_s, how=signal.SIGTERM):
        self.rig.stop(how)
        time.sleep(off_s)
        self._start()

    def kill(self, off_s):
        self.stop(off_s, signal.SIGKILL)

    def short_outage(self, for_s, then=lambda: None):
        self.archive.kill()
        self.archive.cut()
        self.watcher.stop()
        time.sleep(for_s)
        then()
        self.archive.start()
        self.watcher.start()

    def long_outage(self, for_s):
        """It fills the disk."""

        def are_alerts_held():
            lines = (self.rig.directory / "logs/main.log").read_text().splitlines()
            logged = [json.loads(line)["text"] for line in lines if '"event": "alert"' in line]
            return {"upload", "retention"} <= {text.split()[0] for text in logged}

        self.short_outage(for_s, lambda: until(are_alerts_held, _PATIENCE_S))
        self._until_told("upload", "warning")
        self._until_told("retention", "warning")

    def dead_camera(self, for_s):
        self.unplugged.touch()
        self.rig.inject("camera2/capture", "raise")
        time.sleep(for_s)
        self._until_told("camera2", "failure")
        self.unplugged.unlink()

    def _until_told(self, subject, level):
        def is_told():
            return level in self.watcher.about(subject)[self._told_before[subject] :]

        until(is_told, _PATIENCE_S, f"{level} of {subject}")

    def _is_well(self):
        """Nothing is wrong, and every alert has had its end. After a kill, one may come twice."""
        time.sleep(0.2)
        kept = read_if_there(self.rig.directory / "state" / self.rig.name / "alerts")
        state = msgspec.json.decode(kept or "{}", type=AlertsState)
        has_more = any(state.held.values()) or any(each.is_told for each in state.faults.values())
        if has_more or self.rig.report()["health"]["problems"]:
            return False
        self._told_before = Counter(subject_of(message) for message in self.watcher.messages)
        return True

    def _wait_for(self, time_s, year):
        while time.time() < time_s:
            year.memory_mb.append(own_memory_mb(self.rig.process.pid))
            time.sleep(min(self.plan.day_s, max(time_s - time.time(), 0)))

    def _settle(self):
        """Until every turn of the year has ended, and its files have gone up."""
        time.sleep(2)
        ended_s = time.time()

        def has_caught_up():
            time.sleep(0.5)
            return self.rig.actors()["upload"]["gauges"]["oldest_s"] < time.time() - ended_s - 2

        until(has_caught_up, _PATIENCE_S)


def camera_table(number, kinds):
    table = NUMBERED.format(number) + f'source = "unplugged{number}"\n'
    for at, kind in enumerate(kinds):
        table += f"""
            [[camera.collect]]
            kind = "{kind}"
            frames = {FRAMES}
            every_minutes = {1 / 60}
            offset_minutes = {at / len(kinds) / 60}
            directory = "s{at}"
            folders = "%Y/%j/%H%M"
        """
    return table


def upload_pid(rig):
    upload = rig.actors().get("upload")
    return upload and upload["state"] == "running" and upload["pid"]


def give_usual_priority(pid):
    """Of its session, if Linux shares the processor by those, and of its threads, if permitted."""
    with suppress(OSError):
        Path(f"/proc/{pid}/autogroup").write_text("0")
    for thread in os.listdir(f"/proc/{pid}/task"):
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, int(thread), 0)


def own_memory_mb(pid):
    """Of a process and all below it, outside shared memory and files."""
    lines = read_if_there(Path(f"/proc/{pid}/status")).splitlines()
    own_kb = sum(int(line.split()[1]) for line in lines if line.startswith("RssAnon"))
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    children = [child for path in lists for child in read_if_there(path).split()]
    return own_kb / 1e3 + sum(map(own_memory_mb, children))


if __name__ == "__main__":
    place, chosen = Path(sys.argv[1]), PLANS[sys.argv[2]]
    # Listing each folder afresh for every request, the server could not keep up with a year.
    with closing(Archive(place, "sftp", dir_cache_s=60)) as far:
        station = Station(place, chosen, far)
        print(json.dumps(audit_year(station.rig, far.site, station.live())))
