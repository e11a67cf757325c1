"""The catalogue's actor with its threads, and `pixelyard history`."""

import json
import os
import re
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path

import pytest

from pixelyard.actors.catalogue import actor as catalogue_actor
from pixelyard.actors.catalogue.parts import CatalogueParts
from pixelyard.actors.catalogue.tally import JobTally
from pixelyard.actors.otp.actor import Context
from pixelyard.actors.otp.directory import ActorDirectory
from pixelyard.actors.otp.supervisor import launch
from pixelyard.client import connect
from pixelyard.drivers.catalogue import database
from pixelyard.drivers.formats.config_file import load_config
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.history_command import history_in
from pixelyard.protocol.jobs.job import RecordJob
from pixelyard.protocol.wire.messages import CATALOGUE, DISPATCHER, MONITOR, Call, Origin, Stop
from support import PIXELYARD, Rig, cli, namespaces, until
from support.catalogue import MIDNIGHT_S, job, store, stored
from support.fake_actor import FakeActor

CAMERA = '[[camera]]\nnumber = 1\ndriver = "sim"\nfps = 30\nwidth = 64\nheight = 48\n'
ARRAY = '[[array]]\nnumber = 1\ndriver = "sim"\npaced = false\n'


class InProcess:
    def __init__(self, directory):
        config = Config(name="lab", data_dir=str(directory), write_timeout_s=1)
        self.parts = CatalogueParts(config, JobTally())
        self.directory = ActorDirectory()
        others = {name: FakeActor() for name in (MONITOR, DISPATCHER, "camera1")}
        self.directory.local_actors |= others
        self.events, self.replies, self.receipts = (each.received for each in others.values())
        context = Context(CATALOGUE, self.directory)
        self.actor = launch(catalogue_actor.CatalogueActor(context, config, self.parts), "running")
        until(lambda: self.parts.keeper.about and not self.parts.keeper.about.needs_rebuild)

    def record(self, each):
        self.directory.tell(CATALOGUE, RecordJob(each, "camera1"))

    def shown(self):
        self.directory.tell(CATALOGUE, Call(Origin("", ""), "sm", "history", {"changes": {}}))
        until(lambda: self.replies)
        return [each.id for each in history_in(self.replies.pop().text).jobs]

    def stop(self):
        self.directory.tell(CATALOGUE, Stop(final=True))
        assert self.actor.ended.wait(30) and self.actor.error is None


def history(*words):
    said = cli("history", "--json", *words)
    assert said.returncode == 0, said.stderr
    return json.loads(said.stdout)


def path_of(lab):
    return database.catalogue_path(load_config(lab.config))


