"""The Python client: the same tests by name, by URL, and by URL for another node's instruments."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from astropy.io import fits

import pixelyard
from pixelyard.actors.gateways.web.remote import MAX_COMMANDS
from pixelyard.client import CommandError, NoAnswerError, Session, connect
from pixelyard.client.remote import HttpTransport
from support import PIXELYARD, Rig, free_port, namespaces, until

TOKEN = "s3cret-t0ken"
WIDTH, HEIGHT = 400, 120  # wider than a preview
SMALL = {"mode": "arc_s", "integrate": 50, "subarray": [(0, 0, 8, 16)], "exposures": 1}
INSTRUMENTS = """
[[array]]
number = {number}
node = "{node}"
driver = "sim"
read_ms = 10

[[camera]]
number = {number}
node = "{node}"
driver = "sim"
width = 400
height = 120
fps = 20
"""


class Site:
    """A controller with array1 and camera1, and another node with array2 and camera2."""

    def __init__(self, directory):
        port = free_port()
        self.directory = directory
        self.url = f"http://127.0.0.1:{port}"
        toml = f'[web]\nport = {port}\ntoken = "{TOKEN}"\n'
        toml += f'[[node]]\nname = "near"\naddress = "127.0.0.1:{free_port()}"\n'
        toml += '[[node]]\nname = "far"\npreview_s = 0\n'
        toml += INSTRUMENTS.format(number=1, node="near") + INSTRUMENTS.format(number=2, node="far")
        self.rigs, self.name = {}, None
        for node in ("near", "far"):
            (directory / node).mkdir()
            command = [PIXELYARD, "run", directory / node / "config.toml", "--node", node]
            self.rigs[node] = Rig(directory / node, toml, command=command, name=self.name)
            self.name = self.rigs[node].name


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("site"))
    with ExitStack() as stack:
        for rig in site.rigs.values():
            stack.callback(rig.stop)
        for rig in site.rigs.values():
            rig.start()
        until(
            lambda: all(each["working"] for each in connect(site.name).status()["totals"].values())
        )
        yield site


@dataclass
class Way:
    yard: Session
    number: int
    node: str
    label: str

    def __post_init__(self):
        self.array, self.camera = self.yard.array(self.number), self.yard.camera(self.number)


@pytest.fixture(params=["name", "url", "url-far"])
def way(request, site, monkeypatch):
    if request.param == "name":
        return Way(connect(site.name, timeout_s=30), 1, "near", request.param)
    # Nothing listens there, so a client that used the proxy would fail.
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_port()}")
    monkeypatch.setenv("no_proxy", "")
    yard = connect(site.url, token=TOKEN, timeout_s=30)
    if request.param == "url":
        return Way(yard, 1, "near", request.param)
    return Way(yard, 2, "far", request.param)


def test_commands_and_reports(way):
    assert way.yard.send(f"camera{way.number} ping") == "pong"
    assert way.yard.send(f"camera{way.number} status").endswith("slotlist follows\nend")
    assert way.yard.status()["totals"][f"array{way.number}"]["node"] == way.node
    assert way.yard.health().keys() == {"state", "problems"}
    way.camera.set("shutter", np.float32(way.number / 256))
    assert way.camera.get("Shutter") == pytest.approx(way.number / 256, rel=0.01)
    with pytest.raises(CommandError, match="did you mean shutter"):
        way.camera.get("shuter")
    with pytest.raises(CommandError, match="-ndr: 0 is outside"):
        way.array.configure(ndr=0)
    with pytest.raises(CommandError, match="limit of 65536 bytes"):
        way.yard.send("help " + "x" * 70_000)
    with pytest.raises(CommandError, match="no camera 9"):
        way.yard.camera(9).get("gain")
    assert TOKEN not in repr([way.yard, way.array, vars(way.yard), vars(way.camera)])


def test_an_exposure_comes_with_its_image_events_and_history(way, site):
    with closing(way.yard.events(30)) as events:
        image = way.array.expose(**SMALL | {"subarray": np.array([[8, 16, 8, 16]])}, timeout_s=60)
        finished = next(event for event in events if event.kind == "finished")
    assert (finished.source, image.path.parent) == (f"array{way.number}", site.rigs[way.node].data)
    assert image.data[16:32, 8:16].all()
    np.testing.assert_array_equal(image.data, fits.getdata(image.path))
    assert image.header["EXPTIME"] == 0.05
    np.testing.assert_array_equal(next(way.array.frames(30)).data, image.data)
    with pytest.raises(NoAnswerError, match="no image from array"):
        list(way.array.frames(0.1))

    def files_in_history():
        return [job["files"] for job in way.yard.history(instrument=finished.source)]

    until(lambda: [str(image.path)] in files_in_history())


def test_a_wait_times_out_and_an_abort_needs_recover(way):
    way.array.configure(**SMALL | {"integrate": 600_000})
    way.array.go()
    with pytest.raises(TimeoutError, match="wait has not ended after 0 s"):
        way.array.wait(timeout_s=0)
    way.array.abort()
    with pytest.raises(CommandError, match="RECOVER"):
        way.array.wait()
    until(lambda: way.yard.health()["state"] == "failure")
    way.yard.recover()
    until(lambda: way.yard.status()["state"] == "OK")


def test_frames_are_whole_and_in_order(way):
    frames = way.camera.frames(30)
    first, second = next(frames), next(frames)
    assert first.data.shape == (HEIGHT, WIDTH)
    assert first.data.flags.writeable and first.data.any()
    assert second.info["sequence"] > first.info["sequence"]


def test_stacks_from_several_threads_get_their_own_pixels(way, tmp_path):
    every = np.argwhere(np.ones((WIDTH, HEIGHT))) + 1
    lists = {"a": every[:12_000], "b": every[-12_000:], "c": [(3, 4), (5, 6)]}

    def collect(name):
        (path,) = way.camera.collect(f"{way.label}-{name}.ras", 2, pixels=lists[name]).wait(60)
        return pixelyard.open_stack(way.camera.download(path, tmp_path))

    with ThreadPoolExecutor() as pool:
        for name, stack in zip(lists, pool.map(collect, lists), strict=True):
            np.testing.assert_array_equal(np.column_stack([stack.u, stack.v]), lists[name])
    with pytest.raises(CommandError, match="pixel list is empty"):
        way.camera.collect("empty.ras", 2, pixels=[])
    with pytest.raises(CommandError, match="exists"):
        way.camera.collect(f"{way.label}-c.ras", 2, pixels=[(3, 4)])


def test_a_collection_times_out_and_reports_how_it_ended(way):
    later = way.camera.collect("later.raw", 2, start=time.time() + 3600)
    with pytest.raises(TimeoutError):
        later.wait(0)
    status = way.yard.send(f"camera{way.number} status")
    (slot,) = [line.split()[1][:-1] for line in status.splitlines() if "later.raw" in line]
    way.yard.send(f"camera{way.number} cleanSlot {slot}")
    with pytest.raises(CommandError, match="removed by cleanSlot"):
        later.wait(30)


def test_a_download_is_whole_or_absent_and_overwrites_nothing(way, site, tmp_path):
    source = site.rigs[way.node].data / "a b&c+é.raw"
    source.write_bytes(os.urandom(2_500_001))
    copy = way.yard.download(source, tmp_path, node=way.node)
    assert (copy.name, copy.read_bytes()) == (source.name, source.read_bytes())
    with pytest.raises(FileExistsError):
        way.camera.download(source, tmp_path)
    with pytest.raises(CommandError, match="No such file"):
        way.camera.download(source.with_name("absent.raw"), tmp_path)
    assert list(tmp_path.iterdir()) == [copy]


def test_each_node_applies_its_own_rules_to_downloads(site, tmp_path):
    yard = connect(site.url, token=TOKEN)
    near, far = site.rigs.values()
    (near.data / "near.raw").touch()
    for path, node in [(near.config, ""), (far.config, "far"), (near.data / "near.raw", "far")]:
        with pytest.raises(CommandError, match="is outside data_dir"):
            yard.download(path, tmp_path, node=node)
    with pytest.raises(CommandError, match="connect by URL"):
        connect(site.name).download(near.data / "near.raw", tmp_path, node="far")


def test_an_abort_gets_past_any_number_of_waits(site):
    transport = HttpTransport(site.url, TOKEN, 30)
    yard = Session(transport)
    yard.array(1).configure(**SMALL | {"integrate": 600_000})
    yard.array(1).go()

    def begin_wait(_):
        replies = transport.ask("Acquire1 wait")
        next(replies)
        return replies

    with ThreadPoolExecutor(MAX_COMMANDS) as pool:
        waits = list(pool.map(begin_wait, range(MAX_COMMANDS)))
    with pytest.raises(CommandError, match="already waiting"):
        yard.status()
    yard.array(1).abort()
    assert all("RECOVER" in list(replies)[-1][1] for replies in waits)
    until(lambda: yard.status()["state"] == "ERROR")
    yard.recover()
    until(lambda: yard.status()["state"] == "OK")


def test_it_needs_none_of_the_servers_files_or_ipc(site):
    script = f"""
