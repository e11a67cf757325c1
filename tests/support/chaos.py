"""Seeded random faults under load. `python -m support.chaos DIRECTORY SEED FAULTS KINDS PAUSE`."""

import json
import os
import random
import shutil
import signal
import struct
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import posix_ipc
from astropy.io import fits

from pixelyard.protocol.errors import NoAnswerError
from support import ROOT, Refused, Rig, alive, until
from support.arrays import make_cube
from support.audit import FPS, NUMBERED
from support.loop_disk import LoopDisk, with_own_mounts
from support.reconcile import CLOCK_STEPS_S, CUBE_READS, TURN_FRAMES, TURN_S, Promises, reconcile

CAMERAS = (1, 2)
PROCESSES = {"raise": 30, "crash": 45, "block": 10, "segfault": 4, "kill": 5, "abort": 5, "tree": 1}
STALLS = {"hang": 2, "freeze": 2, "quiet": 2, "stop": 2}
WORLD = {"unplug": 3, "clock": 3, "wrong clock at boot": 1, "logout": 1}
DISKS = {"power": 15, "late disk": 2, "full disk": 3, "frozen disk": 2, "read-only disk": 1}
PEOPLE = {"edit series": 1.5, "remove camera": 1, "move": 1.5, "restore": 1}
KINDS = {
    "processes": PROCESSES | WORLD,
    "people": PEOPLE | {"raise": 1, "crash": 1, "tree": 1},
    "disks": DISKS | {"raise": 5, "crash": 5},
    "all": PROCESSES | STALLS | WORLD | PEOPLE | DISKS | {"power": 20},
}
MISHAPS = (Refused, NoAnswerError)
_ARRAY = '[[array]]\nnumber = 1\ndriver = "replay"\nsource = "reads.fits"\ncheckpoint_s = 1\n'


