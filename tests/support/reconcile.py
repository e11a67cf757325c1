"""The audit of a chaos run: the source's frames, the files and the catalogue must all agree."""

import json
import pickle
import shutil
import time
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pixelyard.drivers.catalogue.database import catalogue_path
from pixelyard.drivers.formats.config_file import load_config
from support import cli
from support.arrays import read, scanned
from support.audit import YEAR_S, audit, audit_products

TURN_S = 3
CLOCK_STEPS_S = (YEAR_S, -YEAR_S)
TURN_FRAMES = {("camera1", "raw"): 20, ("camera1", "products"): 45, ("camera2", "stack"): 50}
CUBE_READS = 16


@dataclass
class Promises:
    """What was accepted. `collections` has each one's start, frames and skip, by its file name.

    `absences` has each camera that left the configuration, with times before and after.
    `old_tables` has the spans of time that a journal from before an edit may have reported.
    """

    reads: np.ndarray
    collections: dict = field(default_factory=dict)
    sequences: list = field(default_factory=list)
    cubes: list = field(default_factory=list)
    absences: list = field(default_factory=list)
    old_tables: list = field(default_factory=list)
    from_s: float = 0.0
    until_s: float = 0.0


def reconcile(rig, promises):
    """Return a tally, or raise with everything that is unexplained."""
    (rig.directory / "promises.pickle").write_bytes(pickle.dumps(promises))
    checks = Reconciliation(history(rig), promises)
    checks.collections()
    checks.turns()
    checks.sequences()
    checks.cubes()
    checks.files(rig.data)
    shutil.move(catalogue_path(load_config(rig.config)), rig.directory)
    checks.rebuilt(history(rig))
    assert not checks.unexplained, "\n".join(checks.unexplained)
    return checks.tally


def history(rig):
    done = cli("history", "--config", rig.config, "--json", "--limit", 1_000_000)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


