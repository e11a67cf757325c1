"""The audit of a compressed year: the schedule, the history, the archive and the alerts agree."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

import cv2

from support.audit import audit
from support.reconcile import history

CAMERAS = (1, 2)
FRAMES = 2


@dataclass
class Fault:
    name: str
    began_s: float
    ended_s: float


@dataclass
class Year:
    """What was due of each camera, and what befell the station. `memory_mb` is daily."""

    from_s: int
    turns: int
    series: int
    faults: list = field(default_factory=list)
    alerts: list = field(default_factory=list)
    memory_mb: list = field(default_factory=list)

    def turn_at(self, time_s):
        return round((time_s - self.from_s) * self.series)


def audit_year(rig, archive, year):
    """Return a tally, or raise at the first thing that is unexplained."""
    turns, files = Counter(), Counter()
    jobs = history(rig)
    for camera in CAMERAS:
        own = [job for job in jobs if job["instrument"] == f"camera{camera}"]
        for job, count in jobs_of_turns(own, year):
            turns[outcome(job)] += count
            files += check_files(job, rig.data, archive)
    quarter = len(year.memory_mb) // 4
    memory_mb = [year.memory_mb[quarter : 2 * quarter + 1], year.memory_mb[3 * quarter :]]
    return {
        "turns": turns,
        "files": files,
        "alerts": alerts_by_fault(year),
        "memory_mb": [round(median(each), 1) for each in memory_mb],
    }


def jobs_of_turns(jobs, year):
    """Each job with its number of the year's turns, every one of which is in exactly one job."""
    covered = Counter()
    for job in jobs:
        first = year.turn_at(job["due_s"])
        turns = range(first, first + job["turns"] * year.series, year.series)
        turns = [turn for turn in turns if 0 <= turn < year.turns]
        covered.update(turns)
        if turns:
            yield job, len(turns)
    wrong = {turn: covered[turn] for turn in range(year.turns) if covered[turn] != 1}
    assert not wrong, f"these turns are in no job, or in several: {wrong}"


def outcome(job):
    if job["result"] == "complete":
        return "complete"
    assert job["result"] in ("partial", "missed", "refused"), job
    assert job["cause"] not in ("", "unknown"), job
    return f"{job['result']}: {job['cause']}"


def check_files(job, data, archive):
    """Each is whole at the archive, and was there before it was deleted here."""
    assert job["files"] or job["result"] in ("missed", "refused"), job
    for name in job["files"]:
        here = Path(name)
        there = archive / here.relative_to(data)
        assert there.is_file(), f"not at the archive: {job}"
        if name in job["deleted"]:
            assert not here.exists(), job
            assert there.stat().st_ctime <= job["deleted_s"], f"deleted too soon: {job}"
        elif here.exists():
            assert here.read_bytes() == there.read_bytes(), job
        else:
            raise AssertionError(f"deleted without a record: {job}")
        if there.suffix == ".jpg":
            assert cv2.imread(str(there)).shape[:2] == (24, 32), job
        if there.suffix == ".raw":
            gaps = audit(there, job["due_s"], FRAMES)
            assert bool(gaps) == (job["result"] != "complete"), job
    return Counter(archived=len(job["files"]), deleted=len(job["deleted"]))


def alerts_by_fault(year):
    """For each kind of fault, the levels of the alerts that came during it, by their subjects."""
    found = {}
    for alert in year.alerts:
        during = [f.name for f in year.faults if f.began_s < alert["arrived_s"] < f.ended_s]
        subjects = found.setdefault(during[0] if during else "no fault", {})
        subjects.setdefault(subject_of(alert), []).append(alert["type"])
    return found


def subject_of(alert):
    return alert["title"].split(": ")[1].split()[0]
