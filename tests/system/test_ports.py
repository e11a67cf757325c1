"""Crowds at every port, and clients that vanish. The lifetimes are scaled down."""

import json
import os
import resource
import select
import socket
import subprocess
import sys
from contextlib import ExitStack, closing

import caproto
import pytest
import zmq

from pixelyard.protocol.timeouts import Timeouts
from support import Line, Rig, free_port, namespaces, need, run_with, until
from support.web import request, start_request

ARRAY = '[[array]]\nnumber = 1\ndriver = "sim"\n'
SHORTER = Timeouts(tcp_guest_s=2, web_idle_s=2, vanished_peer_s=3)
EPICS_ON_LOOPBACK = {
    "EPICS_CA_AUTO_ADDR_LIST": "NO",
    "EPICS_CAS_AUTO_BEACON_ADDR_LIST": "NO",
    "EPICS_CA_ADDR_LIST": "127.0.0.1",
    "EPICS_CAS_INTF_ADDR_LIST": "127.0.0.1",
    "EPICS_CAS_BEACON_ADDR_LIST": "127.0.0.1",
}
# One is idle, one waits, one waits after closing its side, and one is sent events.
VANISHING = """
import socket, sys
clients = []
for command in ("SM status", "Acquire1 wait", "Acquire1 wait", "events on"):
    clients.append(socket.create_connection(("10.78.0.1", 7700)))
    clients[-1].sendall(f"auth secret-token\\n{command}\\n".encode())
    clients[-1].recv(1)
clients[2].shutdown(socket.SHUT_WR)
print(flush=True)
sys.stdin.read()
"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    directory = tmp_path_factory.mktemp("ports")
    ports = {name: free_port() for name in ("control", "web", "epics", "node")}
    toml = "".join(f"[{name}]\nport = {ports[name]}\n" for name in ("control", "web", "epics"))
    toml += f'[[node]]\nname = "ic"\naddress = "127.0.0.1:{ports["node"]}"\n'
    command = run_with(SHORTER, "--node", "ic")
    rig = Rig(directory, ARRAY + toml, command=command, env=EPICS_ON_LOOPBACK).start()
    resource.prlimit(rig.process.pid, resource.RLIMIT_NOFILE, (1024, 1024))
    rig.ports = ports
    yield rig
    assert not any(actor["restarts"] for actor in rig.actors().values())
    assert rig.stop() == 0
    assert "Traceback" not in rig.log.read_text()


@pytest.fixture
def crowd():
    """Opens connections that send `data` and then nothing."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard < 4096:
        pytest.skip("a crowd needs 4096 open files")
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 4096), hard))
    with ExitStack() as stack:

        def connect(port, count, data=b""):
            for _ in range(count):
                last = stack.enter_context(socket.create_connection(("127.0.0.1", port), 30))
                last.sendall(data)
            return last

        yield connect
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def open_files(process):
    return len(os.listdir(f"/proc/{process.pid}/fd"))


def tcp_clients(lab):
    return lab.actors()["gateway/tcp"]["gauges"]["clients"]


def is_closed(connection):
    poll = select.poll()
    poll.register(connection, select.POLLRDHUP)
    return bool(poll.poll(0))


def test_crowds_at_every_port_leave_room_for_the_station_and_its_operator(lab, crowd):
    until(lambda: tcp_clients(lab) == 0)
    ports, before = lab.ports, open_files(lab.process)
    with closing(Line(ports["control"])) as early:
        for name, data in (("control", b""), ("web", b"GET /"), ("epics", b""), ("node", b"\xff")):
            crowd(ports[name], 500, data)
        with closing(Line(ports["control"])) as late:
            assert late.ask("Acquire1 abort").startswith("OK")
        abort = json.dumps({"line": "Acquire1 abort"})
        assert json.loads(request(ports["web"], "/api/command", abort)[1])["ok"]
        assert crowd(ports["epics"], 1, bytes(caproto.VersionRequest(0, 13))).recv(16)
        with zmq.Context() as context, context.socket(zmq.DEALER) as node:
            node.linger, node.rcvtimeo = 0, 30_000
            node.connect(f"tcp://127.0.0.1:{ports['node']}")
            node.send(b"no envelope")
            assert node.recv().startswith(b"refused: ")
        assert open_files(lab.process) - before < 600
        assert early.ask("SM recover").startswith("OK")


