"""What outside programs see of a running system. They speak its protocols, with none of its code.

Each observation is JSON, to which a later version may only add keys.
"""

import asyncio
import base64
import contextlib
import http.client
import json
import os
import re
import secrets
import socket
import struct
from pathlib import Path

import aiohttp
import msgpack
import numpy as np
import posix_ipc
from prometheus_client.parser import text_string_to_metric_families

from pixelyard.client import connect
from released import internals, types_of
from support import Line, Rig, cli, free_port, until

CONFIG = """
min_free_mb = 0

[control]
port = {control}

[web]
port = {web}

[epics]
port = {epics}

[[array]]
number = 1
driver = "sim"
paced = false

[[camera]]
number = 1
driver = "sim"
fps = 20
width = 64
height = 48
"""
GET_ROUTES = [
    "/",
    "/console.css",
    "/console.js",
    "/viewer.js",
    "/metrics",
    "/api/state?after=0",
    "/api/view/array1",
    "/api/view/camera1?x=8&y=8&zoom=2&width=32&height=32&stretch=asinh&quality=50&seen=1",
    "/api/view/camera9",
    "/api/pixel/camera1?x=1&y=2",
    "/api/picture/{picture}",
    "/api/picture/{picture}?large",
    "/api/setup",
    "/api/jobs?instrument=array1&result=complete&limit=1&files=1",
    "/api/calendar?first=0&days=1",
    "/api/header/array1",
    "/api/file?path={image}",
    "/api/link?path={image}",
    "/api/thumbnail?path={image}",
    "/api/remote/frame?instrument=camera1&wait_s=1",
]
POST_ROUTES = {
    "/api/command": {"line": "1 ping"},
    "/api/estimate/array1": {"options": "-ndr 1"},
}
SETTING_VARIABLES = [
    "AcquireTime",
    "Dark",
    "Destination",
    "Flat",
    "NumBuffers",
    "NumExposures",
    "NumImages",
    "NumReads",
    "Object",
    "ReadMode",
    "ResetTime",
    "Sequence",
    "Subarray",
]
INSTRUMENT_VARIABLES = [
    "ArrayCounter_RBV",
    "ArrayData",
    "ArraySizeX_RBV",
    "ArraySizeY_RBV",
    "DetectorState_RBV",
    "Dropped_RBV",
    "FullFileName_RBV",
    "StatusMessage_RBV",
]
VARIABLES = [
    *("State_RBV", "Error_RBV", "Recover", "Command", "Reply_RBV"),
    *("array1:Acquire_RBV", "array1:Progress_RBV"),
    *(f"{owner}:{name}" for owner in ("array1", "all") for name in ("Acquire", "Stop", "Abort")),
    *(f"array1:{name}{ending}" for name in SETTING_VARIABLES for ending in ("", "_RBV")),
    *(f"{owner}:{name}" for owner in ("array1", "camera1") for name in INSTRUMENT_VARIABLES),
]


@contextlib.contextmanager
def running_lab(directory):
    """An array and a camera behind every gateway, once each has an image to show."""
    ports = {name: free_port() for name in ("control", "web", "epics")}
    with socket.socket(type=socket.SOCK_DGRAM) as beacons:
        beacons.bind(("127.0.0.1", 0))
        env = {
            "EPICS_CA_AUTO_ADDR_LIST": "NO",
            "EPICS_CA_ADDR_LIST": "127.0.0.1",
            "EPICS_CAS_INTF_ADDR_LIST": "127.0.0.1",
            "EPICS_CAS_AUTO_BEACON_ADDR_LIST": "NO",
            "EPICS_CAS_BEACON_ADDR_LIST": "127.0.0.1",
            "EPICS_CAS_BEACON_PORT": str(beacons.getsockname()[1]),
        }
        rig = Rig(directory, CONFIG.format(**ports), env=env)
        rig.ports = ports
        try:
            rig.start()
            rig.first_settings = settings(rig)
            (rig.image,) = rig.expose("-subarray {{0 0 8 16}}")
            until(lambda: connect(rig.name).history(result="complete"))
            rig.until_frames(2)
            yield rig
        finally:
            rig.stop()


