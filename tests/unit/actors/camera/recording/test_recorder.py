"""A collection's frames reach their file, or a gap, whatever becomes of the disk or the process."""

import errno
import itertools
import json
import os
from pathlib import Path

import pytest
from msgspec.structs import replace

import pixelyard
from pixelyard.actors.camera.recording.writing import CollectionWriter
from pixelyard.drivers.storage.journal.reading import read_entry
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.jobs.causes import CauseKind
from support.delivery import failing
from support.recorder import DOWN, FRAMES, START_S, UNPLUGGED


class Killed(BaseException):
    pass


def test_a_whole_collection_leaves_only_its_file(new_camera):
    camera = new_camera()
    camera.begin()
    camera.record(*range(FRAMES))
    camera.end()
    camera.process.send_receipts()
    assert (camera.job.result, camera.places()) == ("complete", list(range(FRAMES)))
    assert list(camera.path.parent.iterdir()) == [camera.path]
    assert (camera.process.register.journal.files.ids(), camera.pool.in_use) == (set(), 0)


def test_a_file_never_has_an_earlier_jobs_gaps_beside_it(new_camera):
    camera = new_camera()
    camera.path.with_name("a.raw.gaps.json").write_text("an earlier try got no frames")
    camera.begin()
    camera.record(*range(FRAMES))
    camera.end()
    names = sorted(path.name for path in camera.path.parent.iterdir())
    assert names == ["a.raw", "a.raw.2.gaps.json"]


@pytest.mark.parametrize("name", ["a.raw", "a.ras", "a.nc"])
def test_a_kill_at_any_call_to_the_disk_loses_no_frame_silently(new_camera, monkeypatch, name):
    for fatal_call in itertools.count():
        calls = itertools.count()

        def mortal(function, calls=calls, fatal_call=fatal_call):
            def dying(*arguments, **options):
                if next(calls) >= fatal_call:
                    raise Killed
                return function(*arguments, **options)

            return dying

        first = new_camera(name, below=str(fatal_call))
        first.accept()
        with monkeypatch.context() as patch:
            for call in ("fsync", "link", "unlink", "replace", "pwrite", "ftruncate"):
                patch.setattr(os, call, mortal(getattr(os, call)))
            try:
                first.begin()
                first.record(0, 1, 2)
                first.miss(3)
                first.record(4, 5, 6, 7)
                first.end()
                first.process.send_receipts()
                break
            except Killed:
                pass
        for recording in first.recorder._recordings.values():
            recording._delivery.sink.close()
        second = new_camera(name, first.process.jobs, str(fatal_call))
        second.finish_what_was_left()
        places = second.places()
        kept = [place for place in places if place is not DOWN.kind]
        assert len(places) == FRAMES, fatal_call
        assert kept == [0, 1, 2, UNPLUGGED.kind, 4, 5, 6, 7][: len(kept)], fatal_call
        assert sorted(map(str, second.path.parent.iterdir())) == sorted(second.job.files), (
            fatal_call
        )
    assert fatal_call > 25


@pytest.mark.parametrize("code", [errno.EPERM, errno.EOPNOTSUPP, errno.EMLINK, errno.EIO])
def test_a_disk_with_no_hard_links(new_camera, monkeypatch, code):
    monkeypatch.setattr(os, "link", failing(code))
    camera = new_camera()
    camera.begin()
    camera.record(*range(FRAMES))
    camera.path.write_text("precious")
    camera.end()
    assert (camera.job.files, camera.path.read_text()) == (
        [str(camera.path.with_stem("a_2"))],
        "precious",
    )


@pytest.mark.parametrize(
    ("code", "kind"),
    [
        (errno.ENOSPC, CauseKind.DISK_FULL),
        (errno.EROFS, CauseKind.DISK_READ_ONLY),
        (errno.EIO, CauseKind.WRITE_FAILED),
    ],
)
def test_only_the_frames_that_meet_a_failing_disk_are_lost(new_camera, monkeypatch, code, kind):
    camera = new_camera()
    camera.begin()
    camera.record(0, 1)
    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", failing(code))
        camera.record(2, 3)
    camera.record(4, 5, 6, 7)
    camera.end()
    assert camera.places() == [0, 1, kind, kind, 4, 5, 6, 7]
    assert (camera.job.result, camera.job.cause.kind) == ("partial", kind)


