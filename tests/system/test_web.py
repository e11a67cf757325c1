"""The web console, in a real Chromium, and its guards and metrics."""

import http.client
import json
import os
import shutil
import signal

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from support import Rig, free_port, need, until
from support.cameras import write_raw

RAMP = np.add.outer(100 * np.arange(48), np.arange(64)).astype(np.uint16)
CAMERA = '[[camera]]\nnumber = 1\ndriver = "replay"\nsource = "ramp.raw"\nfps = 5\n'
MARKUP = "<img src=x onerror=document.title=1>"
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    directory, port = tmp_path_factory.mktemp("web"), free_port()
    write_raw(directory / "ramp.raw", RAMP[None], rawOrder="YYYY")
    rig = Rig(
        directory, CAMERA + '[[array]]\nnumber = 1\ndriver = "sim"', f"[web]\nport = {port}"
    ).start()
    rig.port = port
    yield rig
    assert rig.stop() == 0
    assert "Traceback" not in rig.log.read_text()


@pytest.fixture(scope="module")
def browser():
    path = shutil.which(need("chromium"))
    with sync_playwright() as playwright:
        # It must look nothing up and reach nothing but loopback.
        flags = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture
def page(browser):
    page, errors = browser.new_page(viewport={"width": 1280, "height": 1000}), []
    page.on("pageerror", errors.append)
    yield page
    page.close()
    assert not errors


def request(port, path, body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    headers = {"Content-Type": "application/json"} | {
        k.replace("_", "-"): v for k, v in headers.items()
    }
    connection.request("POST" if body else "GET", path, body, headers)
    with connection.getresponse() as response:
        return response.status, response.read()


def enter(page, line):
    page.fill("#line", line)
    page.press("#line", "Enter")


def test_observing_from_the_page(lab, page):
    page.goto(f"http://127.0.0.1:{lab.port}/")
    enter(page, f"Acquire1 configure -integrate 3000 -object {{{MARKUP}}}")
    expect(page.locator("#log")).to_contain_text("configured")
    enter(page, "Acquire1 go")
    expect(page.locator("#progress")).to_contain_text("0 of 1 exposures")
    expect(page.locator("#caption")).to_contain_text(MARKUP)
    enter(page, "camera1 add <b>.ras 15 0 0 2 list")
    expect(page.locator("#progress")).to_contain_text("<b>.ras: 0 of 15")
    for line in ("camera1 pixlist 1 1 2 2", "camera1 pixlist"):
        enter(page, line)
        expect(page.locator("#log")).to_contain_text("pixlist go ahead")
    expect(page.locator("#pictures img[src]")).to_have_count(2)
    page.locator("#pictures button").last.click()
    expect(page.locator("#large img")).to_have_js_property("naturalWidth", 1024)
    page.keyboard.press("Escape")
    assert page.locator("#log img, #log b, #caption img").count() == 0

    lab.script("Acquire1 go; Acquire1 abort; SM inject camera1/capture raise")
    expect(page.locator("#cause")).to_contain_text("aborted")
    expect(page.locator("#actors")).to_contain_text("injected driver error")
    expect(page.locator("#progress")).to_contain_text("2 lost: aborted")
    expect(page.locator("#disk")).to_contain_text("GB free")
    page.click("#recover")
    expect(page.locator("#state")).to_have_text("OK")


def test_zoom_and_pixel_values_over_a_slow_link(lab, page):
    link = page.context.new_cdp_session(page)
    slow = {
        "offline": False,
        "latency": 300,
        "downloadThroughput": 16000,
        "uploadThroughput": 16000,
    }
    link.send("Network.enable")
    link.send("Network.emulateNetworkConditions", slow)
    page.goto(f"http://127.0.0.1:{lab.port}/")
    page.select_option("#instrument", "camera1")
    expect(page.locator("#caption")).to_contain_text("camera 1 frame")
    page.hover("#live", position={"x": 105, "y": 55})
    expect(page.locator("#pixel")).to_have_text("x 10, y 5: 510")
    for _ in range(2):
        page.click("#in")
    page.hover("#live", position={"x": 5, "y": 5})
    expect(page.locator("#pixel")).to_contain_text("y 18: 182")
    assert 4700 <= float(page.inner_text("#high")) <= RAMP.max()
    enter(page, "camera1 ping")
    expect(page.locator("#log")).to_contain_text("pong")

    os.kill(lab.process.pid, signal.SIGSTOP)
    try:
        expect(page.locator("#contact")).to_be_visible()
    finally:
        os.kill(lab.process.pid, signal.SIGCONT)
    expect(page.locator("#contact")).to_be_hidden()


def test_other_sites_and_bad_requests_are_refused(lab, tmp_path):
    ping = json.dumps({"line": "1 ping"})
    assert json.loads(request(lab.port, "/api/command", ping)[1]) == {"ok": True, "lines": ["pong"]}
    for headers, status in (
        ({"Origin": "http://example.invalid"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Host": "rebound.invalid", "Origin": "http://rebound.invalid"}, 403),
        ({"Sec_Fetch_Site": "cross-site"}, 403),
        ({"Content_Type": "text/plain"}, 415),
    ):
        assert request(lab.port, "/api/command", ping, **headers)[0] == status, headers
    assert request(lab.port, "/api/command", "[" * 1000)[0] == 400
    assert request(lab.port, "/api/command", "x" * 140_000)[0] == 413
    for path in ("view/camera1?width=99999", "view/camera1?x=nan", "state?after=x", "picture/1"):
        assert request(lab.port, f"/api/{path}")[0] == 400
    assert (
        b"outside data_dir" in request(lab.port, "/api/command", '{"line": "1 add .. 1 0 0 0"}')[1]
    )
    lab.collect(f"{tmp_path} 1 0 0 0").wait()
    assert (
        b"snap"
        not in json.dumps(json.loads(request(lab.port, "/api/state")[1])["pictures"]).encode()
    )


def test_metrics(lab):
    def samples():
        families = text_string_to_metric_families(request(lab.port, "/metrics")[1].decode())
        return {
            (s.name.removeprefix("pixelyard_"), *s.labels.values()): s.value
            for f in families
            for s in f.samples
        }

    lab.script("Acquire1 configure -integrate 9000; Acquire1 go; Acquire1 abort")
    until(lambda: samples().get(("frames_dropped_total", "aborted", "array1", "")))
    found = samples()
    assert (found["error",], found["pool_slots", "array1", "", "reads"]) == (1, 32)
    assert min(found["frames_total", "camera1", ""], found["disk_free_bytes", ""]) > 0
    assert found["restarts_total", "dispatcher", ""] == 0
    lab.send("SM RECOVER")


def test_a_token(rig, page, tmp_path):
    write_raw(tmp_path / "ramp.raw", RAMP[None])
    rig(CAMERA, f'[web]\nport = {(port := free_port())}\ntoken = "s3"')
    assert [request(port, "/metrics", Authorization=f"Bearer {t}")[0] for t in ("s4", "s3")] == [
        401,
        200,
    ]
    page.goto(f"http://127.0.0.1:{port}/")
    page.fill("#token", "s3")
    page.press("#token", "Enter")
    expect(page.locator("#live")).to_be_visible()