def settings(rig):
    """Every option of the first array's command objects."""
    rig.send("Acquire1 wait")
    seen = {}
    for target in ("Acquire1", "CLOCK1", "IMAGE1", "IDAC1", "FF1", "FS1", "DHS1", "QL1"):
        names = re.findall(r"(?:^| )(-[A-Za-z]\w*)", rig.send(f"{target} cget"))
        seen[target] = {name: rig.send(f"{target} cget {name}") for name in names}
    for name in seen["CLOCK1"].keys() & {"-lastreset", "-lastscan"}:
        seen["CLOCK1"][name] = "a time"
    return seen


def defaults(rig):
    return rig.first_settings


def client(rig):
    yard = connect(rig.name)
    events = yard.events(timeout_s=30)
    image = yard.array(1).expose(mode="arc_d", ndr=2, integrate=400, subarray=[(0, 0, 8, 16)])
    finished = next(event for event in events if event.kind == "finished")
    events.close()
    camera = yard.camera(1)
    camera.set("shutter", 0.004)
    stack = camera.collect("client.ras", 2, pixels=[(1, 1), (2, 2)], debayer=True)
    return {
        "exposure": [list(image.data.shape), image.header["NDR"], image.path.suffix],
        "finished by": finished.source,
        "stack": stack.wait(30)[0].name,
        "frame": list(next(camera.frames(30)).data.shape),
        "ping": yard.send("camera1 ping"),
    }


def status(rig):
    report = json.loads(cli("status", "--json", "--name", rig.name).stdout)
    return {"version": report["version"], "state": report["state"], "types": _report_types(report)}


def _report_types(report):
    """Gauges are not public, beyond being a map."""
    return types_of(report | {"actors": [actor | {"gauges": {}} for actor in report["actors"]]})


def tcp(rig):
    with contextlib.closing(Line(rig.ports["control"])) as line:
        seen = {command: line.ask(command) for command in ("SM status", "1 ping")}
        for command in ("nonsense", "events on", "Acquire1 go", "Acquire1 wait"):
            seen[command] = line.ask(command).split()[0]

        def kinds():
            line.ask("SM status")
            return {" ".join(event.split()[:3]): True for event in line.events}

        until(lambda: "EVENT array1 finished" in kinds(), what="the finished event")
        wanted = [f"EVENT array1 {kind}" for kind in ("started", "wrote", "finished")]
        return seen | {kind: kind in kinds() for kind in wanted}


def queue(rig):
    return {
        "text": _ask_queue(rig, ["1 ping"]),
        "bytes": _ask_queue(rig, [b"1 ping"]),
        "pieces": _ask_queue(rig, ["1 p", "ing"]),
        "refusal": _ask_queue(rig, ["nonsense"]),
        "follow": _ask_queue(rig, ["1 add queue.raw 1 0 0 0"], follow=True),
    }


def _ask_queue(rig, pieces, follow=False):
    """The replies by code, less those that only say that it is still working."""
    server = posix_ipc.MessageQueue(f"/pixelyard.{rig.name}.commands", read=False)
    name = f"/pixelyard.{rig.name}.reply.{secrets.token_hex(8)}"
    replies = posix_ipc.MessageQueue(name, posix_ipc.O_CREX, max_messages=4, max_message_size=2048)
    try:
        for number, piece in enumerate(pieces, 1):
            packet = {"version": 1, "text": piece, "more": number < len(pieces), "reply": name}
            server.send(msgpack.packb(packet | {"follow": follow, "pid": os.getpid()}), 30)
        seen = {}
        while not seen.keys() & ({"2", "999"} if follow else {"1", "2", "999"}):
            reply = msgpack.unpackb(replies.receive(30)[0])
            if reply["code"] not in (100, 101):
                seen[str(reply["code"])] = types_of(reply) | {"version": reply["version"]}
        return seen
    finally:
        with contextlib.suppress(posix_ipc.ExistentialError):
            replies.unlink()
        replies.close()
        server.close()