def test_a_client_past_the_limit_is_answered_and_then_refused(lab, crowd):
    until(lambda: tcp_clients(lab) == 0)
    clients = [crowd(lab.ports["control"], 1, b"events off\n") for _ in range(64)]
    assert all(client.recv(99).startswith(b"OK") for client in clients)
    with closing(Line(lab.ports["control"])) as guest:
        assert guest.ask("Acquire1 abort").startswith("OK")
        assert guest.file.read() == "ERROR more than the limit of 64 clients\n"
    assert not any(map(is_closed, clients))


def test_idle_web_connections_are_closed_and_a_stream_is_not(lab, crowd):
    port = lab.ports["web"]
    post = "POST {} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    half = (post + "Content-Length: 9\r\n\r\n[").format
    with closing(start_request(port, "/api/remote/events")) as events:
        stream = events.getresponse()
        whole = b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n"
        idle = [crowd(port, 1, data) for data in (b"", whole[:20], whole)]
        idle.append(crowd(port, 70, half("/api/remote/ask").encode()))
        upload = crowd(port, 1, half("/api/remote/collect").encode())
        assert request(port, "/api/remote/ask", json.dumps({"line": "Acquire1 abort"}))[0] == 200
        until(lambda: all(map(is_closed, idle)))
        assert upload.recv(99).startswith(b"HTTP/1.1 408")
        assert stream.status == 200
        assert not is_closed(events.sock)


def test_a_crowd_at_the_simulator_leaves_room_for_its_driver(simulator, crowd):
    server = simulator()
    before = open_files(server.process)
    crowd(server.port, 300)
    assert crowd(server.port, 1, b"STATE\n").recv(2) == b"OK"
    until(lambda: open_files(server.process) - before <= 96)


@pytest.mark.long
def test_clients_that_vanish_lose_their_places_and_living_ones_do_not(rig, tmp_path):
    unshare = namespaces("--net")
    if "--map-root-user" in unshare:
        pytest.skip("joining network namespaces needs root")
    control = '[control]\nhost = "0.0.0.0"\nport = 7700\ntoken = "secret-token"\n'
    lab = rig(ARRAY + control, command=[*unshare, *run_with(SHORTER)])
    lab.script("Acquire1 configure -subarray {0 0 32 32} -integrate 600000; Acquire1 go")

    def on(host):
        return [need("nsenter"), f"--target={host.pid}", "--net"]

    def ip(host, *lines):
        script = "\n".join(lines).encode()
        subprocess.run([*on(host), need("ip"), "-batch", "-"], input=script, check=True)

    with ExitStack() as stack:

        def start(*command):
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            process = stack.enter_context(subprocess.Popen(command, **pipes))
            assert process.stdout.readline()
            return process

        near, far = lab.process, start(*unshare, "sh", "-c", "echo; exec cat")
        ip(near, f"link add lan type veth peer name lan netns {far.pid}", "link set lo up")
        ip(near, "address add 10.78.0.1/24 dev lan", "link set lan up")
        ip(far, "address add 10.78.0.2/24 dev lan", "link set lan up")
        for host in (near, far):
            start(*on(host), sys.executable, "-c", VANISHING)
        until(lambda: tcp_clients(lab) == 8)
        ip(far, "link set lan down")
        lab.send("tcl puts unacknowledged")
        until(lambda: tcp_clients(lab) <= 4, 15)
        assert tcp_clients(lab) == 4
        assert lab.send("Acquire1 status").startswith("exposing")
        lab.send("Acquire1 abort")
