"""The `pixelyard` command. Each subcommand is a module, imported only when it is used."""

import gc
import io
import os
import sys

from pixelyard import __version__
from pixelyard.protocol.errors import NoAnswerError, PixelyardError, explain

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

COMMANDS = {
    "demo": "run both jobs on simulators",
    "run": "run the instruments of a configuration",
    "check": "check a configuration, its buses and its disks",
    "drivers": "list the controllers, camera drivers and modules",
    "cameras": "find attached cameras",
    "keys": "make the keys for several nodes",
    "send": "send one command",
    "status": "show the actor tree",
    "console": "the operator's console",
    "commands": "print the command reference",
    "simulator": "run the array simulator as a clocker and SL240",
    "reduce": "reduce an array's recorded reads",
    "postproc": "make image products from raw files",
    "postshow": "show live frames in a window",
    "hotm": "run one camera from a station's HOTM files",
    "docam": "collect from a camera, and wait",
    "schedule": "run a PIXel Toolbox schedule file",
    "ipcstat": "show every camera demon",
    "link": "write HOTM's command names into a directory",
}


def usage() -> str:
    lines = [f"  {name:<11}{text}" for name, text in COMMANDS.items()]
    return "\n".join(["usage: pixelyard COMMAND [--help] ...", "", *lines])


def _load(name: str) -> "Callable[[list[str]], int]":
    gc.disable()  # imports make many objects and no garbage
    try:
        run: Callable[[list[str]], int] = __import__(
            f"pixelyard.tools.{name}", fromlist=["main"]
        ).main
    finally:
        gc.freeze()
        gc.enable()
    return run


def main() -> int:
    name, *arguments = sys.argv[1:] or ["--help"]
    if name in ("-h", "--help", "help", "--version"):
        print(f"pixelyard {__version__}" if name == "--version" else usage())
        return 0
    if name not in COMMANDS:
        print(f"pixelyard: unknown command {name!r}; try pixelyard --help", file=sys.stderr)
        return 2
    if isinstance(sys.stdout, io.TextIOWrapper):  # users' text must not trip an ASCII locale
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = _load(name)(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (PixelyardError, OSError) as error:
        print(f"pixelyard {name}: {explain(error)}", file=sys.stderr)
        return 2 if isinstance(error, NoAnswerError) else 1
    gc.freeze()  # or the collector spends a third of a second on numba's objects at exit
    return code


if __name__ == "__main__":
    sys.exit(main())