def live_stream(rig):
    return {
        instrument: until(lambda instrument=instrument: _latest(rig, instrument))
        for instrument in ("array1", "camera1")
    }


def _latest(rig, instrument):
    path = Path(f"/dev/shm/pixelyard.{rig.name}.{instrument}.live")
    memory = path.read_bytes() if path.exists() else b""
    if len(memory) < 64:
        return None
    magic, version, slots, slot_bytes, count = struct.unpack_from("<8sIIQQ", memory)
    if not count:
        return None
    start = 64 + (count - 1) % slots * slot_bytes
    number, length = struct.unpack_from("<QQ", memory, start)
    if number != count or path.read_bytes()[start : start + 8] != struct.pack("<Q", count):
        return None
    info = json.loads(memory[start + 16 : start + 16 + length])
    image = np.ndarray(info["shape"], info["dtype"], memory, start + 65536)
    return {
        "magic": magic.decode(),
        "version": version,
        "info": types_of(info),
        "image": f"{image.dtype.str} {image.shape}",
        "first pixel is lit": bool(image.ravel()[:8].any()),
        "semaphore": path.with_name(f"sem.{path.name}").exists(),
    }


def _request(rig, path, body=None):
    connection = http.client.HTTPConnection("127.0.0.1", rig.ports["web"], timeout=30)
    with contextlib.closing(connection):
        headers = {"Content-Type": "application/json"}
        connection.request("POST" if body else "GET", path, body and json.dumps(body), headers)
        response = connection.getresponse()
        return response, response.read()


def web(rig):
    pictures = until(lambda: json.loads(_request(rig, "/api/state")[1])["pictures"])
    seen = {}
    for route, body in (dict.fromkeys(GET_ROUTES) | POST_ROUTES).items():
        path = route.format(picture=pictures[-1][0], image=rig.image)
        response, content = _request(rig, path, body)
        kind = response.headers.get_content_type()
        seen[route] = {"status": response.status, "type": kind}
        if kind == "application/json":
            value = json.loads(content)
            seen[route]["json"] = _report_types(value) if "state" in route else types_of(value)
        if about := response.headers["X-Pixelyard-View"]:
            seen[route]["X-Pixelyard-View"] = types_of(json.loads(about))
    return seen


def web_socket(rig):
    async def answers():
        url = f"ws://127.0.0.1:{rig.ports['web']}/api/socket"
        async with aiohttp.ClientSession() as session:
            async with session.ws_connect(url, protocols=["pixelyard"]) as page:
                await page.send_json({"id": 1, "line": "1 ping"})
                command = await page.receive_json(timeout=30)
                await page.send_json({"id": 2, "after": 0})
                state = await page.receive_json(timeout=30)
        return {"command": command, "state": dict.fromkeys(state["answer"], True)}

    return asyncio.run(answers())


