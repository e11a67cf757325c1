"""A program written against a release keeps working: what is declared, and what is served."""

import subprocess
import sys

import pytest

from released import (
    PYTHON_PLACEHOLDER,
    RELEASES,
    aladdin,
    differences,
    interfaces,
    recorded,
    surface,
    unpack,
)
from support import cli, missing
from support.devices import need_library


@pytest.fixture(scope="module")
def lab(release, tmp_path_factory):
    try:
        import caproto  # noqa: F401
    except ImportError:
        missing("caproto")
    with interfaces.running_lab(tmp_path_factory.mktemp("lab")) as rig:
        yield rig


def test_a_release_is_recorded():
    assert RELEASES


@pytest.mark.parametrize("section", surface.SECTIONS)
def test_nothing_declared_is_removed_or_changed(release, section):
    then = recorded(release, "surface").get(section, {})
    assert list(surface.breaks(then, surface.SECTIONS[section]())) == []


@pytest.mark.parametrize("name", interfaces.OBSERVATIONS)
def test_outside_programs_see_what_they_saw(release, lab, name):
    then = recorded(release, "interfaces").get(name, {})
    assert list(differences(then, interfaces.OBSERVATIONS[name](lab))) == []


def test_a_configuration_with_every_key_is_accepted(release, tmp_path):
    need_library("libaravis-0.8.so.0")
    unpack(release, tmp_path)
    aladdin.write_reads(tmp_path)
    said = cli("check", tmp_path / "every_key.toml")
    assert said.returncode == 0, said.stderr
    assert "array1, array2, array3, array4, camera1, camera2, camera3, camera4" in said.stdout


def test_a_script_that_link_wrote_still_runs(files):
    script = (files / "bin" / "send").read_text().replace(PYTHON_PLACEHOLDER, sys.executable)
    said = subprocess.run(["sh", "-c", script, "send", "--help"], capture_output=True, text=True)
    assert said.returncode == 0, said.stderr
    assert "usage: pixelyard send" in said.stdout


OLD = {"position": 0, "default": "1", "accepts": "a b", "by name": True, "highest": 9}


@pytest.mark.parametrize(
    ("members", "is_broken"),
    [
        ({"old": OLD, "new": {"default": "2"}}, False),
        ({"old": OLD | {"accepts": "a b c", "highest": 10}}, False),
        ({"renamed": OLD}, True),
        ({"old": OLD, "new": {"required": True}}, True),
        ({"old": OLD | {"required": True}}, True),
        ({"old": OLD | {"default": "2"}}, True),
        ({"old": OLD | {"position": 1}}, True),
        ({"old": OLD | {"accepts": "a"}}, True),
        ({"old": OLD | {"highest": 8}}, True),
        ({"old": OLD | {"by name": False}}, True),
    ],
)
def test_only_additions_pass(members, is_broken):
    assert any(surface.breaks({"owner": {"old": OLD}}, {"owner": members})) == is_broken
