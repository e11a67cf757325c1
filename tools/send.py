"""usage: pixelyard send [--name NAME] [--wait] TARGET WORDS...

Send one command over the POSIX queue. TARGET is a camera's number or a command object.
Exit status: 0 done, 1 refused, 2 no answer.

  --name NAME  the system's name (default: $PIXELYARD_NAME or pixelyard)
  --wait       go on until a collection is on disk, or keep printing events

example:
  pixelyard send Acquire1 configure -mode arc_d -ndr 4
"""

# Scripts call this in loops, so it does without argparse and imports as little as it can.
from __future__ import annotations

import sys

from pixelyard.drivers.ipc.finder import ask, camera_number
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.errors import CommandError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any


def main(arguments: list[str]) -> int:
    name, follow = None, False
    while arguments and arguments[0].startswith("-"):
        flag, _, value = arguments.pop(0).partition("=")
        if flag in ("-h", "--help"):
            print(__doc__, end="")
            return 0
        if flag == "--wait":
            follow = True
        elif flag == "--name" and (value or arguments):
            name = value or arguments.pop(0)
        else:
            raise CommandError(f"bad option {flag}; try --help")
    target, _, words = " ".join(arguments).strip().partition(" ")
    if not target:
        raise CommandError("a target and a command are needed; try --help")
    return show(ask(name, target, words, follow), camera_number(target) is not None)


def show(replies: Iterable[tuple[int, str]], as_hotm: bool) -> int:
    """Print a command's replies, and return the exit status."""
    bar: Any = None
    code = wire.ACCEPTED
    for code, text in replies:
        if code == wire.PROGRESS and sys.stderr.isatty():
            if bar is None:
                from tqdm import tqdm

                bar = tqdm(total=100, leave=False, bar_format="{percentage:3.0f}%|{bar}| {desc}")
            percent, _, count = text.partition("% ")
            bar.n = int(percent)
            bar.set_description_str(count)
        if code in (wire.WORKING, wire.PROGRESS, wire.FILE):
            continue
        if bar is not None:
            bar.close()
            bar = None
        if as_hotm:
            print(f"{code}: {text}", flush=True)
        elif code == wire.REFUSED:
            print(f"refused: {text}", file=sys.stderr)
        elif text:
            print(text, flush=True)
    return int(code == wire.REFUSED)
