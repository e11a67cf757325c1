"""A collection on a hung disk is rescued once, whenever that disk wakes."""

import itertools
import os

import numpy as np
import pytest

from pixelyard.actors.delivery.delivery import SupersededError
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.jobs.causes import CauseKind
from pixelyard.protocol.wire.messages import Stamp
from support.recorder import DESCRIPTION, FRAMES, START_S, UNPLUGGED


def hang_after(frames, camera, clock):
    """Its other frames then come, and the time allowed for a write goes by."""
    camera.begin()
    camera.record(*range(frames))
    camera.process.hung.add(str(camera.path.parent))
    camera.record(*range(frames, FRAMES))
    clock.sleep(camera.process.config.write_timeout_s + 1)
    return camera


def test_what_was_written_before_a_disk_hung_is_rescued_once(new_camera, clock, tmp_path):
    camera = hang_after(3, new_camera(), clock)
    assert [problem.kind for problem in camera.recorder.problems()] == ["disk"]
    camera.end()
    assert camera.places() == [0, 1, 2] + [CauseKind.DISK_HUNG] * 5
    assert camera.job.files[0] == str(tmp_path / "rescued/a.raw")
    camera.process.thaw()
    assert (list(camera.path.parent.iterdir()), camera.pool.in_use) == ([], 0)


@pytest.mark.parametrize("was_finished", [False, True])
def test_a_kill_in_mid_rescue_leaves_no_staged_file(new_camera, clock, tmp_path, was_finished):
    camera = hang_after(3, new_camera(), clock)
    if was_finished:
        camera.process.register.end = lambda *_, **__: None
        camera.end()
    camera.recorder._recordings["id"]._delivery.sink.close()
    (tmp_path / "rescued").mkdir(exist_ok=True)
    for folder in ("out", "rescued"):
        (tmp_path / folder / ".id.staged-9.part").write_text("half")
    after_kill = new_camera(jobs=camera.process.jobs)
    after_kill.finish_what_was_left()
    assert after_kill.places()[:3] == [0, 1, 2]
    assert not list(tmp_path.glob("*/.id*"))


def test_a_disk_that_wakes_during_the_rescue_changes_no_count(new_camera, clock, monkeypatch):
    camera = hang_after(3, new_camera(), clock)
    sink, link = camera.recorder._recordings["id"]._delivery.sink, os.link

    def link_as_the_write_ends(*paths):
        sink.count = 4
        link(*paths)

    monkeypatch.setattr(os, "link", link_as_the_write_ends)
    camera.end()
    assert camera.places() == [0, 1, 2] + [CauseKind.DISK_HUNG] * 5


def test_a_disk_that_wakes_as_the_rescue_ends_keeps_no_working_file(new_camera, clock, monkeypatch):
    camera = hang_after(0, new_camera(), clock)
    end = camera.process.register.end

    def end_as_the_disk_wakes(*words, **keys):
        camera.process.thaw()
        end(*words, **keys)

    monkeypatch.setattr(camera.process.register, "end", end_as_the_disk_wakes)
    camera.end()
    assert camera.places() == [CauseKind.DISK_HUNG] * FRAMES
    assert list(camera.path.parent.iterdir()) == []


def test_a_write_that_wakes_after_the_rescue_leaves_its_files_alone(new_camera, clock):
    camera = hang_after(0, new_camera(), clock)
    camera.end()
    delivery = camera.recorder._recordings["id"]._delivery
    delivery.sink.write([(Stamp(0, START_S), np.zeros(DESCRIPTION.shape, np.uint8))])
    with pytest.raises(SupersededError):
        delivery.rescue(may_commit=lambda: False)
    camera.process.thaw()
    assert list(map(str, camera.process.context.rescue_directory.iterdir())) == camera.job.files


def test_two_tries_at_one_rescue_share_no_file(new_camera):
    camera = new_camera()
    camera.begin()
    camera.record(0, 1, 2)
    delivery = camera.recorder._recordings["id"]._delivery
    gaps = [m.Gap.of(3, 5, START_S + 3, START_S + 7, UNPLUGGED)]

    def outlast_another_try():
        with pytest.raises(SupersededError):
            delivery.rescue(may_commit=lambda: False, gaps=gaps)
        return True

    files = delivery.rescue(may_commit=outlast_another_try, gaps=gaps)
    delivery.discard()
    assert sorted(camera.process.context.rescue_directory.iterdir()) == files


def test_a_disk_that_wakes_before_the_rescue_commits_gets_its_own_file(
    new_camera, clock, monkeypatch
):
    camera = hang_after(3, new_camera(), clock)
    sink = camera.recorder._recordings["id"]._delivery.sink
    export = sink.export
    monkeypatch.setattr(sink, "export", lambda *words: (export(*words), camera.process.thaw()))
    camera.end()
    assert camera.places() == [0, 1, 2] + [CauseKind.DISK_HUNG] * 5
    assert sorted(map(str, camera.path.parent.iterdir())) == camera.job.files
    assert list(camera.process.context.rescue_directory.iterdir()) == []


def test_a_collection_waits_for_a_hung_disk_that_the_rescue_shares(new_camera, clock):
    camera = hang_after(3, new_camera(), clock)
    lanes = camera.recorder._recordings["id"].runner._lanes
    camera.process.hung.add(str(camera.process.context.rescue_directory))
    lanes[camera.process.context.rescue_directory].submit(list)
    clock.sleep(camera.process.config.write_timeout_s + 1)
    camera.end()
    assert (camera.job.result, camera.job.cause.kind) == ("missed", CauseKind.DISK_HUNG)
    camera.process.thaw()
    clock.sleep(2)
    camera.recorder.tick()
    assert camera.places() == [0, 1, 2] + [CauseKind.DISK_HUNG] * 5
    assert (camera.job.files[0], camera.pool.in_use) == (str(camera.path), 0)


def test_a_write_that_hangs_at_any_call_leaves_one_whole_copy(new_camera, monkeypatch):
    for hung_call in itertools.count():
        camera, calls = new_camera(below=str(hung_call)), itertools.count()
        camera.begin()
        camera.miss(0)
        camera.record(*range(1, FRAMES))
        runner = camera.recorder._recordings["id"].runner

        def hanging(function, runner=runner, calls=calls, hung_call=hung_call):
            def after_a_rescue(*arguments):
                if next(calls) == hung_call:
                    runner.rescue(gaps=runner.delivery.gaps)
                return function(*arguments)

            return after_a_rescue

        with monkeypatch.context() as patch:
            for call in ("link", "unlink"):
                patch.setattr(os, call, hanging(getattr(os, call)))
            camera.end()
        assert camera.places() == [UNPLUGGED.kind, *range(1, FRAMES)], hung_call
        left = [*camera.path.parent.iterdir(), *camera.path.parent.parent.glob("rescued/*")]
        assert sorted(map(str, left)) == camera.job.files, hung_call
        if next(calls) <= hung_call:
            break
