import pytest

from support.chaos import PEOPLE, run_chaos

pytestmark = pytest.mark.long


def test_nothing_is_lost_silently_when_processes_fail(disk_path):
    tally = run_chaos(disk_path, 1, 80, "processes", pause_s=0.1)
    assert min(tally["frames written"], tally["frames in gaps"], tally["exposures reported"]) > 0


def test_nothing_is_lost_silently_through_edits_moves_and_restores(disk_path):
    tally = run_chaos(disk_path, 1, 8, "people", pause_s=0.5)
    assert min(tally["kinds"][kind] for kind in PEOPLE) > 0


@pytest.mark.usefixtures("loop_disk_turn")
def test_nothing_is_lost_silently_when_disks_fail(disk_path):
    tally = run_chaos(disk_path, 1, 16, "disks", pause_s=0.5)
    assert min(tally["frames written"], tally["frames in gaps"], tally["kinds"]["power"]) > 0