@pytest.mark.parametrize("name", ["a.raw", "a.nc"])
def test_working_files_are_gone_for_good_before_the_job_ends(new_camera, monkeypatch, name):
    camera, durable_names = new_camera(name), []

    def fsync(descriptor):
        is_ours = os.path.samestat(os.fstat(descriptor), camera.path.parent.stat())
        if is_ours and not camera.job.is_final:
            durable_names[:] = os.listdir(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    camera.begin()
    camera.record(*range(FRAMES))
    camera.end()
    assert durable_names == [name]


def test_frames_on_a_disk_that_mounts_late_wait_for_it(new_camera, clock, tmp_path):
    first = new_camera()
    first.begin()
    first.record(0, 1, 2)
    first.recorder.close(final=True)
    first.path.parent.rename(tmp_path / "away")
    second = new_camera(jobs=first.process.jobs)  # it makes an empty mount point
    second.finish_what_was_left()
    assert (second.job.result, second.job.cause.kind) == ("missed", CauseKind.DISK_ABSENT)
    assert list(second.path.parent.iterdir()) == []
    second.path.parent.rmdir()
    (tmp_path / "away").rename(second.path.parent)
    clock.sleep(3)
    second.recorder.tick()
    assert second.places() == [0, 1, 2] + [DOWN.kind] * 5


def interrupted(new_camera):
    first = new_camera()
    first.begin()
    first.record(*range(5))
    first.recorder.close(final=True)
    return first, first.path.with_name(".id.part")


def test_a_damaged_working_file_yields_every_good_frame(new_camera):
    first, part = interrupted(new_camera)
    data = bytearray(part.read_bytes())
    second_ends, third_ends = (data.index(bytes([n]) * 128) + 128 for n in (1, 2))
    data[second_ends:third_ends] = bytes(third_ends - second_ends)
    data[:40] = bytes(40)
    part.write_bytes(data + bytes(300))
    second = new_camera(jobs=first.process.jobs)
    second.finish_what_was_left()
    assert second.places() == [0, 1, CauseKind.DAMAGED, 3, 4] + [DOWN.kind] * 3
    assert second.process.events[0].kind == "journal"


@pytest.mark.parametrize("name", ["a.raw", "a.ras", "a.nc"])
@pytest.mark.parametrize("torn", [2, 3])
def test_a_frame_in_which_a_power_cuts_zeros_begin_is_not_kept(new_camera, name, torn):
    first = new_camera(name)
    first.begin()
    first.record(*range(5))
    sink = first.recorder._recordings["id"]._delivery.sink
    first.recorder.close(final=True)
    data = sink.part.read_bytes()
    zeros_at = data.index(bytes([torn]) * 2, sink.header_bytes + torn * sink.record_bytes + 8) + 1
    sink.part.write_bytes(data[:zeros_at].ljust(len(data), b"\0"))
    second = new_camera(name, jobs=first.process.jobs)
    second.finish_what_was_left()
    assert second.places() == [*range(torn)] + [DOWN.kind] * (FRAMES - torn)


def test_dark_frames_are_not_taken_for_torn_ones(new_camera):
    first = new_camera()
    first.begin()
    first.record(0, 0, 0)
    first.recorder.close(final=True)
    with open(first.path.with_name(".id.part"), "ab") as part:
        part.write(bytes(300))
    second = new_camera(jobs=first.process.jobs)
    second.finish_what_was_left()
    assert second.places() == [0, 0, 0] + [DOWN.kind] * 5


def test_sums_that_cannot_be_read_are_reported_as_damaged(new_camera):
    first = new_camera(".")
    first.begin()
    first.record(*range(5))
    first.recorder.close(final=True)
    (first.path / ".id.sums").write_bytes(bytes(99))
    second = new_camera(".", jobs=first.process.jobs)
    second.finish_what_was_left()
    (report,) = map(Path, second.job.files)
    kinds = [gap["kind"] for gap in json.loads(report.read_text())["gaps"]]
    assert (kinds, second.process.events[0].kind) == ([CauseKind.DAMAGED, DOWN.kind], "journal")


@pytest.mark.parametrize("damaged", ["id.json", "id.log"])
@pytest.mark.parametrize("content", [b"", bytes(9), b'{"job": {"id"'])
def test_a_damaged_journal_entry_yields_every_frame_and_a_report(new_camera, damaged, content):
    first, _ = interrupted(new_camera)
    for path in first.process.register.journal.files.directory.glob(damaged):
        path.write_bytes(content)
    second = new_camera(jobs=first.process.jobs)
    second.finish_what_was_left()
    assert second.process.events[0].kind == "journal"
    if damaged == "id.json":
        assert second.places() == [0, 1, 2, 3, 4] + [DOWN.kind] * 3
    else:  # only the log knew of the working file
        kept = pixelyard.open_raw(second.path.with_name("id.salvaged1.raw"))
        assert kept.frames[:, 0, 0].tolist() == [0, 1, 2, 3, 4]


def test_a_gap_is_on_the_disk_before_the_frames_after_it(new_camera, monkeypatch):
    camera = new_camera()
    camera.begin()
    camera.record(0)
    journal = camera.process.register.journal
    monkeypatch.setattr(journal, "save_soon", lambda: None)  # its lane is slow
    camera.miss(1)
    assert (
        read_entry(journal.files, "id", camera.process.config.data_dir).entry.outputs["id"].gaps
        == []
    )
    camera.record(2)
    assert [
        gap.index
        for gap in read_entry(journal.files, "id", camera.process.config.data_dir)
        .entry.outputs["id"]
        .gaps
    ] == [1]


def test_many_collections_that_wait_for_a_disk_take_turns(new_camera, clock, monkeypatch):
    camera, tries, publish = new_camera(), [], CollectionWriter.publish
    monkeypatch.setattr(CollectionWriter, "publish", lambda *a: tries.append(a) or publish(*a))
    camera.path.parent.rmdir()
    camera.process.context.rescue_directory.parent.mkdir(exist_ok=True)
    camera.process.context.rescue_directory.touch()

    def tick():
        tries.clear()
        clock.sleep(2)
        camera.recorder.tick()
        return {writer.collection.id for writer, _ in tries}

    for number in range(60):
        path = str(camera.path.with_stem(str(number)))
        collection = replace(camera.collection, id=f"id{number}", path=path)
        camera.recorder.take(m.End(collection, [m.Gap.of(0, FRAMES, START_S, START_S, DOWN)]))
    tried = [tick() for _ in range(15)]
    assert ({len(each) for each in tried}, len(set().union(*tried))) == ({4}, 60)
    camera.path.parent.mkdir()
    assert [len(tick()) for _ in range(4)] == [4, 12, 28, 16]
    assert len(list(camera.path.parent.glob("*.gaps.json"))) == 60