class Reconciliation:
    def __init__(self, jobs, promises):
        self.jobs = jobs
        self.promises = promises
        self.flat_reads = promises.reads.reshape(len(promises.reads), -1).astype(float)
        self.tally = Counter()
        self.unexplained = []

    @contextmanager
    def about(self, subject):
        try:
            yield
        except (AssertionError, OSError, ValueError) as error:
            self.unexplained.append(f"{error!r:.600}: {subject}")

    def collections(self):
        for name, (start_s, frames, skip) in self.promises.collections.items():
            jobs = [job for job in self.jobs if job["name"].endswith(f"/{name}")]
            with self.about(jobs or name):
                (job,) = jobs
                self._check_collection(job, start_s, frames, skip)
            self.tally["collections"] += 1

    def turns(self):
        from_s, until_s = self.promises.from_s, self.promises.until_s
        due = range(-int(-from_s // TURN_S) * TURN_S, int(until_s), TURN_S)
        for (camera, kind), frames in TURN_FRAMES.items():
            turns = (job for job in self.jobs if job["series"] and job["kind"] == kind)
            jobs = [job for job in turns if job["instrument"] == camera]
            for start_s in due:
                covering = [job for job in jobs if covers(job, start_s)]
                if not covering and self._was_absent(camera, start_s):
                    continue
                if any(a - TURN_S < start_s < b for a, b in self.promises.old_tables):
                    covering = of_one_series(covering)
                with self.about(covering or f"{camera}'s {kind} turn at {start_s}"):
                    (job,) = covering
                    self._check_collection(job, start_s, frames, 0)
                self.tally["turns"] += 1
        runs = [job for job in self.jobs if job["turns"] > 1]
        self.unexplained += [
            f"missed, and never due: {job}"
            for job in runs
            if job["last_due_s"] > time.time() or job["last_due_s"] - job["due_s"] > YEAR_S / 2
        ]

    def sequences(self):
        for prefix in self.promises.sequences:
            jobs = [job for job in self.jobs if prefix in job["name"]]
            with self.about(jobs or prefix):
                (job,) = jobs
                written = len(job["files"])
                assert (job["result"] == "complete") == (written == 3), "wrong result"
                assert written == 3 or job["cause"] not in ("", "unknown"), "no cause"
                for path in job["files"]:
                    check_exposure(Path(path), self.flat_reads)
                self.tally.update({"exposures written": written, "exposures reported": 3 - written})

    def cubes(self):
        for prefix in self.promises.cubes:
            jobs = [job for job in self.jobs if prefix in job["name"]]
            with self.about(jobs or prefix):
                (job,) = jobs
                written = sum(check_cube(Path(path), self.flat_reads) for path in job["files"])
                assert job["frames_written"] == written, "wrong count"
                assert (job["result"] == "complete") == (written == CUBE_READS), "wrong result"
                assert written == CUBE_READS or job["cause"] not in ("", "unknown"), "no cause"
                tally = {"planes written": written, "planes reported": CUBE_READS - written}
                self.tally.update(tally)

    def files(self, directory):
        """Each is one job's. A working file is left only by a turn that the last stop cut off."""
        owners = Counter(name for job in self.jobs for name in job["files"])
        open_ids = tuple(f".{job['id']}." for job in self.jobs if job["result"] == "running")
        for path in directory.rglob("*"):
            if path.is_file() and not {".pixelyard", "logs"} & set(path.parts):
                with self.about(path):
                    assert owners.pop(str(path), 0) == 1 or path.name.startswith(open_ids), "stray"
                self.tally["files"] += 1
        self.unexplained += [f"not on the disk: {name}" for name in owners]

    def rebuilt(self, found):
        """From the files alone, every collection that left one has the same outcome."""
        outcomes = {name: outcome(job) for job in found for name in job["files"]}
        for job in self.jobs:
            if job["files"] and job["kind"] != "sequence" and job["result"] != "refused":
                with self.about(job):
                    assert outcomes.get(job["files"][0]) == outcome(job), "rebuilt differently"

    def _was_absent(self, camera, time_s):
        return any(each == camera and a < time_s < b for each, a, b in self.promises.absences)

    def _check_collection(self, job, start_s, frames, skip):
        results = ["complete", "partial", "missed", "refused"]
        results += ["cancelled"] * self._was_absent(job["instrument"], job["due_s"])
        assert job["result"] in results, "not ended"
        if job["kind"] == "products" and not job["frames_due"]:  # found: its files have no count
            job = job | {"frames_written": frames}
        assert (job["result"] == "complete") == (job["frames_written"] == frames), "wrong result"
        assert job["result"] == "complete" or job["cause"] not in ("", "unknown"), "no cause"
        missing = frames
        if job["files"] and job["kind"] == "products":
            paths = list(map(Path, job["files"]))
            missing = sum(gap["count"] for gap in audit_products(paths, start_s, frames, skip))
            self.tally["product sets"] += missing < frames
        elif job["files"]:
            path = Path(job["files"][0].removesuffix(".gaps.json"))
            missing = sum(gap["count"] for gap in audit(path, start_s, frames, skip))
        assert job["frames_written"] == frames - missing, "wrong count"
        self.tally.update({"frames written": frames - missing, "frames in gaps": missing})


def covers(job, start_s):
    return job["due_s"] - 0.01 < start_s < (job["last_due_s"] or job["due_s"]) + 0.01


def of_one_series(jobs):
    """A journal from before an edit has the old series miss the new one's turns."""
    best = max(jobs, key=lambda job: len(job["files"]), default=None)
    return [job for job in jobs if job["files"] or job["series"] == best["series"]]


def outcome(job):
    """A whole product set has no count of its frames that a rebuild could read."""
    frames = (
        None if job["result"] == "complete" and job["kind"] == "products" else job["frames_written"]
    )
    return job["instrument"], job["result"], frames, job["cause"]


def check_cube(path, flat_reads):
    """Its planes must be reads that follow one another. Returns how many there are."""
    planes, header = read(path)
    source = flat_reads[:, read(path, "MAP")[0]]
    planes = planes.reshape(-1, source.shape[1])
    (first,) = np.flatnonzero((source == planes[0]).all(axis=1))
    assert (planes == source[(first + np.arange(len(planes))) % len(source)]).all(), "wrong planes"
    assert header.get("CUTSHORT", False) or len(planes) == CUBE_READS, "short, and not marked"
    return len(planes)


def check_exposure(path, flat_reads):
    order = read(path, "MAP")[0]
    assert sorted(order) == list(np.flatnonzero(scanned([(0, 0, 8, 16)])))
    pairs = np.roll(flat_reads[:, order], -1, axis=0) - flat_reads[:, order]
    assert (pairs == read(path)[0]).all(axis=1).any(), f"{path} is no pair of reads"