def remote_routes(rig):
    """What a released Python client exchanges with a station on another machine."""

    def replies(route, body):
        lines = map(json.loads, _request(rig, f"/api/remote/{route}", body)[1].splitlines())
        return [line for line in lines if line[0] not in (100, 101)]

    pixels = base64.b64encode(struct.pack("<4H", 1, 1, 2, 2)).decode()
    stack = replies("collect", {"line": "1 add remote.ras 2 0 0 2 - 0", "pixels": pixels})
    assert stack[-1][0] == 2, stack
    response, frame = _request(rig, "/api/remote/frame?instrument=camera1&wait_s=1")
    info, _, image = frame.partition(b"\n")
    has_place = bool(response.headers["X-Pixelyard-Place"])
    connection = http.client.HTTPConnection("127.0.0.1", rig.ports["web"], timeout=30)
    with contextlib.closing(connection):
        connection.request("GET", "/api/remote/events")
        first_event = json.loads(connection.getresponse().readline())
    return {
        "ask": replies("ask", {"line": "1 ping"}),
        "refusal": [code for code, _ in replies("ask", {"line": "nonsense"})],
        "collect": [code for code, _ in stack],
        "events": first_event,
        "frame": {
            "info": types_of(json.loads(info)),
            "bytes": len(image),
            "has a place": has_place,
        },
        "file": _request(rig, f"/api/file?path={rig.image}")[1] == rig.image.read_bytes(),
    }


def reports(rig):
    """The JSON of `health` and `history`."""

    def printed(*words):
        return json.loads(cli(*words, "--json", "--name", rig.name).stdout)

    first = ("--instrument", "array1", "--result", "complete")
    return {
        "health": types_of(printed("health") | {"problems": []}),
        "history": types_of(printed("history", *first)),
        "summary": types_of(printed("history", *first, "--summary")),
    }


def metrics(rig):
    def labels():
        families = text_string_to_metric_families(_request(rig, "/metrics")[1].decode())
        return {
            sample.name: {"type": family.type, "labels": dict.fromkeys(sample.labels, True)}
            for family in families
            for sample in family.samples
        }

    # These come with the first heartbeats and the first look at the disk.
    late = {"pixelyard_frames_total", "pixelyard_pool_slots", "pixelyard_disk_free_bytes"}
    until(lambda: late <= labels().keys(), what=late)
    seen = labels()
    seen.pop("pixelyard_frames_dropped_total", None)  # it is there only after a loss
    return seen


def process_variables(rig):
    return _described_variables(rig, VARIABLES)


def area_detectors(rig):
    names = internals.area_detector_variables()
    owners = ("array1", "camera1")
    return _described_variables(rig, [f"{owner}:{name}" for owner in owners for name in names])


def _described_variables(rig, names):
    """Their types, asked over one TCP circuit so that nothing is searched for."""
    import caproto

    def connected():
        with contextlib.suppress(ConnectionRefusedError):
            return socket.create_connection(address, 30)

    def ask(request, *answers):
        connection.sendall(b"".join(circuit.send(request)))
        while True:
            data = connection.recv(65536)
            assert data, "the server hung up"
            responses = circuit.recv(data)[0]
            for response in responses:
                circuit.process_command(response)
            for response in responses:
                if isinstance(response, answers):
                    return response

    address = ("127.0.0.1", rig.ports["epics"])
    circuit = caproto.VirtualCircuit(caproto.CLIENT, address, 0)
    seen = {}
    with until(connected, what="the EPICS server") as connection:
        ask(caproto.VersionRequest(0, 13), caproto.VersionResponse)
        for name in names:
            channel = caproto.ClientChannel(f"pixelyard:{name}", circuit)
            made = ask(channel.create(), caproto.CreateChanResponse, caproto.CreateChFailResponse)
            if isinstance(made, caproto.CreateChFailResponse):
                continue
            seen[name] = {"type": channel.native_data_type.name}
            if channel.access_rights & caproto.AccessRights.WRITE:
                seen[name]["writable"] = True
            if channel.native_data_type == caproto.ChannelType.ENUM:
                reading = ask(channel.read(data_type="control"), caproto.ReadNotifyResponse)
                states = reading.metadata.enum_strings
                seen[name]["states"] = {state.decode(): at for at, state in enumerate(states)}
    return seen


OBSERVATIONS = {
    observe.__name__: observe
    for observe in (
        defaults,
        status,
        live_stream,
        web,
        metrics,
        process_variables,
        area_detectors,
        web_socket,
        reports,
        remote_routes,
        tcp,
        queue,
        client,
    )
}
