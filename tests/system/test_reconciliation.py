"""What a start makes of state that no longer agrees with the configuration or the disk."""

import shutil
import signal
import time

import pytest

from pixelyard.client import connect
from support import until
from support.audit import NUMBERED, audit, numbers_in

ARRAY = '[[array]]\nnumber = 1\ndriver = "sim"\ncheckpoint_s = 1\n'
FEW_FRAMES_BYTES = 4000


def state_of(lab):
    return lab.data / ".pixelyard" / lab.name


def ended_job(lab, name):
    def ended():
        jobs = [job for job in connect(lab.name).history() if name in job["name"]]
        return all(job["result"] not in ("planned", "running") for job in jobs) and jobs

    (job,) = until(ended, 60, f"{name} to end")
    return job


def kill_in_mid_collection(lab, camera):
    start_s = lab.soon()
    lab.send(f"{camera} add a.raw 9000 0 {start_s} 0")
    lab.send(f"{camera} add later.raw 5 0 {start_s + 3600} 0")
    lab.until_frames(10, camera)
    until(lambda: any(part.stat().st_size > FEW_FRAMES_BYTES for part in lab.data.glob(".*.part")))
    lab.stop(signal.SIGKILL)
    return start_s


def test_a_removed_cameras_jobs_end_and_its_frames_are_published(rig):
    lab = rig(NUMBERED.format(1) + NUMBERED.format(2))
    start_s = kill_in_mid_collection(lab, 2)
    lab.config.write_text(lab.config.read_text().replace("number = 2", "number = 3"))
    lab.start()
    job = ended_job(lab, "a.raw")
    assert (job["result"], job["detail"]) == ("partial", "camera2 has left the configuration")
    assert job["frames_written"] == len(numbers_in(lab.data / "a.raw")) > 0
    audit(lab.data / "a.raw", start_s, 9000)
    assert ended_job(lab, "later.raw")["result"] == "cancelled"


@pytest.mark.long
def test_a_removed_arrays_sequence_ends_with_its_images(rig):
    lab = rig(NUMBERED.format(1) + ARRAY)
    options = "-subarray {0 0 8 16} -integrate 100 -exposures 900 -destination {fitsfile night}"
    lab.script(f"Acquire1 configure {options}; Acquire1 go")
    until(lambda: len(list(lab.data.glob("night*.fits"))) > 1)
    lab.stop(signal.SIGKILL)
    lab.config.write_text(lab.config.read_text().replace(ARRAY, ""))
    lab.start()
    job = ended_job(lab, "night")
    assert job["result"] == "partial"
    assert job["files"] == sorted(map(str, lab.data.glob("night*.fits")))


@pytest.mark.parametrize("damage", ["removed", "garbled"])
def test_a_job_whose_journal_is_lost_keeps_its_frames_and_is_reported(rig, damage):
    lab = rig(NUMBERED.format(1))
    kill_in_mid_collection(lab, 1)
    for path in (state_of(lab) / "camera1").glob("*.*"):
        path.unlink() if damage == "removed" else path.write_bytes(b"\xff" * 100)
    lab.start()
    job = ended_job(lab, "a.raw")
    (salvaged,) = lab.data.glob("*.salvaged1.raw")
    assert (job["result"], job["files"]) == ("partial", [str(salvaged)])
    assert salvaged.stat().st_size > 0
    assert ended_job(lab, "later.raw")["result"] == "missed"


def test_a_restored_backup_forgets_no_file_and_calls_none_missed(rig, tmp_path):
    lab = rig(NUMBERED.format(1))
    lab.send(f"1 add planned.raw 5 0 {time.time() + 3} 0")
    lab.stop(signal.SIGKILL)
    shutil.copytree(state_of(lab), tmp_path / "backup")
    lab.start()
    before = [ended_job(lab, "planned.raw")]
    lab.collect("unknown.raw 5 0 0 0").wait()
    before.append(ended_job(lab, "unknown.raw"))
    assert lab.stop() == 0
    files = sorted(lab.data.glob("*.raw*"))
    shutil.rmtree(state_of(lab))
    shutil.move(tmp_path / "backup", state_of(lab))
    lab.start()
    for job in before:
        again = ended_job(lab, job["name"])
        assert (again["result"], again["files"]) == (job["result"], job["files"])
    assert sorted(lab.data.glob("*.raw*")) == files


def test_a_job_in_hand_follows_its_data_dir(rig):
    lab = rig(NUMBERED.format(1), 'data_dir = "data"')
    start_s = kill_in_mid_collection(lab, 1)
    lab.data = lab.data.rename(lab.directory / "moved")
    lab.config.write_text(lab.config.read_text().replace('"data"', '"moved"'))
    lab.start()
    lab.until_frames(5)
    assert lab.stop() == 0
    gaps = audit(lab.data / "a.raw", start_s, 9000)
    assert [gap["kind"] for gap in gaps][-1] == "shutdown"
    assert not (lab.directory / "data").exists()
