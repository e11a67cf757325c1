"""A job's states, and what its journal entry has on the disk."""

import os
import time

import pytest
from msgspec.structs import replace

from pixelyard.drivers.storage.journal.reading import read_entry
from pixelyard.protocol.array.steps import Open
from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.jobs.journal import ArrayEntry, JobState, Output, OutputSaved
from pixelyard.protocol.jobs.outputs import ImageSpec
from support.delivery import Process

JOB = Job("id", "camera1", "sequence", "a sequence", 1e9)


def test_a_job_never_goes_back_to_an_earlier_state(tmp_path):
    process = Process(tmp_path)
    register, states = process.register, []
    output = OutputSaved(Output("output", ImageSpec(Open("a")), "part"))
    register.open(ArrayEntry(JOB))
    for step in (
        lambda: register.journal.note("id", output),
        lambda: register.end(replace(JOB, result="missed"), provisional=True),
        lambda: register.journal.note("id", output),
        lambda: register.end(replace(JOB, result="complete")),
        lambda: register.end(replace(JOB, result="missed"), provisional=True),
        lambda: register.journal.note("id", output),
    ):
        step()
        states.append(read_entry(register.journal.files, "id", str(tmp_path)).entry.state)
    assert states == [JobState.RUNNING, *[JobState.HELD] * 2, *[JobState.ENDED] * 3]
    assert process.jobs["id"].result == "complete"


@pytest.mark.parametrize(("part", "moved"), [("old/a/.p", "new/a/.p"), ("older/.p", "older/.p")])
def test_an_entrys_paths_follow_a_data_dir_that_has_moved(tmp_path, part, moved):
    register = Process(tmp_path / "old").register
    register.open(ArrayEntry(JOB, directory=str(tmp_path / "old")))
    output = Output("output", ImageSpec(Open("a")), str(tmp_path / part), place="disk:inode")
    register.journal.note("id", OutputSaved(output))
    (tmp_path / "old").rename(tmp_path / "new")
    register = Process(tmp_path / "new").register
    register.tick()
    (entry,) = register.unfinished().entries
    assert entry.directory == str(tmp_path / "new")
    assert entry.outputs["output"].part == str(tmp_path / moved)


def test_old_unfinished_copies_are_removed_at_the_start(tmp_path):
    process = Process(tmp_path)
    directory = process.register.journal.files.directory
    directory.mkdir(parents=True)
    old, being_written = directory / ".old.part", directory / ".new.part"
    old.touch()
    being_written.touch()
    os.utime(old, (0, time.time() - 86400))
    process.register.tick()
    assert list(directory.iterdir()) == [being_written]


def test_the_catalogue_hears_of_a_job_only_once_a_kill_would_leave_its_entry(tmp_path):
    process = Process(tmp_path)
    process.hung.add(str(process.register.journal.files.directory))
    process.register.open(ArrayEntry(JOB))
    process.register.update(replace(JOB, frames_written=1))
    process.register.tick()
    assert not process.jobs
    process.thaw()
    assert list(process.jobs) == list(process.register.journal.files.ids()) == ["id"]
    assert process.jobs["id"].frames_written == 1


def test_a_journal_that_hangs_hides_no_job_for_long(tmp_path, clock):
    process = Process(tmp_path)
    process.hung.add(str(process.register.journal.files.directory))
    process.register.open(ArrayEntry(JOB))
    clock.sleep(process.config.write_timeout_s + 1)
    process.register.tick()
    assert list(process.jobs) == ["id"]
