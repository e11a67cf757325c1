"""A program written against a release keeps working: what is declared, and what is served."""

import subprocess
import sys
import tomllib

import pytest

import pixelyard
from released import (
    PYTHON_PLACEHOLDER,
    RELEASES,
    aladdin,
    differences,
    interfaces,
    recorded,
    surface,
)
from released.archives import unpack
from support import cli, missing
from support.devices import need_library


@pytest.fixture(scope="session")
def seen(tmp_path_factory):
    """Each observation of one running system, or the exception that it met."""
    try:
        import caproto  # noqa: F401
    except ImportError:
        missing("caproto")
    with interfaces.running_lab(tmp_path_factory.mktemp("lab")) as rig:
        return {name: outcome(observe, rig) for name, observe in interfaces.OBSERVATIONS.items()}


def outcome(observe, rig):
    try:
        return observe(rig)
    except Exception as error:
        return error


def test_every_release_is_recorded():
    """Each minor version before this one has been released."""
    major, minor = pixelyard.__version__.split(".")[:2]
    earlier = {f"{major}.{each}.0" for each in range(1, int(minor))}
    assert {"0.1.0", *earlier} <= {release.name for release in RELEASES}


def parts_of(record):
    """Each release, with each name in that record of it."""
    return [
        pytest.param(release, name, id=f"{release.name}-{name}")
        for release in RELEASES
        for name in recorded(release, record)
    ]


@pytest.mark.parametrize(("folder", "section"), parts_of("surface"))
def test_nothing_declared_is_removed_or_changed(folder, section):
    then = recorded(folder, "surface")[section]
    assert list(surface.breaks(then, surface.SECTIONS[section]())) == []


@pytest.mark.parametrize(("folder", "name"), parts_of("interfaces"))
def test_outside_programs_see_what_they_saw(folder, seen, name):
    if isinstance(seen[name], Exception):
        raise seen[name]
    then = recorded(folder, "interfaces")[name]
    assert list(differences(then, seen[name])) == []


def test_a_configuration_with_every_key_is_accepted(release, tmp_path):
    need_library("libaravis-0.8.so.0")
    unpack(release / "files.tar.xz", tmp_path)
    aladdin.write_reads(tmp_path)
    said = cli("check", tmp_path / "every_key.toml")
    assert said.returncode == 0, said.stderr
    tables = tomllib.loads((tmp_path / "every_key.toml").read_text())
    names = [f"{kind}{each['number']}" for kind in ("array", "camera") for each in tables[kind]]
    assert ", ".join(names) in said.stdout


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
