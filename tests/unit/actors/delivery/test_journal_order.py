"""What the journal has on its disk, at any moment, is enough for the next process."""

import os
import time

import pytest

from pixelyard.actors.camera.schedule.ledger import ledger_of_turn
from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.jobs.journal import JournalEntry
from support.delivery import Process


def turn(name):
    return Job(name, "camera1", "raw", name, 1e9, series="s")


@pytest.mark.parametrize("is_saving", [False, True])
def test_a_ledger_follows_the_run_that_it_counts_on(tmp_path, monkeypatch, is_saving):
    process = Process(tmp_path)
    journal, files = process.register.journal, process.register.journal.files
    on_disk = []

    def inherit():
        journal.enter(JournalEntry(turn("run")))
        process.register.save_ledger(turn("newest"), ledger_of_turn("ledger", 1e9))

    def watched(write):
        def watching(job_id, data):
            write(job_id, data)
            if is_saving and not on_disk:
                inherit()
            has_ledger = any(files.read(each)[0].ledger for each in files.ids())
            on_disk.append(("run" in files.ids(), has_ledger))

        return watching

    monkeypatch.setattr(files, "save", watched(files.save))
    monkeypatch.setattr(files, "append", watched(files.append))
    process.hung.add(str(files.directory))
    journal.adopt((JournalEntry(turn("older")), []), (JournalEntry(turn("newest")), []))
    if not is_saving:
        inherit()
    process.thaw()
    assert (False, True) not in on_disk
    assert on_disk[-1] == (True, True)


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
