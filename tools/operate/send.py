"""usage: pixelyard send [--name NAME] [--wait] TARGET WORDS... [--wait]

Send one command over the POSIX queue. TARGET is a camera's number or a command object.
Exit status: 0 done, 1 refused, 2 no answer.

The words are joined with spaces. If that makes no command, a quoted argument is one word.
Text in braces always is: -title '{Run #5}'.

  --name NAME  the system's name (default: $PIXELYARD_NAME or pixelyard)
  --wait       after add or go, wait for the files and name them; after events, keep printing

example:
  pixelyard send Acquire1 configure -mode arc_d -ndr 4 -object "NGC 1068"
  pixelyard send Acquire1 go --wait
"""

# Scripts call this in loops, so it does without argparse and imports as little as it can.
# The command table is slow to load, and a command that is accepted as it stands never needs it.
from __future__ import annotations

import sys

from pixelyard.drivers.ipc.finder import ask, camera_number
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire import queue_wire as wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator
    from typing import Any, TextIO

    Replies = Iterator[tuple[int, str]]

_WAIT = "--wait"


def main(arguments: list[str]) -> int:
    name, wait = None, False
    while arguments and arguments[0].startswith("-"):
        flag, _, value = arguments.pop(0).partition("=")
        if flag in ("-h", "--help"):
            print(__doc__, end="")
            return 0
        if flag == _WAIT:
            wait = True
        elif flag == "--name" and (value or arguments):
            name = value or arguments.pop(0)
        else:
            raise _bad_flag(flag)
    words = " ".join(arguments).split()
    if not words:
        raise CommandError("a target and a command are needed; try --help")
    if words[-1] == _WAIT and _lasting_verb(words):
        wait = True
        arguments = _without_wait(arguments)
    replies = _replies(name, arguments, _lasting_verb(words) if wait else "")
    status = show(replies, as_hotm=camera_number(words[0]) is not None)
    if status:
        suggest_camera_command(words)
    _tell_of_other_reading(arguments)
    return status


def _bad_flag(flag: str) -> CommandError:
    from pixelyard.protocol.commands.suggestions import did_you_mean, suggestions

    if flag == "--name":
        return CommandError("--name needs a value")
    hint = did_you_mean(suggestions(flag, ["--name", _WAIT, "--help"]))
    return CommandError(f"bad option {flag}{hint or '; try --help'}")


def _lasting_verb(words: list[str]) -> str:
    """Return `add`, `go` or `events`, whose work goes on after their reply; or else nothing."""
    target, verb = [word.lstrip("-").lower() for word in [*words, ""][:2]]
    kind = target.rstrip("0123456789")
    if kind == "events":
        return kind
    if (kind, verb) in (("", "add"), ("camera", "add"), ("acquire", "go")):
        return verb
    return ""


def _without_wait(arguments: list[str]) -> list[str]:
    """Remove the last `--wait`: an argument of its own, or the end of a quoted command."""
    *others, last = arguments
    last = last.rstrip().removesuffix(_WAIT).rstrip()
    if last:
        return [*others, last]
    return others


def _replies(name: str | None, arguments: list[str], waited_verb: str) -> Replies:
    """Send the command, and yield its replies. A `go` that is waited for then gets its `wait`."""
    code = wire.REFUSED
    for code, text in _ask_either_way(name, arguments, follow=waited_verb in ("add", "events")):
        yield code, text
    if waited_verb == "go" and code != wire.REFUSED:
        yield from ask(name, " ".join(arguments).split()[0], "wait")


def _ask_either_way(name: str | None, arguments: list[str], follow: bool) -> Replies:
    """Send the arguments joined; and if that is no command, send their other reading.

    A line that is no command has done nothing, so the other may be sent in its place.
    """
    joined = " ".join(arguments)
    for code, text in _ask(name, joined, follow):
        if code == wire.REFUSED and (arguments[-1] == _WAIT or not _are_plain(arguments)):
            from pixelyard.protocol.commands.shell_words import command_line

            line = command_line(arguments)
            if line != joined:
                yield from _ask(name, line, follow)
                return
        yield code, text


def _ask(name: str | None, line: str, follow: bool) -> Replies:
    target, _, words = line.strip().partition(" ")
    return ask(name, target, words, follow)


def _are_plain(arguments: list[str]) -> bool:
    """Whether each is one word, however it is read."""
    return all(each.split() == [each] and each[0] not in '{"' for each in arguments)


def _tell_of_other_reading(arguments: list[str]) -> None:
    if _are_plain([each for each in arguments[1:] if not each.startswith("{")]):
        return
    from pixelyard.protocol.commands.shell_words import other_reading

    line = other_reading(arguments)
    if line:
        _say(f"note: quotes were ignored; to keep their words together, write {line}", sys.stderr)


def suggest_camera_command(words: list[str]) -> None:
    """Print a guess at a mistyped camera command on stderr.

    The reply to a bare camera number is HOTM's, and has no hint.
    """
    if len(words) < 2 or not words[0].isdigit():
        return
    from pixelyard.protocol.camera.commands import CAMERA
    from pixelyard.protocol.commands.suggestions import suggestions

    meant = suggestions(words[1], CAMERA.names())
    if meant and CAMERA.find(words[1]) is None:
        _say(f"did you mean {' or '.join(meant)}?", sys.stderr)


def show(replies: Iterable[tuple[int, str]], as_hotm: bool) -> int:
    """Print a command's replies, and return the exit status.

    Files come before the last reply, unless that names them itself.
    """
    bar: Any = None
    code = wire.ACCEPTED
    files = []
    for code, text in replies:
        if code == wire.PROGRESS and sys.stderr.isatty():
            bar = _draw_progress(bar, text)
        if code == wire.FILE:
            files.append(text)
        if code == wire.WARNING:
            _say(f"warning: {text}", sys.stderr)
        if code in (wire.WORKING, wire.PROGRESS, wire.FILE, wire.WARNING):
            continue
        if bar is not None:
            bar.close()
            bar = None
        for path in files:
            if path not in text:
                _print_reply(wire.MORE, f"wrote {path}", as_hotm)
        files.clear()
        _print_reply(code, text, as_hotm)
    return int(code == wire.REFUSED)


def _draw_progress(bar: Any, text: str) -> Any:
    if bar is None:
        from tqdm import tqdm

        bar = tqdm(total=100, leave=False, bar_format="{percentage:3.0f}%|{bar}| {desc}")
    percent, _, count = text.partition("% ")
    bar.n = int(percent)
    bar.set_description_str(count)
    return bar


def _print_reply(code: int, text: str, as_hotm: bool) -> None:
    if as_hotm:
        _say(f"{code}: {text}", sys.stdout)
    elif code == wire.REFUSED:
        _say(f"refused: {text}", sys.stderr)
    elif text:
        _say(text, sys.stdout)


def _say(line: str, stream: TextIO) -> None:
    """Print a line in one write, since the console shows replies from two threads."""
    print(f"{line}\n", end="", file=stream, flush=True)
