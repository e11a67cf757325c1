"""An array's job is judged by what its destinations have had."""

import os
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from pixelyard.actors.array.acquire.jobs import ArrayJobs, outcome_of
from pixelyard.actors.array.output.shipping import Shipper
from pixelyard.actors.delivery.delivery import SupersededError
from pixelyard.drivers.formats.fits.fits_cube import CubeFile
from pixelyard.drivers.formats.fits.fits_write import Hdu
from pixelyard.protocol.array.messages import Timing
from pixelyard.protocol.array.plan import Plan
from pixelyard.protocol.array.settings import Settings
from pixelyard.protocol.array.steps import Open
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.jobs.journal import ArrayEntry
from pixelyard.protocol.jobs.outputs import CubeSpec, ImageSpec
from support.delivery import Process

FULL, ABORTED, DOWN = map(Cause, (CauseKind.DISK_FULL, CauseKind.ABORTED, CauseKind.NOT_RUNNING))


@pytest.mark.parametrize(
    ("images", "cause", "expected"),
    [
        ({"ff": 4, "fs": 4}, FULL, ("complete", None, 8)),
        ({"ff": 4, "fs": 1}, FULL, ("partial", FULL, 8)),
        ({"ff": 1}, FULL, ("partial", FULL, 2)),
        ({}, FULL, ("missed", FULL, 0)),
        ({"ff": 2, "fs": 2}, ABORTED, ("cancelled", ABORTED, 4)),
        ({"ff": 2, "fs": 2}, None, ("partial", Cause(CauseKind.UNKNOWN), 4)),
    ],
)
def test_outcomes(images, cause, expected):
    job = Job("id", "array1", "sequence", "a", 0, frames_due=8)
    job = outcome_of(ArrayEntry(job, expected={"ff": 4, "fs": 4}, images=images), cause)
    assert (job.result, job.cause, job.frames_written) == expected


class Array:
    def __init__(self, directory, jobs=None):
        self.process = Process(directory, "array1", jobs)
        self.jobs = ArrayJobs(self.process.context, self.process.make_lane)
        self.shipper = Shipper("ff", self.process.context, None, id, self.process.make_lane)

    def go(self, prefix):
        self.target = Open(str(prefix), prefix=True)
        plan = Plan(Settings(exposures=2), 100_000, {"ff": str(prefix)})
        self.id = self.jobs.open(self.jobs.sequence_entry(plan))

    def ship(self):
        shipment = self.shipper.new(self.id, ImageSpec(self.target))
        shipment.delivery.write([Hdu(np.ones((2, 2), "f4"), [])])
        return self.shipper.ship(shipment)

    def open_cube(self, *numbers):
        timing = Timing.of_no_scan(1e9)
        spec = CubeSpec(self.target, (2, 2), "<f4", timing, [], True, b"")
        shipment = self.shipper.new(self.id, spec)
        shipment.delivery.open()
        shipment.delivery.write([(np.full((2, 2), number, "f4"), timing, 0) for number in numbers])
        return shipment

    def restart(self):
        """Returns the job as the next process ends it."""
        later = Array(Path(self.process.config.data_dir), self.process.jobs)
        later.process.register.tick()
        later.jobs.recover(DOWN)
        return later.process.jobs[self.id]


@pytest.mark.parametrize(("shipped", "result"), [(0, "missed"), (1, "partial"), (2, "complete")])
def test_the_next_process_counts_what_is_on_disk(tmp_path, clock, shipped, result):
    first = Array(tmp_path)
    first.go(tmp_path / "a")
    files = [first.ship().where for _ in range(shipped)]
    second = Array(tmp_path, first.process.jobs)
    second.process.register.tick()
    assert second.jobs.recover(DOWN) == (result != "complete")
    job = second.process.jobs[first.id]
    assert (job.result, job.files) == (result, files)
    assert [event.kind for event in second.process.events] == ["lost"] * (result != "complete")


