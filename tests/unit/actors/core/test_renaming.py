"""A system that starts under another name than it last had."""

import secrets
import shutil
from functools import partial

import pytest

from pixelyard.actors.core import renaming
from pixelyard.actors.core.renaming import StateTakeover
from pixelyard.drivers.catalogue import database, queries
from pixelyard.drivers.catalogue.rebuild.salvage import salvage
from pixelyard.drivers.formats.config_file import load_config
from pixelyard.drivers.ipc.namespace import claimed
from pixelyard.drivers.storage import mounts, state_owner
from pixelyard.drivers.storage.access import scratch_dir, state_dir
from support.catalogue import job, store, stored
from support.delivery import InlineLane

CAMERA = '[[camera]]\nnumber = 1\ndriver = "sim"\n'
NODES = f"""
{CAMERA}
[[camera]]
number = 2
driver = "sim"
node = "far"
[[node]]
name = "ic"
address = "192.0.2.1:7701"
key = "{"1" * 64}"
[[node]]
name = "far"
key = "{"2" * 64}"
"""
NORTH, SOUTH = (f"{name}{secrets.token_hex(4)}" for name in ("north", "south"))


class Start:
    """One start of a system, as far as its state goes."""

    def __init__(self, file, name, text=CAMERA, node="", hung=()):
        file.parent.mkdir(exist_ok=True)
        file.write_text(f'name = "{name}"\n{text}' if name else text)
        self.config = load_config(file, node)
        self.catalogue = database.catalogue_path(self.config)
        self.lane = InlineLane("state", hung)
        self.takeover = StateTakeover(self.config, lambda _: self.lane)
        self.takeover.run_before_tree()

    def levels(self):
        return [event.level for event in self.takeover.poll()]

    def work(self, job_id="first"):
        store(self.catalogue, job(job_id))
        for instrument in self.config.local().instruments():
            state_dir(self.config, instrument).mkdir(exist_ok=True)
            state_dir(self.config, instrument, f"{job_id}.log").touch()
        return self

    def journal(self):
        return sorted(f"{p.parent.name}/{p.stem}" for p in state_dir(self.config).glob("*/*.log"))


@pytest.fixture
def file(tmp_path):
    return tmp_path / "station/station.toml"


@pytest.mark.parametrize("first_name", [NORTH, ""], ids=["named", "by default"])
@pytest.mark.parametrize("keys", ["", 'state_dir = "state"\n'])
def test_the_state_follows_the_name(file, keys, first_name, monkeypatch):
    monkeypatch.setenv("PIXELYARD_NAME", NORTH)
    old = Start(file, first_name, keys + CAMERA).work()
    scratch_dir(old.config, "array1").mkdir(parents=True)
    new = Start(file, SOUTH, keys + CAMERA)
    assert (old.levels(), new.levels()) == ([], ["info"])
    assert stored(new.catalogue) == [("first", "complete")]
    assert new.journal() == ["camera1/first"]
    assert scratch_dir(new.config, "array1").exists()
    assert not state_dir(old.config).exists()
    assert Start(file, SOUTH, keys + CAMERA).levels() == []


def test_a_renamed_copy_takes_its_own_state_while_the_original_runs(file, tmp_path):
    old = Start(file, NORTH).work()
    shutil.copytree(file.parent, tmp_path / "copy")
    with claimed(NORTH):
        assert Start(tmp_path / "copy" / file.name, SOUTH).journal() == ["camera1/first"]
    assert old.journal() == ["camera1/first"]


def test_another_configuration_in_the_directory_is_left_without_a_word(file):
    other = Start(file, NORTH).work()
    new = Start(file.with_name("second.toml"), SOUTH)
    assert new.levels() == new.journal() == []
    assert other.journal() == ["camera1/first"]


def assert_left(old, new):
    (event,) = new.takeover.poll()
    assert event.level == "warning"
    assert str(state_dir(old.config)) in event.text
    assert (old.journal(), new.journal()) == (["camera1/first"], [])


def test_a_running_system_keeps_its_state_even_once_it_has_stopped(file):
    old = Start(file, NORTH).work()
    with claimed(NORTH):
        assert_left(old, Start(file, SOUTH))
    assert Start(file, SOUTH).journal() == []


def test_one_file_that_the_environment_names_is_several_systems(file, monkeypatch):
    monkeypatch.setenv("PIXELYARD_NAME", NORTH)
    old = Start(file, "").work()
    monkeypatch.setenv("PIXELYARD_NAME", SOUTH)
    assert_left(old, Start(file, ""))


def test_the_same_path_on_another_host_is_no_evidence(file, monkeypatch):
    old = Start(file, NORTH).work()
    monkeypatch.setattr(state_owner.socket, "gethostname", lambda: "another")
    assert_left(old, Start(file, SOUTH))


def test_a_file_that_was_renamed_too_is_no_evidence(file):
    old = Start(file, NORTH).work()
    file.unlink()
    assert_left(old, Start(file.with_name("south.toml"), SOUTH))


@pytest.mark.parametrize("content", [None, b"\xff{", b'{"version": 2}'])
def test_state_without_a_readable_owner_is_reported_once(file, content):
    old = Start(file, NORTH).work()
    owner = state_dir(old.config, "owner")
    owner.unlink()
    if content:
        owner.write_bytes(content)
    assert_left(old, Start(file, SOUTH))
    assert Start(file, SOUTH).levels() == []


def test_each_node_takes_only_its_own_part(file):
    start = partial(Start, file, text=NODES)
    old = start(NORTH, node="ic").work("near")
    start(NORTH, node="far").work("far")
    controller = start(SOUTH, node="ic")
    assert (old.journal(), controller.journal()) == (["camera2/far"], ["camera1/near"])
    node = start(SOUTH, node="far")
    assert stored(controller.catalogue) + stored(node.catalogue) == [
        ("near", "complete"),
        ("far", "complete"),
    ]
    assert not state_dir(old.config).exists()


@pytest.mark.parametrize("fault", ["hung", "absent"])
def test_a_disk_that_comes_late_is_merged_at_the_next_start(file, fault, monkeypatch):
    text = f'state_dir = "state"\nrequire_mounts = ["state"]\n{CAMERA}'
    disk = str(file.with_name("state"))
    mounted, hung = {disk}, set()
    monkeypatch.setattr(mounts, "_mount_points", lambda: mounted)
    monkeypatch.setattr(renaming, "_PATIENCE_S", 0)
    old = Start(file, NORTH, text).work()
    if fault == "hung":
        hung.add("state")
    else:
        mounted.clear()
    late = Start(file, SOUTH, text, hung=hung)
    assert late.levels() == []
    hung.clear()
    mounted.add(disk)
    late.lane.run()
    assert_left(old, late)
    late.work("second")

    new = Start(file, SOUTH, text)
    assert new.levels() == ["info"]
    assert new.journal() == ["camera1/first", "camera1/second"]
    assert database.read(new.catalogue, queries.about).needs_rebuild
    (former,) = database.damaged_files(new.catalogue)
    assert [entry.job.id for entry in salvage(former)] == ["first"]
