"""What is on the disk before each system call is what a kill at that point would leave."""

import os
import subprocess

import pytest

from pixelyard.drivers.array import dhs_post
from pixelyard.drivers.array.dhs import DhsStore
from pixelyard.drivers.array.dhs_post import DhsOutbox, DhsReceiver
from pixelyard.drivers.storage.access import state_dir
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import FormatError
from pixelyard.protocol.wire.nodes import DhsPiece
from support.dhs import image, levels


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(dhs_post, "UNREACHABLE_S", 0)
    monkeypatch.setattr(dhs_post, "_PIECE_BYTES", 4000)


def config(directory):
    return Config(name="t", data_dir=str(directory))


def drain(directory):
    outbox, receiver = DhsOutbox(config(directory)), DhsReceiver(config(directory), "far")
    receipt = None
    while piece := outbox.next_parcel(receipt):
        receipt, _ = receiver.take(piece)


def states_during(work, directory, monkeypatch):
    states = []

    def after_copy(call):
        def copy_and_call(*arguments, **options):
            states.append(directory.with_name(f"state{len(states)}"))
            subprocess.run(["cp", "-a", directory, states[-1]], check=True)  # keeps hard links
            return call(*arguments, **options)

        return copy_and_call

    with monkeypatch.context() as patch:
        for name in ("pwrite", "fsync", "link", "replace", "unlink"):
            patch.setattr(os, name, after_copy(getattr(os, name)))
        work()
    return states


@pytest.mark.parametrize("is_released_node", [False, True])
def test_a_kill_at_any_step_of_storing(tmp_path, monkeypatch, is_released_node):
    data = tmp_path / "data"
    DhsStore(data / "dhs").add("S", 1, image(1))
    for hdus in (image(2), image(3, 10), image(4, 20)):
        if is_released_node:
            hdus[0].cards = [card for card in hdus[0].cards if card.key != "DHSIMAGE"]
        DhsOutbox(config(data)).post(2, "S", hdus)
    states = states_during(lambda: drain(data), data, monkeypatch)
    assert len({len(levels(state / "dhs")) for state in states}) == 3
    for state in states:
        drain(state)
        assert levels(state / "dhs") == [(1, 2), (None, 3), (None, 4)]
        assert len(os.listdir(state / "dhs")) == 3


def test_a_failure_at_any_step_of_posting_and_then_a_second_try(tmp_path, monkeypatch):
    data, hdus = tmp_path / "data", image(1)
    data.mkdir()
    states = states_during(lambda: DhsOutbox(config(data)).post(1, "S", hdus), data, monkeypatch)
    assert len(states) > 4
    for state in states:
        DhsOutbox(config(state)).post(1, "S", hdus)
        drain(state)
        assert levels(state / "dhs") == [(1, None)]
        assert not list(state.glob("dhs-outbox/**/*.part"))


def test_a_write_that_was_given_up_names_no_file(tmp_path):
    with pytest.raises(OSError, match="given up"):
        DhsOutbox(config(tmp_path)).post(1, "S", image(1), lambda: False)
    with pytest.raises(OSError, match="given up"):
        DhsStore(tmp_path / "dhs").add("S", 1, image(1), lambda: False)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_what_a_released_controller_stored_last_is_not_stored_again(tmp_path):
    outbox = DhsOutbox(config(tmp_path))
    for level in (1, 2):
        outbox.post(1, "S", image(level, 10 * level))
    note = state_dir(config(tmp_path), "node-far") / "stored.v1"
    note.parent.mkdir(parents=True)
    note.write_text(outbox.next_parcel(None).name)
    drain(tmp_path)
    assert levels(tmp_path / "dhs") == [(2, None)]


def test_a_parcel_that_is_no_image_gets_no_receipt(tmp_path):
    with pytest.raises((OSError, FormatError)):
        DhsReceiver(config(tmp_path), "far").take(DhsPiece("1_array1_S.fits", 3, 0, b"abc"))
    assert not list(tmp_path.glob("dhs/*"))