def test_a_cube_that_never_reached_its_jobs_entry_is_brought_into_view(tmp_path, clock):
    array = Array(tmp_path)
    (tmp_path / "night").mkdir()
    array.go(tmp_path / "night/a")
    journal = array.process.register.journal
    journal.save_soon = journal.sync = lambda: None
    array.open_cube(1, 2, 3).delivery.sink.close()
    (part,) = (tmp_path / "night").glob(".*-ff0.part")
    content = part.read_bytes()
    assert array.restart().result == "missed"
    (salvaged,) = (tmp_path / "night").glob("[!.]*")
    assert salvaged.read_bytes() == content and not part.exists()


def test_a_delivered_cubes_working_files_give_no_second_copy(tmp_path, clock):
    array = Array(tmp_path)
    (tmp_path / "night").mkdir()
    array.go(tmp_path / "night/a")
    shipment = array.open_cube(1, 2, 3)
    shipment.delivery.discard = shipment.delivery.sink.close  # the process ends first
    rescued = array.shipper._note(shipment, array.shipper._rescue(shipment))
    assert array.restart().files == [rescued.where]
    assert not list((tmp_path / "night").iterdir())


def test_a_cube_rescued_from_a_hung_write_is_counted_and_cleared_away(tmp_path, clock):
    array = Array(tmp_path)
    night = tmp_path / "night"
    night.mkdir()
    array.go(night / "a")
    shipment = array.open_cube(1)
    plane = np.ones((2, 2), "f4")
    shipment.delivery.sink._file.add(plane, (0, 1e9, 0, 0.0, 0))  # as far as a hung write gets
    array.process.hung.add(str(night))
    array.shipper._lanes[night] = array.process.make_lane(night)
    array.shipper._lanes[night].submit(list)
    clock.sleep(array.process.config.write_timeout_s + 1)
    assert array.shipper.ship(shipment) is None
    (rescued,), _ = array.shipper.release_held()
    assert len(fits.getdata(rescued)) == 2
    assert array.process.register.journal.entry(array.id).planes == {"ff": 2}
    array.process.thaw()
    assert not list(night.iterdir())


def test_a_rescue_that_was_given_up_changes_no_count(tmp_path, clock, monkeypatch):
    array = Array(tmp_path)
    array.go(tmp_path / "a")
    shipment = array.open_cube(1, 2)
    delivery, copy_to = shipment.delivery, CubeFile.copy_to

    def copy_as_the_write_wakes(*cubes):
        copy_to(*cubes)
        delivery.write([(np.ones((2, 2), "f4"), Timing.of_no_scan(1e9), 0)])

    monkeypatch.setattr(CubeFile, "copy_to", copy_as_the_write_wakes)
    with pytest.raises(SupersededError):
        delivery.rescue(may_commit=lambda: False)
    assert len(fits.getdata(array.shipper.ship(shipment).file)) == 3
    assert array.process.register.journal.entry(array.id).planes == {"ff": 3}


def test_a_write_that_hung_as_it_gave_its_name_leaves_no_second_copy(tmp_path, clock, monkeypatch):
    array = Array(tmp_path)
    array.go(tmp_path / "a")
    shipment = array.shipper.new(array.id, ImageSpec(array.target))
    shipment.delivery.write([Hdu(np.ones((2, 2), "f4"), [])])

    def link_after_a_rescue(part, name):
        monkeypatch.undo()
        array.shipper._note(shipment, array.shipper._rescue(shipment))
        os.link(part, name)

    monkeypatch.setattr(os, "link", link_after_a_rescue)
    array.shipper._publish(shipment)
    assert list(tmp_path.rglob("*.fits")) == [tmp_path / "rescued/array1_ff_0001.fits"]


def test_held_images_complete_their_job_when_they_are_rescued(tmp_path, clock):
    array = Array(tmp_path)
    array.go(tmp_path / "gone/a")
    assert array.ship() is array.ship() is None
    array.jobs.end(array.id, FULL, provisional=True)
    assert array.process.jobs[array.id].result == "missed"
    places, error = array.shipper.release_held()
    array.jobs.settle()
    assert (places, error) == (
        [str(tmp_path / f"rescued/array1_ff_000{n}.fits") for n in (1, 2)],
        "",
    )
    assert (array.process.jobs[array.id].result, array.process.jobs[array.id].files) == (
        "complete",
        places,
    )
