"""A station that is started on the catalogue, queues and settings of a release that was killed."""

import hashlib
import time
from itertools import pairwise

import numpy as np
import pytest

import pixelyard
from pixelyard.client import connect
from released import differences, interfaces, recorded, releases_with, station, stored
from released.archives import unpack
from released.plugin import frame
from support import Rig, need, until
from support.arrays import read
from support.watcher import Watcher
from support.year import give_usual_priority, upload_pid

pytestmark = pytest.mark.long


class Successor(Rig):
    """The station with its troubles over, and the journal of its second camera lost."""

    def __init__(self, release, directory, watcher):
        super().__init__(directory, "")
        unpack(release / "station.tar.xz", directory, self.name)
        self.then = recorded(release, "station", directory)
        self.watcher = watcher
        self.archive = directory / station.ARCHIVE
        url = station.alerts_url(watcher.port)
        with self.config.open("a") as config:
            config.write((directory / "station.toml").read_text())
            config.write(station.ALERTS.format(url=url, after_s=3600))
        state = self.data / ".pixelyard" / self.name
        keys = (held_alerts_key(self.then["alerts url"]), held_alerts_key(url))
        (state / "alerts").write_text((state / "alerts").read_text().replace(*keys))
        (state / "camera2").rename(directory / "lost journal")
        (directory / "frames.txt").touch()
        (directory / "hook.log").touch()

    def jobs(self, **only):
        return {job["id"]: job for job in connect(self.name, timeout_s=30).history(**only)}

    def released_jobs(self, **fields):
        jobs = self.then["history"].values()
        return [job for job in jobs if fields.items() <= job.items()]

    def released_job(self, name):
        path = str(self.data / name)
        (job,) = [job for job in self.released_jobs() if path in (job["name"], *job["files"])]
        return job

    def until_job(self, job, is_ready):
        """The job as the history has it, once that passes the test."""

        def ready():
            now = self.jobs(since=job["due_s"] - 1, until=job["due_s"] + 1).get(job["id"])
            return now if now and is_ready(now) else None

        return until(ready, 60, f"a change to {job['name']}")

    def until_ended(self, job):
        return self.until_job(job, lambda now: now["result"] != "running")

    def until_uploaded(self, job):
        self.until_job(job, lambda now: now["upload"] == "verified")

    def archived(self, path):
        return self.archive / path.removeprefix(f"{self.data}/")


def held_alerts_key(url):
    """The name under which version 1 of the alerts' state holds a URL's messages."""
    return hashlib.sha256(url.encode()).hexdigest()[:16]


@pytest.fixture(scope="module", params=releases_with("station.json"), ids=lambda path: path.name)
def successor(request, tmp_path_factory):
    need("rclone")
    watcher = Watcher().start()
    request.addfinalizer(watcher.stop)
    rig = Successor(request.param, tmp_path_factory.mktemp("station"), watcher)
    rig.started_s = time.time()
    request.addfinalizer(rig.stop)
    rig.start()
    give_usual_priority(until(lambda: upload_pid(rig), 60))
    rig.first_settings = interfaces.settings(rig)
    yield rig
    assert rig.stop() == 0
    assert "Traceback" not in rig.log.read_text()


def test_every_job_that_had_ended_is_still_in_the_history(successor):
    moving_on = ("upload", "deleted", "deleted_s", "deleted_for")
    then = {
        job["id"]: {key: value for key, value in job.items() if key not in moving_on}
        for job in successor.released_jobs()
        if job["result"] not in ("planned", "running")
    }
    assert list(differences(then, successor.jobs(limit=10_000))) == []


def test_deletions_are_remembered(successor):
    job = successor.released_job(station.DELETED[0])
    assert job["deleted"] == [str(successor.data / name) for name in station.DELETED]
    assert list(differences(job, successor.jobs(kind="sequence")[job["id"]])) == []


def test_waiting_files_are_sent_and_verified_ones_are_not_sent_again(successor):
    waiting = successor.released_jobs(upload="waiting")
    waiting.remove(successor.released_job(station.IN_CONFLICT))
    assert successor.released_job(station.WAITING) in waiting
    for job in waiting:
        successor.until_uploaded(job)
        for path in job["files"]:
            assert successor.archived(path).read_bytes() == (successor.data / path).read_bytes()
    # Raw files go last, and the oldest first, so these would have been sent by now.
    verified = [path for job in successor.released_jobs(upload="verified") for path in job["files"]]
    verified.remove(str(successor.data / station.OWED_A_HOOK))
    assert str(successor.data / station.VERIFIED) in verified
    assert [path for path in verified if successor.archived(path).exists()] == []


