"""What a recorder says of a collection is true, while it runs and once it has ended."""

import errno
import os

import pytest
from msgspec.structs import replace

from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from support.recorder import DESCRIPTION, FRAMES, START_S


def kinds(camera):
    return [problem.kind for problem in camera.recorder.problems()]


@pytest.mark.parametrize(("cancelled", "command"), [(True, "cleanSlot"), (False, "endAll")])
def test_a_collection_that_a_command_ends_was_due_all_its_frames(new_camera, cancelled, command):
    camera = new_camera()
    camera.begin()
    camera.record(0, 1, 2)
    camera.recorder.take(m.End(camera.collection, cancelled=cancelled))
    job = camera.job
    assert (job.result, job.frames_written, job.frames_due) == ("cancelled", 3, FRAMES)
    assert (job.cause, job.files) == (Cause(CauseKind.STOPPED, command), [str(camera.path)])


def test_endall_does_not_hide_a_fault(new_camera):
    camera = new_camera()
    camera.begin()
    camera.miss(0)
    camera.record(1)
    camera.end()
    assert (camera.job.result, camera.job.cause.kind) == ("partial", CauseKind.CAMERA_FAILED)


def test_a_turn_that_cannot_fit_is_refused_before_its_first_frame(new_camera):
    camera = new_camera()
    turn = replace(camera.collection, id="series-1", frames=10**15)
    camera.recorder.take(m.Begin(turn, DESCRIPTION))
    (refused,) = camera.reports
    assert (type(refused), refused.cause.kind) == (m.Refused, CauseKind.DISK_FULL)
    camera.recorder.take(m.End(turn, [m.Gap.of(0, turn.frames, START_S, START_S, refused.cause)]))
    job = camera.process.jobs[turn.id]
    assert (job.result, job.cause, job.frames_due) == ("refused", refused.cause, turn.frames)


def test_lost_frames_are_a_problem_until_the_losses_or_the_job_end(new_camera, clock, monkeypatch):
    def fail(*_):
        raise OSError(errno.EIO, "Input/output error")

    camera = new_camera()
    camera.begin()
    camera.record(0)
    assert kinds(camera) == []
    camera.miss(1)
    assert kinds(camera) == ["losing"]
    clock.sleep(6)
    assert kinds(camera) == []
    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", fail)
        camera.record(2)
    assert kinds(camera) == ["losing"]
    camera.end()
    assert kinds(camera) == []


def test_a_collection_with_no_output_and_no_files_begins_afresh(new_camera):
    camera = new_camera()
    camera.accept()
    camera.recorder.take(m.Resume(camera.collection))
    camera.recorder.tick()
    assert (camera.reports, camera.recorder.gauges()["open"]) == ([m.Resumed("id", None)], 0)
    assert list(camera.path.parent.iterdir()) == []


def test_a_collection_that_its_journal_forgot_keeps_its_files(new_camera):
    first = new_camera()
    first.begin()
    first.miss(0)
    first.record(*range(1, FRAMES))
    first.end()
    first.process.send_receipts()
    second = new_camera()
    second.accept()
    second.recorder.take(m.Resume(second.collection))
    assert m.Resumed("id", None, FRAMES) in second.reports
    second.end()
    assert (second.job.result, second.job.files) == ("partial", first.job.files)
    assert second.places() == [CauseKind.CAMERA_FAILED, *range(1, FRAMES)]