def run_chaos(directory, seed, faults, kinds, pause_s):
    """In a process of its own, since disks need their own mounts. Returns the tally."""
    prefix = with_own_mounts() if "power" in KINDS[kinds] else []
    words = map(str, (directory, seed, faults, kinds, pause_s))
    command = [*prefix, sys.executable, "-m", "support.chaos", *words]
    done = subprocess.run(command, cwd=ROOT / "tests", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


class Chaos:
    """Two numbered cameras, with series of each kind, and an array. Its methods named for faults
    return whether they found something running to strike.

    With an even seed the state is on a disk of its own, which suffers only the power cuts.
    """

    def __init__(self, directory, seed, kinds, faults):
        self.chance = random.Random(seed)
        self.kinds = kinds
        self.faults = Counter()
        self.faults_wanted = faults
        self.edited_s = 0.0
        self.promises = Promises(make_cube())
        self.directory = directory
        fits.writeto(directory / "reads.fits", self.promises.reads)
        (directory / "p").write_text("1 1\n2 1\n3 1\n4 1")
        (directory / "offset").write_bytes(bytes(8))
        top = 'data_dir = "data"\n'
        top += "min_free_mb = 0\n"
        self.disk = None
        if "power" in kinds:
            self.disk = LoopDisk(directory / "data")
            top += 'require_mounts = ["data"]\n'
            top += "write_timeout_s = 2\n"  # shorter than the disk is frozen for
        self.state_disk = None
        if "power" in kinds and seed % 2 == 0:
            self.state_disk = LoopDisk(directory / "state")
            top += 'state_dir = "state"\n'
        self.product_folders = [f"products{n}" for n in range(faults)]
        for folder in self.product_folders:  # now, since the disk may be frozen when one is needed
            (directory / "data" / folder).mkdir(parents=True)
        os.sync()
        shim = str(Path(__file__).with_name("stepped_clock"))
        env = {
            "PYTHONPATH": os.pathsep.join(filter(None, [shim, os.environ.get("PYTHONPATH")])),
            "CLOCK_OFFSET": str(directory / "offset"),
        }
        self.rig = Rig(directory, "".join(map(camera_table, CAMERAS)) + _ARRAY, top, env=env)
        self.rig.start()
        self.actors = [name for name in self.rig.actors() if name not in ("root", "instruments")]

    def run(self, pause_s):
        try:
            time.sleep(TURN_S)
            self.promises.from_s = time.time()
            one_of_each = self.chance.sample(list(self.kinds), len(self.kinds))
            while self.faults.total() < self.faults_wanted:
                self.load()
                time.sleep(self.chance.uniform(0, 2 * pause_s))
                (kind,) = self.chance.choices(list(self.kinds), list(self.kinds.values()))
                kind = one_of_each.pop() if one_of_each else kind
                print(f"{time.time():.2f} {kind}", file=sys.stderr)
                with suppress(*MISHAPS, ProcessLookupError):
                    self.faults[kind] += self.inject(kind)
            self.promises.until_s = time.time()
            until(self.is_idle, 120, "the jobs to end")
        finally:
            assert self.rig.stop() == 0
        assert not self.rig.leftovers()
        tally = reconcile(self.rig, self.promises)
        return {"faults": self.faults.total(), **tally, "kinds": self.faults}

    def load(self):
        with suppress(*MISHAPS, KeyError):
            self.load_camera()
        with suppress(*MISHAPS):
            self.load_array()

    def load_camera(self):
        chance = self.chance
        list_words = f"-4 {self.directory}/p"
        suffix, pixels = chance.choice([("raw", "0"), ("ras", list_words), ("nc", list_words)])
        start_s = (int(time.time() * FPS) + 10.5) / FPS
        name = f"{time.time_ns()}.{suffix}"
        if chance.random() < 0.25 and self.product_folders:
            name, pixels = self.product_folders.pop(), "0"
        frames, skip = chance.randint(1, 40), chance.randint(0, 2)
        camera = chance.choice(CAMERAS)
        if self.rig.actors()[f"camera{camera}"]["state"] == "running":  # else it would wait
            path = self.rig.data / name
            said = self.rig.send(f"{camera} add {path} {frames} {skip} {start_s} {pixels}")
            is_on_time = abs(float(said.split()[-1]) - start_s) < 1e-4
            self.promises.collections[name] = start_s if is_on_time else None, frames, skip

    def load_array(self):
        self.rig.send("SM RECOVER")
        if self.rig.send("Acquire1 status") != "idle":
            return
        mode, accepted = "arc_d -coadds 1 -exposures 3", self.promises.sequences
        if self.chance.random() < 0.4:
            mode, accepted = f"stream -coadds {CUBE_READS} -exposures 1", self.promises.cubes
        prefix = f"{time.time_ns()}_"
        options = f"-subarray {{0 0 8 16}} -decode off -integrate 100 -mode {mode}"
        self.rig.send(f"Acquire1 configure {options} -destination {{fitsfile {prefix}}}")
        self.rig.send("Acquire1 go")
        accepted.append(prefix)

    def inject(self, kind):
        if kind in PROCESSES | STALLS and kind not in ("tree", "abort"):
            return self.strike_actor(kind)
        getattr(self, kind.replace(" ", "_").replace("-", "_"))()
        return True

    def strike_actor(self, kind):
        actors, name = self.rig.actors(), self.chance.choice(self.actors)
        if kind in ("raise", "segfault", "hang", "freeze", "quiet"):
            name = f"camera{self.chance.choice(CAMERAS)}/capture"
        elif kind in ("kill", "stop"):
            name = self.chance.choice(["camera1", "camera2", "array1"])
        if name not in actors or actors[name]["state"] != "running":
            return False
        if kind in ("kill", "stop"):
            os.kill(actors[name]["pid"], signal.SIGKILL if kind == "kill" else signal.SIGSTOP)
        else:
            self.rig.inject(name, f"{kind} 0.3")
        return True

    def abort(self):
        self.rig.send("Acquire1 abort")

    def tree(self):
        self.kill_tree()
        self.rig.start()

    def power(self):
        self.cut_power()
        self.disk.mount()
        self.rig.start()

    def late_disk(self):
        self.cut_power()
        self.rig.start()
        self.load_for(3)
        assert not list(self.disk.place.iterdir()), "something was written beneath the mount"
        self.disk.mount()

    def full_disk(self):
        with self.disk.full():
            self.load_for(3)

    def frozen_disk(self):
        with self.disk.frozen():
            self.load_for(5)

    def read_only_disk(self):
        self.disk.turn_read_only()
        self.load_for(3)
        until(self.says_read_only, what="health to notice")
        assert self.rig.stop() == 0
        self.disk.unmount()
        self.disk.mount()
        self.rig.start()

    def unplug(self):
        camera = self.chance.choice(CAMERAS)
        plug = self.directory / f"unplugged{camera}"
        plug.touch()
        self.rig.inject(f"camera{camera}/capture", "raise")
        self.load_for(4)
        plug.unlink()

    def clock(self):
        for offset_s in (self.chance.choice(CLOCK_STEPS_S), 0):
            self.set_clock_error(offset_s)
            time.sleep(self.chance.uniform(0.2, 2))

    def wrong_clock_at_boot(self):
        self.kill_tree()
        self.set_clock_error(self.chance.choice(CLOCK_STEPS_S))
        self.rig.start()
        time.sleep(self.chance.uniform(0, 2))
        self.set_clock_error(0)

    def edit_series(self):
        """Every series becomes another, with the same turns."""
        self.kill_or_stop()
        self.swap_in_config('"turns"', '"edited"')
        self.rig.start()
        self.edited_s = time.time()

    def remove_camera(self):
        self.kill_or_stop()
        whole = self.rig.config.read_text()
        first, last = whole.rindex("[[camera]]"), whole.index("[[array]]")
        self.rig.config.write_text(whole[:first] + whole[last:])
        from_s = time.time()
        self.rig.start()
        self.load_for(4)
        self.kill_or_stop()
        self.rig.config.write_text(whole)
        self.rig.start()
        self.promises.absences.append((f"camera{CAMERAS[-1]}", from_s, time.time()))

    def move(self):
        self.kill_or_stop()
        old = self.rig.data
        self.rig.data = old.with_name("moved" if old.name == "data" else "data")
        self.swap_in_config('"data"', '"moved"')
        if self.disk:
            self.disk.unmount()
        old.rename(self.rig.data)
        if self.disk:
            self.disk.place = self.rig.data
            self.disk.mount()
        self.rig.start()

    def restore(self):
        """The state is copied in mid-collection, and put back after some more have ended.

        The array rests meanwhile, since files do not say which sequence they were of.
        """
        state = self.directory / "state" if self.state_disk else self.rig.data / ".pixelyard"
        state, backup = state / self.rig.name, self.directory / "backup"
        until(self.is_array_idle, what="the array to rest")
        self.kill_tree()
        from_s = time.time()
        shutil.copytree(state, backup)
        self.rig.start()
        for _ in range(self.chance.randint(1, 4)):
            with suppress(*MISHAPS, KeyError):
                self.load_camera()
        until(self.has_only_turns_in_hand, 60, "the collections to end")
        assert self.rig.stop() == 0
        shutil.rmtree(state)
        shutil.move(backup, state)
        os.sync()
        self.rig.start()
        self.promises.old_tables.append((from_s, time.time()))

    def swap_in_config(self, one, other):
        text = self.rig.config.read_text()
        self.rig.config.write_text(text.replace(*((one, other) if one in text else (other, one))))

    def kill_or_stop(self):
        if self.chance.random() < 0.5:
            self.kill_tree()
        else:
            assert self.rig.stop() == 0

    def set_clock_error(self, offset_s):
        with open(self.directory / "offset", "r+b", buffering=0) as file:
            file.write(struct.pack("q", offset_s))

    def logout(self):
        """As systemd's RemoveIPC does."""
        for name in self.rig.leftovers():
            Path("/dev/shm", name).unlink(missing_ok=True)
        with suppress(posix_ipc.ExistentialError):
            posix_ipc.unlink_message_queue(f"/pixelyard.{self.rig.name}.commands")
        until(self.answers, what="the queue to come back")

    def cut_power(self):
        """The data disk is left unmounted."""
        self.kill_tree()
        self.disk.cut_power()
        if self.state_disk:
            self.state_disk.cut_power()
            self.state_disk.mount()

    def kill_tree(self):
        if time.time() - self.edited_s < TURN_S:  # the journal may not yet have the edit
            self.promises.old_tables.append((self.edited_s, time.time() + 3 * TURN_S))
        pid = self.rig.process.pid
        lists = Path(f"/proc/{pid}/task").glob("*/children")
        children = [int(word) for path in lists for word in read_if_there(path).split()]
        self.rig.stop(signal.SIGKILL)
        until(lambda: not any(map(alive, children)))

    def load_for(self, most_s):
        until_s = time.monotonic() + self.chance.uniform(0.2, most_s)
        while time.monotonic() < until_s:
            self.load()
            time.sleep(0.2)

    def answers(self):
        with suppress(*MISHAPS):
            return self.rig.actors()

    def says_read_only(self):
        with suppress(*MISHAPS):
            problems = self.rig.report()["health"]["problems"]
            return {"read-only", "unusable"} & {problem["kind"] for problem in problems}

    def is_array_idle(self):
        with suppress(*MISHAPS):
            self.rig.send("SM RECOVER")
            jobs = self.jobs_in_hand("-instrument array1")
            return not jobs and self.rig.send("Acquire1 status") == "idle"

    def has_only_turns_in_hand(self):
        with suppress(*MISHAPS):
            return all(job["series"] for job in self.jobs_in_hand())

    def jobs_in_hand(self, words=""):
        return json.loads(self.rig.send(f"SM history -result planned,running {words}"))["jobs"]

    def is_idle(self):
        """Turns never end, so only those up to the last fault count."""
        with suppress(*MISHAPS):
            jobs = self.jobs_in_hand(f"-until {self.promises.until_s + 1}")
            return self.is_array_idle() and not jobs and time.time() > self.promises.until_s + 8


def camera_table(number):
    table = (
        NUMBERED.format(number) + f'source = "unplugged{number}"\ncheckpoint_s = 1\npng = true\n'
    )
    for (camera, kind), frames in TURN_FRAMES.items():
        if camera == f"camera{number}":
            table += f'[[camera.collect]]\nkind = "{kind}"\nframes = {frames}\n'
            table += f'every_minutes = {TURN_S / 60}\ndirectory = "turns"\n'
            table += 'pixels = "p"\n' * (kind == "stack")
    return table


def read_if_there(path):
    with suppress(OSError):
        return path.read_text()
    return ""


if __name__ == "__main__":
    directory, seed, faults, kinds, pause_s = sys.argv[1:]
    chaos = Chaos(Path(directory), int(seed), KINDS[kinds], int(faults))
    print(json.dumps(chaos.run(float(pause_s))))