def test_a_conflict_stands_until_the_other_file_is_moved(successor):
    def problems():
        return [problem["kind"] for problem in successor.report()["health"]["problems"]]

    theirs, ours = successor.archive / station.IN_CONFLICT, successor.data / station.IN_CONFLICT
    until(lambda: "conflict" in problems(), what="the conflict")
    assert theirs.read_bytes() != ours.read_bytes()
    theirs.unlink()
    successor.until_uploaded(successor.released_job(station.IN_CONFLICT))
    assert theirs.read_bytes() == ours.read_bytes()


def test_the_hook_runs_for_the_jobs_that_were_owed_it_and_no_others(successor):
    def hooked():
        return (successor.directory / "hook.log").read_text().splitlines()

    files = {path for job in successor.released_jobs() for path in job["files"]}
    owed = files - set(successor.then["hooked"])
    assert str(successor.data / station.OWED_A_HOOK) in owed
    until(lambda: owed <= set(hooked()), what="the hooks that were owed")
    assert sorted(path for path in hooked() if path in files) == sorted(owed)


def test_a_file_that_the_release_verified_is_deleted_once_its_hook_has_run(successor):
    job = successor.until_job(successor.released_job(station.OWED_A_HOOK), lambda j: j["deleted"])
    assert job["deleted"] == [str(successor.data / station.OWED_A_HOOK)]
    assert not (successor.data / station.OWED_A_HOOK).exists()


def test_settings_are_back(successor):
    assert list(differences(successor.then["settings"], successor.first_settings)) == []


def test_an_exposure_has_the_settings_the_telemetry_and_the_next_number(successor):
    (path,) = successor.expose()
    assert path == successor.data / "fits" / "image0003.fits"
    copy = successor.archived(str(path))  # retention soon deletes the original
    until(copy.exists)
    header = read(copy)[1]
    keys = ("OBJECT", "OBSERVER", "CO_ADDS", "DETTEMP", "DET TEMP END")
    assert [header[key] for key in keys] == ["NGC 1068", "A. N. Other", 3, 31, 31]


def test_held_alerts_go_out_and_then_the_end_of_a_fault_that_was_told(successor):
    watcher = successor.watcher
    until(lambda: "success" in watcher.about("disk"), what="the end of the disk's fault")
    held = [[each["level"], each["title"], each["body"]] for each in successor.then["held alerts"]]
    sent = [[each["type"], each["title"], each["message"]] for each in watcher.messages]
    assert len(held) >= 2
    assert sent[: len(held)] == held
    assert watcher.about("disk") == ["warning", "success"]


def test_a_collection_is_finished_from_its_spare_entry(successor):
    job = successor.until_ended(successor.released_job(station.INTERRUPTED))
    assert job["result"] == "partial"
    kept = pixelyard.open_raw(successor.data / station.INTERRUPTED).frames
    assert job["frames_written"] == len(stored.FRAMES_BEFORE_KILL)
    assert np.array_equal(kept, [frame(n) for n in stored.FRAMES_BEFORE_KILL])
    assert not list(successor.data.rglob(f".{job['id']}.*"))


@pytest.mark.parametrize("suffix", [".ras", ".nc"])
def test_an_interrupted_turn_is_finished_with_its_coordinates(successor, suffix):
    turns = successor.released_jobs(kind="stack", result="running")
    (turn,) = [job for job in turns if job["name"].endswith(suffix)]
    job = successor.until_ended(turn)
    assert (job["result"], job["frames_due"]) == ("partial", station.TURN_FRAMES)
    (path,) = [path for path in job["files"] if path.endswith(suffix)]
    assert len(pixelyard.open_stack(path).data) == job["frames_written"] > 0
    whole = next(each for name, each in successor.then["stacks"].items() if name.endswith(suffix))
    then = {key: whole[key] for key in ("u", "v", "xyz", "placement")}
    assert list(differences(then, stored.opened(successor.data / path))) == []


def test_each_series_goes_on_with_one_record_for_every_turn(successor):
    def is_unbroken(series):
        jobs = successor.jobs(kind="stack", limit=10_000).values()
        turns = [job for job in jobs if job["series"] == series]
        steps = {
            round(later["due_s"] - earlier["last_due_s"]) for earlier, later in pairwise(turns)
        }
        return steps == {station.PERIOD_S} and turns[-1]["due_s"] > successor.started_s

    first, second = {job["series"] for job in successor.released_jobs(kind="stack")}
    until(lambda: is_unbroken(first) and is_unbroken(second), what="a record of every turn")
