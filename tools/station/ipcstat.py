"""Show every camera demon on this host, with its exposure and its collections."""

from contextlib import suppress

import sysv_ipc

from pixelyard.drivers.ipc import finder, sysv_client
from pixelyard.protocol.errors import NoAnswerError
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.tools.arguments import Parser


def _own_demons(name: str | None) -> dict[int, int]:
    """Return the pid of each camera's demon in the system of that name."""
    pids = {}
    with suppress(NoAnswerError):
        for actor in finder.report(name)["actors"]:
            if actor["class"] == "CameraDemonActor":
                pids[finder.camera_number(actor["name"]) or 0] = actor["pid"]
    return pids


def _other_demons(ours: dict[int, int]) -> dict[int, int]:
    """Return the pid of each other camera's demon, known only by its System V queue."""
    pids = {}
    for camera in range(1, 256):
        if camera not in ours and finder.is_running(f"-sysv{camera}"):
            with suppress(sysv_ipc.Error):
                pids[camera] = sysv_ipc.MessageQueue(camera).last_receive_pid
    return pids


def _status_lines(name: str | None, camera: int, is_ours: bool) -> list[str]:
    try:
        if is_ours:
            replies = list(finder.ask(name, str(camera), "status"))
        else:
            replies = list(sysv_client.ask(camera, "status", False))
    except NoAnswerError as error:
        return [str(error)]
    lines = [text for code, text in replies if code in (wire.MORE, wire.REFUSED)]
    return [line for line in lines if line != "slotlist follows"]


def main(arguments: list[str]) -> int:
    parser = Parser("ipcstat", __doc__, "")
    parser.add_name()
    name = parser.parse_args(arguments).name
    ours = _own_demons(name)
    pids = dict(ours)
    if not name:
        pids |= _other_demons(ours)
    if not pids:
        raise NoAnswerError("no camera demon is running")
    for camera, pid in sorted(pids.items()):
        print(f"camera {camera}, pid {pid}")
        for line in _status_lines(name, camera, camera in ours):
            print(f"  {line}")
    return 0
