"""The `pixelyard` command. Each subcommand is a module, imported only when it is used.

Such a module imports NumPy only once it has parsed its arguments, so that --help is quick.
"""

import gc
import io
import os
import sys

from pixelyard import __version__
from pixelyard.protocol.errors import NoAnswerError, PixelyardError, explain

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

# Each name is a module of its folder.
COMMANDS = {
    "demo": ("prepare", "run both jobs on simulators"),
    "init": ("prepare", "write a configuration that runs as it is, and its unit"),
    "run": ("operate", "run the instruments of a configuration"),
    "check": ("prepare", "check a configuration, its buses and its disks"),
    "drivers": ("prepare", "list the controllers, camera drivers and modules"),
    "cameras": ("prepare", "find attached cameras"),
    "keys": ("prepare", "make the keys for several nodes"),
    "send": ("operate", "send one command"),
    "history": ("operate", "list the jobs that were due, and how they ended"),
    "retention": ("operate", "print the files that retention would delete now"),
    "status": ("operate", "show the instruments and the actor tree"),
    "health": ("operate", "say what is wrong, if anything is"),
    "alerts": ("prepare", "send a test alert"),
    "console": ("operate", "the operator's console"),
    "commands": ("prepare", "print the command reference"),
    "simulator": ("prepare", "run the array simulator as a clocker and SL240"),
    "reduce": ("offline", "reduce an array's recorded reads"),
    "characterise": ("offline", "measure a detector from dark and flat ramps"),
    "combine": ("offline", "make a master dark or flat"),
    "measure": ("offline", "give a star's centre, FWHM, flux and peak"),
    "postproc": ("offline", "make image products and stacks from recordings"),
    "pose": ("geometry", "solve a camera's position and angles from control points"),
    "track": ("geometry", "find a moving camera's pose in each frame"),
    "planview": ("geometry", "merge cameras' images into plan views"),
    "pixels": ("geometry", "write pixel lists for a site's grids and transects"),
    "cbathy": ("geometry", "export a collection's stacks for cBathy, or as CF NetCDF"),
    "postshow": ("operate", "show live frames in a window"),
    "hotm": ("station", "run one camera from a station's HOTM files"),
    "docam": ("station", "collect from a camera, and wait"),
    "schedule": ("station", "run a PIXel Toolbox schedule file"),
    "ipcstat": ("station", "show every camera demon"),
    "link": ("station", "write HOTM's command names into a directory"),
}
_TARGET_OF_COMMAND = {"go": "Acquire", "wait": "Acquire", "abort": "Acquire", "recover": "SM"}

_FAILED = 1
_BAD_USAGE = _NO_ANSWER = 2
# A shell's statuses for death by SIGINT and by SIGPIPE.
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def usage() -> str:
    lines = [f"  {name:<14}{text}" for name, (_, text) in COMMANDS.items()]
    return "\n".join(["usage: pixelyard COMMAND [--help] ...", "", *lines])


def _hint(word: str) -> str:
    """Return what an unknown subcommand may stand for.

    It may be a command that lacks its `send`.
    """
    from pixelyard.protocol.commands.suggestions import did_you_mean, suggestions
    from pixelyard.protocol.commands.table import find_object

    meant = suggestions(word, [*COMMANDS, "--help", "--version"])
    if find_object(word) and (word[-1:].isdigit() or not meant):
        meant = [f"send {word}"]
    if word.lower() in _TARGET_OF_COMMAND:
        meant = [f"send {_TARGET_OF_COMMAND[word.lower()]} {word}"]
    return did_you_mean(meant) or "; try pixelyard --help"


def _load(name: str) -> "Callable[[list[str]], int]":
    if name in ("postproc", "reduce"):  # each has no use for BLAS, whose idle threads spin at first
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.disable()  # imports make many objects and no garbage
    try:
        folder, _ = COMMANDS[name]
        module = __import__(f"pixelyard.tools.{folder}.{name}", fromlist=["main"])
        run: Callable[[list[str]], int] = module.main
    finally:
        gc.freeze()
        gc.enable()
    return run


def _finish_log() -> None:
    """Flush the log. A thread writes it, so its lines could follow the reason for failing."""
    if logs := sys.modules.get("pixelyard.actors.core.logs"):  # most commands never load it
        logs.flush_logs()


def main() -> int:
    """Run a subcommand and return its exit status. An expected failure is one line of text."""
    name, *arguments = sys.argv[1:] or ["--help"]
    if name == "--version":
        print(f"pixelyard {__version__}")
        return 0
    if name in ("-h", "--help", "help"):
        print(usage())
        return 0
    if name not in COMMANDS:
        print(f"pixelyard: unknown command {name!r}{_hint(name)}", file=sys.stderr)
        return _BAD_USAGE
    if isinstance(sys.stdout, io.TextIOWrapper):  # users' text must not trip an ASCII locale
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = _load(name)(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except (PixelyardError, OSError) as error:
        _finish_log()
        print(f"pixelyard {name}: {explain(error)}", file=sys.stderr)
        if isinstance(error, NoAnswerError):
            return _NO_ANSWER
        return _FAILED
    gc.freeze()  # or the collector spends a third of a second on numba's objects at exit
    return code


if __name__ == "__main__":
    sys.exit(main())
