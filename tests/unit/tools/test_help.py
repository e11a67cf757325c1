import subprocess
import sys

EVERY_HELP = """
import contextlib, sys
from pixelyard.tools import cli
for name in cli.COMMANDS:
    sys.argv = ["pixelyard", name, "--help"]
    with contextlib.suppress(SystemExit):
        cli.main()
    assert "numpy" not in sys.modules, name
"""


def test_no_help_imports_numpy():
    said = subprocess.run([sys.executable, "-c", EVERY_HELP], capture_output=True, text=True)
    assert said.returncode == 0 and "pixelyard reduce" in said.stdout, said.stderr