import os
from pixelyard.client import connect
yard = connect({site.url!r}, token={TOKEN!r}, timeout_s=30)
image = yard.array(2).expose(**{SMALL!r})
print(image.data.any(), next(yard.camera(1).frames(30)).data.any(), image.path.exists())
"""
    hide = 'mount -t tmpfs none "$0" && mount -t tmpfs none /dev/shm && exec "$@"'
    command = [*namespaces("--ipc", "--mount"), "sh", "-c", hide, site.directory]
    said = subprocess.run([*command, sys.executable, "-c", script], capture_output=True, text=True)
    assert said.stdout == "True True False\n", said.stderr


def test_a_frozen_system_is_no_answer_and_ill_health(site):
    site.rigs["near"].process.send_signal(signal.SIGSTOP)
    try:
        with ThreadPoolExecutor() as pool:
            by_name = pool.submit(connect, site.name, timeout_s=1)
            by_url = pool.submit(connect, site.url, token=TOKEN, timeout_s=1)
            health = Session(HttpTransport(site.url, TOKEN, 1)).health()
    finally:
        site.rigs["near"].process.send_signal(signal.SIGCONT)
    for attempt in (by_name, by_url):
        with pytest.raises(NoAnswerError, match="for 1 s"):
            attempt.result()
    assert (health["state"], health["problems"][0]["kind"]) == ("failure", "silent")


def assert_fails_without_token(kind, cause, url, token):
    with pytest.raises(kind, match=cause) as caught:
        connect(url, token=token)
    assert TOKEN not in "".join(traceback.format_exception(caught.value))


def test_no_error_shows_the_token(site):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        assert_fails_without_token(NoAnswerError, "Connection refused", url, TOKEN)
    for cause, url, token in [
        ("refused the token", site.url, TOKEN + "x"),
        ("needs the token", site.url, None),
        ("printable ASCII", site.url, TOKEN + "\nx"),
        ("URL must be", f"{site.url}/#token={TOKEN}", None),
        ("URL must be", site.url.replace("//", f"//me:{TOKEN}@"), None),
        ("goes with a URL", site.name, TOKEN),
    ]:
        assert_fails_without_token(CommandError, cause, url, token)


@pytest.mark.parametrize(
    ("head", "kind", "cause"),
    [
        ("HTTP/1.0 400 Bad\r\n\r\n", CommandError, "Bearer"),
        ("", NoAnswerError, "BadStatusLine"),
        ("HTTP/1.0 302 Found\r\nLocation: /elsewhere\r\n\r\n", NoAnswerError, "HTTP 302"),
        ("HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n", NoAnswerError, "not a pixelyard"),
        ("HTTP/1.0 200 OK\r\nContent-Type: application/x-ndjson\r\n\r\n", NoAnswerError, "closed"),
    ],
)
def test_another_server_that_quotes_the_request_gives_a_clear_error(head, kind, cause):
    class Quoter(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.wfile.write((head + self.headers["Authorization"]).encode())

    with HTTPServer(("127.0.0.1", 0), Quoter) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        assert_fails_without_token(kind, cause, f"http://127.0.0.1:{server.server_port}", TOKEN)
