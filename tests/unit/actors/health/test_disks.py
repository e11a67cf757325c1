from pathlib import Path

from pixelyard.actors.health.disks import DiskLook, WatchedDirectory, disk_problems
from pixelyard.protocol.config.system import Config


def kinds(*directories, absent=(), now_s=0):
    found = disk_problems(Config(), directories, list(absent), now_s)
    return [(path, problem.kind) for path, problem in found]


def test_each_low_disk_is_one_problem():
    looks = {"a": DiskLook(1), "b": DiskLook(1), "c": DiskLook(2), "d": DiskLook(3, 10**12)}
    directories = [WatchedDirectory(Path(name), look) for name, look in looks.items()]
    assert kinds(*directories, absent=["m"]) == [("m", "mount"), ("a", "space"), ("c", "space")]


def test_a_disk_is_hung_after_the_write_timeout():
    directory = WatchedDirectory(Path("a"), asked_s=0)
    assert kinds(directory, now_s=14) == []
    assert kinds(directory, now_s=16) == [("a", "hung")]
