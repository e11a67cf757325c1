"""Show every camera demon on this host, with its exposure and its collections."""

from contextlib import suppress

import sysv_ipc

from pixelyard.drivers.ipc import finder, sysv_client
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.errors import NoAnswerError
from pixelyard.tools.arguments import Parser


def main(arguments: list[str]) -> int:
    parser = Parser("ipcstat", __doc__, "")
    parser.add_name()
    name = parser.parse_args(arguments).name
    pids = {}
    with suppress(NoAnswerError):
        for actor in finder.report(name)["actors"]:
            if actor["class"] == "CameraDemonActor":
                pids[finder.camera_number(actor["name"]) or 0] = actor["pid"]
    ours = set(pids)
    for camera in range(1, 256) if not name else ():
        if camera not in ours and finder.is_running(f"-sysv{camera}"):
            with suppress(sysv_ipc.Error):
                pids[camera] = sysv_ipc.MessageQueue(camera).last_receive_pid
    if not pids:
        raise NoAnswerError("no camera demon is running")
    for camera, pid in sorted(pids.items()):
        print(f"camera {camera}, pid {pid}")
        try:
            ask = (
                finder.ask(name, str(camera), "status")
                if camera in ours
                else sysv_client.ask(camera, "status", False)
            )
            lines = [text for code, text in ask if code in (wire.MORE, wire.REFUSED)]
        except NoAnswerError as error:
            lines = [str(error)]
        print("".join(f"  {line}\n" for line in lines if line != "slotlist follows"), end="")
    return 0
