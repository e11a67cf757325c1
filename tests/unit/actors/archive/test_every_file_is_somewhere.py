"""Upload and retention together, under seeded runs of mishaps.

The model knows only what is in the directories. It forgives a loss that a move itself makes, as
when the archive that has the last copy is wiped, and none that the product makes.
"""

import os
import random
import shutil
from collections import Counter
from types import SimpleNamespace

import pytest

from pixelyard.protocol.archive.config import RetentionConfig, UploadConfig
from pixelyard.protocol.archive.kept_files import Moment
from pixelyard.protocol.jobs.history import DAY_S
from support.catalogue import MIDNIGHT_S, job, store
from support.far_end import FarEnd
from support.kept import Station

KINDS = ("raw", "products")
FILE_BYTES = 4096
DISK_FILES = 8
FAR_ENDS = [{}, {"has_md5": False}, {"is_object_store": True, "is_cold": True}, {"is_local": True}]


class World:
    def __init__(self, directory, chance):
        self.chance = chance
        self.far = {
            f"{name}:": FarEnd(directory / name, **chance.choice(FAR_ENDS)) for name in "ab"
        }
        self.tops = {to: far.root for to, far in self.far.items()}
        self.station = Station(directory, self.far)
        self.contents, self.kinds, self.order = {}, {}, []
        self.seen = Counter()
        self.reconfigure()

    # What the product does

    def send(self):
        self.station.send()

    def sweep(self):
        before, rules = set(self.station.left()), self.station.config.retention
        self.seen.update(self.station.sweep().keys())
        left = set(self.station.left())
        for name in before - left:
            self.seen["deleted"] += 1
            if rules.may_lose(self.kinds[name]):
                self.contents.pop(name, None)
            elif name in self.contents:
                uploads = self.station.config.uploads_of(self.kinds[name])
                assert uploads and all(self.has(self.far[each.to].root, name) for each in uploads)
            if not rules.days and not rules.without_upload:
                older = self.order[: self.order.index(name)]
                assert not [o for o in older if o in left and self.kinds[o] == self.kinds[name]]

    # What befalls it

    def write(self):
        name, kind = f"{len(self.order) // 4:02}/{len(self.order)}", self.chance.choice(KINDS)
        self.contents[name], self.kinds[name] = self.chance.randbytes(FILE_BYTES), kind
        self.order.append(name)
        self.station.write(name, content=self.contents[name], kind=kind)

    def wait(self):
        self.station.wait(self.chance.choice([40, 300, DAY_S]))
        self.station.take_in()

    def step_clock(self):
        wall_s, boot, uptime_s = self.station.moment
        if self.chance.random() < 0.5:
            boot, uptime_s = f"{boot}+", 10.0
        step_s = self.chance.choice([-400, -1, 1, 400]) * DAY_S
        self.station.moment = Moment(wall_s + step_s, boot, uptime_s)
        self.station.configure(**self.tables)
        self.station.take_in()

    def reconfigure(self):
        chance = self.chance
        uploads = [UploadConfig("a:", kinds=chance.choice([KINDS, KINDS, ("products",)]))]
        uploads += [UploadConfig("b:")] * (chance.random() < 0.4)
        without_upload = chance.choice([False, False, False, False, ("raw",), True])
        rules = RetentionConfig(
            days=chance.choice([{}, {"raw": 0, "products": 1}]),
            free_mb=4 * FILE_BYTES / 1e6,
            without_upload=without_upload,
            delete_found=bool(without_upload) and chance.random() < 0.5,
        )
        self.tables = {"upload": tuple(uploads), "retention": rules}
        self.station.configure(**self.tables)
        self.station.take_in()

    def lose_catalogue(self):
        """The rebuild orders the files anew: by their times, and then as it meets them."""
        station = self.station
        station.path.unlink()
        found = []
        for name in filter(self.kinds.__contains__, station.left()):
            path = station.data / name
            after_s = min(path.stat().st_mtime, station.moment.wall_s) - MIDNIGHT_S - 1
            found.append(job(name, after_s, kind=self.kinds[name], files=[str(path)]))
        store(station.path, *found, is_found=True)
        dates = {each.id: each.due_s for each in found}
        self.order.sort(key=lambda name: (dates.get(name, 0), name))
        station.configure(**self.tables)
        station.take_in()

    def wipe_archive(self):
        shutil.rmtree(self.chance.choice(list(self.tops.values())), ignore_errors=True)

    def edit_copy(self):
        """It keeps its size, and is dated later than any clock of the station's has been."""
        top = self.chance.choice(list(self.tops.values()))
        if copies := sorted(top.glob("[0-9]*/[0-9]*")):
            (copy := self.chance.choice(copies)).write_bytes(self.chance.randbytes(FILE_BYTES))
            os.utime(copy, (0, 4e9))

    def edit_file(self):
        if names := [name for name in self.station.left() if name in self.kinds]:
            name = self.chance.choice(names)
            self.contents[name] = self.chance.randbytes(FILE_BYTES)
            (self.station.data / name).write_bytes(self.contents[name])

    def tidy_by_hand(self):
        """Remove the oldest file, as somebody does when `health` says that it is in the way."""
        left = self.station.left()
        if name := next((name for name in self.order if name in left), None):
            (self.station.data / name).unlink()

    def upset_link(self):
        far = self.far[to := self.chance.choice(list(self.far))]
        far.root = self.tops[to]
        far.is_down = far.garbles = far.cuts_reads = False
        fault = self.chance.choice(["is_down", "garbles", "cuts_reads", "drops", "loops", *" " * 6])
        if fault == "drops":
            call = self.chance.choice(["send", "store", "rename", "find", "find_with_md5"])
            far.before[call] = lambda: setattr(far, "is_down", True)
        elif fault == "loops" and not far.local_root:
            far.root = self.station.data
            self.station.close()
        elif fault in vars(far):
            setattr(far, fault, True)
        if far.root != self.station.data:
            shutil.rmtree(self.station.data / ".pixelyard-partial", ignore_errors=True)

    def has(self, top, name):
        return (top / name).is_file() and (top / name).read_bytes() == self.contents[name]

    def lost(self):
        tops = [self.station.data, *self.tops.values()]
        return [name for name in self.contents if not any(self.has(top, name) for top in tops)]


