"""The layout, the package and the generated docs."""

import ast
import graphlib
import re
import subprocess
import sys
import tomllib

import pytest

from pixelyard.protocol.commands.help import reference_page
from pixelyard.tools.cli import COMMANDS
from support import PIXELYARD, ROOT, cli

LAYERS = ["protocol", "imaging", "drivers", "actors", "tools"]
FOLDERS = [*LAYERS, "client"]


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", FOLDERS)
def test_imports_run_one_way(folder):
    if folder == "client":
        allowed = ["client", "protocol", "drivers.ipc"]
    else:
        allowed = FOLDERS if folder == "tools" else LAYERS[: LAYERS.index(folder) + 1]
    allowed = tuple(f"pixelyard.{name}" for name in [*allowed, "__version__"])
    banned = {"pickle", "multiprocessing"}
    if folder in ("protocol", "imaging"):
        banned |= {"socket", "subprocess", "threading", "pathlib", "posix_ipc"}
    for path in (ROOT / folder).rglob("*.py"):
        for name in imports_of(path):
            assert name.split(".")[0] not in banned, path
            assert not name.startswith("pixelyard") or name.startswith(allowed), (path, name)


def test_no_import_runs_in_a_circle():
    """Not even one that is made only for the type checker, or inside a function."""
    modules = {}
    for folder in FOLDERS:
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts
            modules[".".join(("pixelyard", *parts)).removesuffix(".__init__")] = path
    graph = {}
    for module, path in modules.items():
        imported = {
            name if name in modules else name.rpartition(".")[0] for name in imports_of(path)
        }
        graph[module] = imported & modules.keys()
    assert graph["pixelyard.actors.tree"]
    graphlib.TopologicalSorter(graph).prepare()


def test_the_package_list_is_the_folders():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")}
    names = {".".join(("pixelyard", *folder.relative_to(ROOT).parts)) for folder in folders}
    assert sorted(listed) == sorted({"pixelyard", *names})


@pytest.mark.parametrize("words", [["send", "1", "ping"], ["status"], ["health"]])
def test_light_commands_load_no_numpy(words):
    command = [sys.executable, "-X", "importtime", PIXELYARD, words[0], "--name", "no", *words[1:]]
    said = subprocess.run(command, capture_output=True, text=True)
    assert said.returncode == 2
    assert "posix_ipc" in said.stderr
    assert not re.search("numpy|numba", said.stderr)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_subcommand_has_help_with_an_example(name):
    said = cli(name, "--help")
    assert (said.returncode, said.stderr) == (0, "")
    assert f"example:\n  pixelyard {name}" in said.stdout


def test_python_m_runs_the_command_from_inside_the_project():
    command = [sys.executable, "-m", "pixelyard", "stauts"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert said.returncode == 2
    assert said.stderr == "pixelyard: unknown command 'stauts'; did you mean status?\n"


def test_every_benchmark_loads():
    """They take too long to run here, so a broken one would otherwise go unseen."""
    load = (
        "import importlib, run\n"
        "for name, module in (run.USUAL | run.LONG).items():\n"
        "    assert callable(getattr(importlib.import_module(module), name))"
    )
    command = [sys.executable, "-c", load]
    said = subprocess.run(command, cwd=ROOT / "benchmarks", capture_output=True, text=True)
    assert said.returncode == 0, said.stderr


def test_the_command_reference_is_current():
    assert (ROOT / "docs/reference/commands.md").read_text() == reference_page()


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for target in re.findall(r"\]\((?!https://)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
