"""Seeded random faults under load. `python -m support.chaos DIRECTORY SEED FAULTS KINDS PAUSE`."""

import json
import os
import random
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
KINDS = {
    "processes": PROCESSES | WORLD,
    "disks": DISKS | {"raise": 5, "crash": 5},
    "all": PROCESSES | STALLS | WORLD | DISKS | {"power": 21},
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
        self.promises = Promises(make_cube())
        self.directory = directory
        fits.writeto(directory / "reads.fits", self.promises.reads)
        (directory / "p").write_text("1 1\n2 1\n3 1\n4 1")
        (directory / "offset").write_bytes(bytes(8))
        top = "write_timeout_s = 2\nmin_free_mb = 0\n"
        if "power" in kinds:
            self.disk = LoopDisk(directory / "data")
            top += 'require_mounts = ["data"]\n'
        self.state_disk = None
        if "power" in kinds and seed % 2 == 0:
            self.state_disk = LoopDisk(directory / "state")
            top += 'state_dir = "state"\n'
        self.product_folders = [directory / "data" / f"products{n}" for n in range(faults)]
        for folder in self.product_folders:  # now, since the disk may be frozen when one is needed
            folder.mkdir(parents=True)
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
            while self.faults.total() < self.faults_wanted:
                self.load()
                time.sleep(self.chance.uniform(0, 2 * pause_s))
                (kind,) = self.chance.choices(list(self.kinds), list(self.kinds.values()))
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
        path = self.rig.data / f"{time.time_ns()}.{suffix}"
        if chance.random() < 0.25 and self.product_folders:
            path, pixels = self.product_folders.pop(), "0"
        frames, skip = chance.randint(1, 40), chance.randint(0, 2)
        camera = chance.choice(CAMERAS)
        if self.rig.actors()[f"camera{camera}"]["state"] == "running":  # else it would wait
            said = self.rig.send(f"{camera} add {path} {frames} {skip} {start_s} {pixels}")
            is_on_time = abs(float(said.split()[-1]) - start_s) < 1e-4
            self.promises.collections[str(path)] = start_s if is_on_time else None, frames, skip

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

    def is_idle(self):
        """Turns never end, so only those up to the last fault count."""
        with suppress(*MISHAPS):
            self.rig.send("SM RECOVER")
            words = f"-result planned,running -until {self.promises.until_s + 1}"
            jobs = json.loads(self.rig.send(f"SM history {words}"))["jobs"]
            is_settled = time.time() > self.promises.until_s + 8
            return is_settled and not jobs and self.rig.send("Acquire1 status") == "idle"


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