def test_a_lock_is_one_warning_and_the_last_record_is_flushed(tmp_path):
    catalogue = InProcess(tmp_path)
    with closing(sqlite3.connect(catalogue.parts.keeper.path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        catalogue.record(job("a"))
        until(lambda: catalogue.events)
        assert [problem.is_failure for problem in catalogue.actor.problems()] == [False]
        assert (catalogue.shown(), catalogue.receipts) == (["a"], [])
    until(lambda: catalogue.receipts and len(catalogue.events) > 1)
    assert [event.level for event in catalogue.events] == ["warning", "info"]
    catalogue.record(job("b", 1))
    catalogue.stop()
    assert stored(catalogue.parts.keeper.path) == [("a", "complete"), ("b", "complete")]


def test_a_hung_disk_holds_up_neither_history_nor_the_end(tmp_path, monkeypatch):
    catalogue, freed = InProcess(tmp_path), threading.Event()
    connect_to = database._connect
    monkeypatch.setattr(database, "_connect", lambda *given: freed.wait() and connect_to(*given))
    monkeypatch.setattr(catalogue_actor, "_READ_S", 0.1)
    monkeypatch.setattr(catalogue_actor, "FLUSH_S", 0.1)
    catalogue.record(job("a"))
    until(catalogue.actor.problems)
    assert catalogue.shown() == ["a"]
    catalogue.stop()
    freed.set()


def test_filters_pages_and_the_summary(rig, tmp_path):
    lab = rig(CAMERA)
    cause = Cause(CauseKind.DISK_FULL, "2 MB free")
    run = job("run", -7200, "missed", cause=cause, turns=4, last_due_s=MIDNIGHT_S + 3600)
    store(path_of(lab), run, *(job(f"job{n}", n, files=[f"/d/{n}.raw"]) for n in range(1200)))
    hotm = rig(CAMERA, directory=tmp_path / "data", name=f"{lab.name}-hotm2")
    store(path_of(hotm), job("hotm", 5000, instrument="camera2"))
    name = ("--name", lab.name)
    assert [each["id"] for each in history(*name)][1:] == [
        *map("job{}".format, range(1200)),
        "hotm",
    ]
    (missed,) = history(*name, "--result", "missed", "--since", "2024-10-04", "--instrument", "1")
    assert (missed["cause"], missed["detail"], missed["turns"]) == ("disk full", "2 MB free", 4)
    assert connect(lab.name).history(result="missed") == [missed]
    assert "disk full: 2 MB free" in cli("history", *name, "--result", "missed").stdout
    cut = cli("history", *name, "--limit", 2)
    assert "only the newest 2" in cut.stderr
    assert re.search(r"1199.raw\n.*camera2.*\n\n.*\n2024-10-04 +1201 +0 +2 ", cut.stdout)
    assert [day["missed"] for day in history(*name, "--summary")] == [2, 2]
    assert "is not a time" in cli("history", *name, "--since", "soon").stderr
    command = [sys.executable, "-X", "importtime", PIXELYARD, "history", *name]
    assert "numpy" not in subprocess.run(command, capture_output=True, text=True).stderr


@pytest.mark.long
def test_a_lost_or_damaged_catalogue_is_rebuilt_from_real_files(rig, tmp_path):
    lab = rig(CAMERA + ARRAY, forked=False)
    (lab.data / "list.pix").write_text("1 1\n2 2\n")
    lab.collect("a.raw 3 0 0 0").wait(), lab.collect(". 3 0 0 0").wait()
    for name in ("a.ras", "a.nc"):
        lab.collect(f"{name} 3 0 0 -2 list.pix 0").wait()
    lab.expose(
        "-subarray {0 0 8 16} -integrate 1 -exposures 2 -keepraw 1 -sequence s"
        " -destination {{fitsfile m} data}"
    )
    assert lab.stop() == 0
    path_of(lab).write_bytes(os.urandom(8192))
    said = cli("history", "--config", lab.config, "--json")
    assert "what the files say" in said.stderr
    from_files = json.loads(said.stdout)
    assert sorted((each["kind"], each["result"], len(each["files"])) for each in from_files) == [
        ("products", "complete", 6),
        ("raw", "complete", 1),
        ("sequence", "complete", 6),
        ("stack", "complete", 1),
        ("stack", "complete", 1),
    ]
    lab.start()
    for _ in range(2):
        until(lambda: path_of(lab).exists() and history("--name", lab.name) == from_files, 120)
        assert not re.search("numpy|fitsio", Path(f"/proc/{lab.process.pid}/maps").read_text())
        path_of(lab).unlink()
    assert len(database.damaged_files(path_of(lab))) == 1


@pytest.mark.parametrize("how", ["ro", "rw"])
def test_the_file_is_read_on_any_disk_and_never_written(tmp_path, how):
    lab = Rig(tmp_path, CAMERA)
    store(path_of(lab), job("a"))
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    script = f'mount --bind "$1" "$1"; mount -o remount,bind,{how} "$1"; shift; exec "$@"'
    command = [PIXELYARD, "history", "--json", "--config", lab.config]
    said = subprocess.run(
        [*namespaces("--mount"), "sh", "-ec", script, "sh", tmp_path, *command],
        capture_output=True,
        text=True,
    )
    assert ([each["id"] for each in json.loads(said.stdout)], said.stderr) == (["a"], "")
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before