MOVES = {
    World.write: 10, World.send: 8, World.sweep: 8, World.wait: 4, World.step_clock: 1,
    World.reconfigure: 2, World.lose_catalogue: 1, World.wipe_archive: 2, World.edit_copy: 2,
    World.edit_file: 1, World.tidy_by_hand: 1, World.upset_link: 3,
}  # fmt: skip
BY_PEOPLE = (World.wipe_archive, World.edit_copy, World.tidy_by_hand)


def run(directory, monkeypatch, seed, moves):
    chance = random.Random(seed)
    world = World(directory, chance)

    def usage(_):
        return SimpleNamespace(free=(DISK_FILES - len(world.station.left())) * FILE_BYTES)

    monkeypatch.setattr(shutil, "disk_usage", usage)
    for move in chance.choices(list(MOVES), list(MOVES.values()), k=moves):
        move(world)
        for name in world.lost():
            assert move in BY_PEOPLE, f"{move.__name__} lost {name}, with seed {seed}"
            del world.contents[name]
    return world.seen


@pytest.mark.parametrize("first_seed", [0, 4])
def test_every_finished_file_is_here_or_at_an_archive(tmp_path, monkeypatch, first_seed):
    seen = Counter()
    for seed in range(first_seed, first_seed + int(os.environ.get("SEEDS", 4))):
        (tmp_path / str(seed)).mkdir()
        seen += run(tmp_path / str(seed), monkeypatch, seed, moves=150)
    assert seen["deleted"] > 10 and seen["lost"] and seen["room"], seen
