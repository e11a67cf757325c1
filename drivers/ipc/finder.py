"""Finding the running system that a command is for. `send` imports this, so its imports are few."""

from __future__ import annotations

import os

from pixelyard.drivers.ipc import queue_client
from pixelyard.drivers.ipc.queue_client import SILENCE_S
from pixelyard.protocol.errors import CommandError, NoAnswerError
from pixelyard.protocol.wire.queue_wire import FINAL_CODES, MORE, REFUSED, default_name, ipc_name

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Iterator
    from typing import Any

_SHM = "/dev/shm"
_MAX_CAMERA_DIGITS = 6


def hotm_name(name: str, camera: int | str) -> str:
    """Return the name of the system that `pixelyard hotm` runs for a camera.

    Each is a system of its own, as each HOTM was a process of its own.
    """
    return f"{name}-hotm{camera}"


def is_running(name: str) -> bool:
    """Whether a living process holds that name. Another user's is assumed to be alive."""
    try:
        with open(_SHM + ipc_name(name)) as lock:
            return os.path.exists(f"/proc/{int(lock.read())}")
    except PermissionError:
        return True
    except (OSError, ValueError):
        return False


def _claimed_names(name: str) -> list[str]:
    """Return which of a system and its `hotm` cameras have a lock file, alive or not."""
    files = os.listdir(_SHM)
    stem = ipc_name(hotm_name(name, ""))[1:]
    cameras = [file[len(stem) :] for file in files if file.startswith(stem)]
    names = [hotm_name(name, n) for n in sorted(int(c) for c in cameras if c.isdigit())]
    return [each for each in (name, *names) if ipc_name(each)[1:] in files]


def systems(name: str | None) -> list[str]:
    """Return which of the named system and its `hotm` cameras run, or else just the name."""
    name = name or default_name()
    return [each for each in _claimed_names(name) if is_running(each)] or [name]


def camera_number(target: str) -> int | None:
    """Return the number in a target such as `camera2` or `2`, or None for any other target."""
    digits = target.lower().removeprefix("camera")
    if digits.isascii() and digits.isdigit() and len(digits) <= _MAX_CAMERA_DIGITS:
        return int(digits)
    return None


def system_of(name: str | None, target: str) -> str:
    """Return the system that serves `target`: a camera's running `hotm`, or else the name."""
    system = name or default_name()
    camera = camera_number(target)
    if camera and is_running(hotm_name(system, camera)):
        return hotm_name(system, camera)
    return system


def result(replies: Iterator[tuple[int, str]]) -> str:
    """Return the lines up to the next final reply. A refusal is raised as a CommandError."""
    lines = []
    for code, text in replies:
        if code == REFUSED:
            raise CommandError(text)
        if code in (MORE, *FINAL_CODES):
            lines.append(text)
        if code in FINAL_CODES:
            break
    return "\n".join(lines)


def ask(
    name: str | None, target: str, words: str, follow: bool = False, silence_s: float = SILENCE_S
) -> Generator[tuple[int, str], None, None]:
    """Send a command to whatever serves `target`, and yield each reply.

    With no name given, a camera is also looked for on its System V queue.
    """
    system, camera = system_of(name, target), camera_number(target)
    if not name and camera and not is_running(system) and is_running(f"-sysv{camera}"):
        from pixelyard.drivers.ipc import sysv_client

        return sysv_client.ask(camera, words, follow)
    return queue_client.ask(system, f"{target} {words}", follow, silence_s)


def report(name: str | None, silence_s: float = SILENCE_S) -> dict[str, Any]:
    """Return one status report for a system and the `hotm` cameras that run under its name."""
    from pixelyard.drivers.ipc import reports

    return reports.merged([_report_of(each, silence_s) for each in systems(name)], _deaths(name))


def health(name: str | None, silence_s: float = SILENCE_S) -> dict[str, Any]:
    """Return the `health` of `report`, with a system that does not answer as one more problem."""
    from pixelyard.drivers.ipc import reports

    problems = _deaths(name)
    dead = {problem["subject"] for problem in problems}
    for each in systems(name):
        try:
            if each not in dead:
                problems += reports.problems_in(_report_of(each, silence_s))
        except (NoAnswerError, CommandError) as error:
            problems.append(reports.failure(each, "silent", str(error)))
    return reports.health_of(problems)


def _report_of(system: str, silence_s: float) -> dict[str, Any]:
    import json

    replies = queue_client.ask(system, "SM report", silence_s=silence_s)
    found: dict[str, Any] = json.loads(result(replies))
    return found


def _deaths(name: str | None) -> list[dict[str, Any]]:
    """Return a problem for each system that has died.

    One that is stopped removes its lock file, and one that dies leaves it.
    """
    from pixelyard.drivers.ipc import reports

    dead = [each for each in _claimed_names(name or default_name()) if not is_running(each)]
    return [reports.failure(each, "dead", "it died, and has not been restarted") for each in dead]
