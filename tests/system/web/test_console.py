"""The web console, in a real Chromium, and its guards and metrics."""

import json
import re
import select
import time

import numpy as np
import pytest
from astropy.io import fits
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from pixelyard import open_stack
from pixelyard.actors.gateways.looping import MAX_CLIENTS
from pixelyard.actors.gateways.web.page_socket import MAX_WAITING
from pixelyard.drivers.catalogue.database import catalogue_path
from pixelyard.drivers.formats.config_file import load_config
from pixelyard.protocol.jobs.history import DAY_S
from support import Rig, free_port, until
from support.cameras import write_raw
from support.catalogue import job, store
from support.sites import write_site
from support.web import (
    PHONE,
    at,
    brightness,
    button,
    downloaded,
    enter,
    link,
    pinch,
    request,
    start_request,
    tab_to,
    tap_to_view,
)

RAMP = np.add.outer(100 * np.arange(48), np.arange(64)).astype(np.uint16)
LAB = """
[planview]
kinds = ["timex"]
cameras = [2]

[[array]]
number = 1
driver = "sim"
detector = {width = 128, height = 128}
scene = "flat"

[[camera]]
number = 1
driver = "replay"
source = "ramp.raw"
fps = 5

[[camera]]
number = 2
driver = "sim"
width = 64
height = 48
fps = 10

[[camera.collect]]
kind = "raw"
frames = 7
every_minutes = 1e6
"""
MARKUP = '<img src=x onerror=document.title=1> {"\\'
EARLIER_DAY = re.compile("camera2, .*: 1 complete, 1 missed$")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    directory, port = tmp_path_factory.mktemp("web"), free_port()
    write_raw(directory / "ramp.raw", RAMP[None], rawOrder="YYYY")
    write_site(directory)
    rig = Rig(directory, LAB, f'site_file = "site.toml"\n[web]\nport = {port}')
    earlier = {"instrument": "camera2", "due_s": time.time() - 2 * DAY_S}
    gone = job("gone", files=[str(rig.data / "gone.raw")], **earlier)
    store(catalogue_path(load_config(rig.config)), gone, job("dark", 0, "missed", **earlier))
    rig.port = port
    yield rig.start()
    assert rig.stop() == 0
    assert "Traceback" not in rig.log.read_text()


@pytest.mark.long
def test_an_observer_works_by_clicking(lab, open_page):
    page = open_page(lab)
    expect(page).to_have_title(f"All is well · {lab.name}")
    link(page, "array1").click()
    page.get_by_label("Object").fill(MARKUP)
    page.get_by_label("Reads (NDR)").fill("20")
    expect(page.locator("#settings")).to_contain_text("the minimum is 2000 ms")
    expect(button(page, "Go")).to_have_attribute("aria-disabled", "true")
    page.get_by_label("Reads (NDR)").fill("2")
    page.get_by_label("Integrate").fill("300")
    page.get_by_label("Exposures").fill("1000")
    expect(page.locator(".times dd")).to_have_text(["200 ms", "8 min 20 s"])

    canvas = page.locator("#array-viewer .live")
    button(page, "Draw").click()
    canvas.click(position=at(canvas, 16.5 / 128, 1 - 8.5 / 128))
    canvas.click(position=at(canvas, 79.5 / 128, 1 - 39.5 / 128))
    expect(page.locator(".times dd").first).to_have_text("25 ms")
    button(page, "Go").click()
    expect(page.locator("#remaining")).to_have_text(re.compile(r"\d min \d\d s left"))
    assert lab.send("Acquire1 cget -subarray") == "{16 8 64 32}"
    expect(page.locator("#header")).to_contain_text(MARKUP)
    until(lambda: brightness(canvas, at(canvas, 0.3, 0.8)) > 50)
    assert brightness(canvas, at(canvas, 0.3, 0.2)) < 5

    button(page, "Zoom in").click()
    canvas.hover(position=at(canvas, 0.5 + 1 / 128, 0.5 + 61 / 128))
    shown = page.inner_text("#array-viewer .caption")
    expect(page.locator("#array-viewer .caption")).not_to_have_text(shown)
    expect(page.locator("#array-viewer .value")).to_contain_text("x 64, y 33:")
    page.mouse.wheel(0, -5)
    expect(page.locator("#array-viewer .zoom")).to_have_text("2.02\N{MULTIPLICATION SIGN}")

    expect(page.locator("#array-files a").first).to_be_visible()
    button(page, "Stop").click()
    expect(page.locator("#array-files")).to_contain_text("stopped by command")
    newest = max(lab.data.glob("array1_*.fits"))
    assert downloaded(page, link(page, f"Download {newest.name}")) == newest.read_bytes()
    assert fits.getval(newest, "OBJECT") == MARKUP

    button(page, "Go").click()
    expect(page.locator("#array-condition")).to_have_text("Exposing")
    button(page, "Abort").click()
    expect(page).to_have_title(f"ERROR · {lab.name}")
    button(page, "RECOVER").click()
    expect(page.locator("#array-condition")).to_have_text("Idle")
    expect(page.locator("#log time").first).to_have_text(re.compile(r"\d\d:\d\d:\d\d"))
    assert page.locator("#log img, .caption img, #header img").count() == 0


@pytest.mark.long
def test_an_operator_works_by_tapping_on_a_phone(lab, open_page):
    page = open_page(lab, device=PHONE)
    tile = page.get_by_role("article", name="camera2")
    expect(tile).to_contain_text(re.compile(r"Last frame\s*\d+ s ago\s*Next job\s*Raw file in"))
    expect(tile.locator("img")).to_be_visible()
    tap_to_view(link(tile, "camera2"))
    expect(page.locator("#schedule")).to_contain_text("Raw file of 7 frames every")
    expect(page.locator("#exposure-now")).to_contain_text("ms")
    page.get_by_label("Shutter (ms)").fill("2")
    button(page, "Set exposure").tap()
    expect(page.locator("#exposure-now")).to_have_text("2 ms, 0 dB")

    page.get_by_label("Frames").fill("3")
    button(page, "Start collection").tap()
    expect(page.locator("#collect-outcome")).to_have_text("Products started.")
    page.get_by_label("Stack").tap()
    page.get_by_label("Frames").fill("9999")
    page.get_by_role("textbox", name="File").fill("<b> line.ras")
    button(page, "Draw the line").tap()
    canvas = page.locator("#camera-viewer .live")
    canvas.tap(position=at(canvas, 10.5 / 64, 20.5 / 48, 4 / 3))
    canvas.tap(position=at(canvas, 10.5 / 64, 39.5 / 48, 4 / 3))
    button(page, "Start collection").tap()
    expect(page.locator("#slots")).to_contain_text(re.compile(r"Stack\s*[1-9]\d* of 9999"))
    lab.inject("camera2/capture", "segfault")
    until(lambda: "frames missing from <b> line.ras" in lab.log.read_text())
    lab.until_restarted("camera2", 0)
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Cancel Stack").tap()
    expect(page.locator("#schedule-outcome")).to_have_text("Cancelled.")
    until((lab.data / "<b> line.ras").exists)
    stack = open_stack(lab.data / "<b> line.ras")
    assert (stack.u.tolist(), stack.v.tolist()) == ([11] * 20, list(range(21, 41)))
    pinch(page, canvas, 3)
    expect(page.locator("#camera-viewer .zoom")).to_have_text("3\N{MULTIPLICATION SIGN}")

    tap_to_view(link(page, EARLIER_DAY))
    link(page, "Download gone.raw").tap()
    expect(page.locator("#log")).to_contain_text("gone.raw cannot be downloaded")
    button(page, "Events").tap()
    tap_to_view(link(page, "Station"))
    tap_to_view(link(page, re.compile("camera2, .* 1 cancelled")))
    page.get_by_text("Gaps", exact=True).first.tap()
    expect(page.locator(".gaps table")).to_contain_text("SIGSEGV")
    for owner, name in (
        ("camera2", r"line\.ras"),
        ("planview", r"timex\.plan\.beach\.png"),
        ("camera2", r"c2\.timex\.jpg"),
    ):
        tap_to_view(link(page.locator("#day-instruments"), owner))
        picture = page.get_by_role("button", name=re.compile(f"Enlarge .*{name}"))
        expect(picture).to_be_visible()
        picture.evaluate("picture => picture.scrollIntoView()")
        expect(picture.locator("img")).to_be_visible()
    expect(page.locator("#jobs")).not_to_contain_text("Plan view")
    picture.tap()
    expect(page.locator("#large-picture")).to_be_visible()
    timex = next(lab.data.glob("*.c2.timex.jpg"))
    assert downloaded(page, page.locator("#large a")) == timex.read_bytes()
    assert page.evaluate("document.querySelector('main').scrollWidth") <= 390


@pytest.mark.long
def test_the_keyboard_alone_over_a_slow_link(lab, open_page):
    lab.send("Acquire1 configure -ndr 1 -exposures 1 -integrate 1000")
    page = open_page(lab)
    speeds = {"latency": 150, "downloadThroughput": 32_000, "uploadThroughput": 32_000}
    network = page.context.new_cdp_session(page)
    network.send("Network.enable")
    network.send("Network.emulateNetworkConditions", {"offline": False, **speeds})

    def press(target, key="Enter", by="Tab"):
        tab_to(page, target, by)
        page.keyboard.press(key)

    press(link(page, "Observing"))
    expect(page.get_by_label("Integrate")).to_have_value("1000")
    tab_to(page, page.get_by_label("Integrate"))
    page.keyboard.type("90000")
    press(button(page, "Go"), by="Shift+Tab")
    expect(page.locator("#remaining")).to_contain_text("1 min")
    press(button(page, "Abort"), "Space")
    press(button(page, "RECOVER"), by="Shift+Tab")
    expect(page.locator("#error")).to_be_hidden()

    press(link(page, "Station"), by="Shift+Tab")
    expect(page.locator("#camera-viewer .caption")).to_contain_text("camera 1 frame")
    press(page.locator("#camera-viewer .live"), "+")
    for _ in range(10):
        page.keyboard.press("ArrowUp")
    expect(page.locator("#camera-viewer .value")).to_have_text("x 32, y 12: 1232")
    tab_to(page, page.locator(".strip[aria-label=camera2] a").last)
    press(link(page, EARLIER_DAY), by="ArrowLeft")
    expect(page.locator("#jobs .badge")).to_have_text(["complete", "missed"])


@pytest.mark.long
def test_abort_gets_through_whatever_is_waiting(lab, open_page):
    page = open_page(lab, "#observing")
    expect(page.get_by_label("Integrate")).to_be_enabled()
    lab.script("Acquire1 configure -integrate 600000; Acquire1 go")
    wait = json.dumps({"line": "Acquire1 wait"})
    hold_six = """body => {
        const headers = {"Content-Type": "application/json"};
        for (let n = 0; n < 6; n++) fetch("api/command", {method: "POST", headers, body});
    }"""
    page.evaluate(hold_six, wait)
    for _ in range(MAX_WAITING + 1):
        enter(page, "Acquire1 wait")
    expect(page.locator("#log")).to_contain_text(f"the limit of {MAX_WAITING} commands")
    button(page, "Abort all").click()
    button(page, "RECOVER").click()
    expect(page.locator("#error")).to_be_hidden()

    def refuse_sockets(page):
        page.route_web_socket("**/api/socket", lambda socket: socket.close())

    page = open_page(lab, "#observing", prepare=refuse_sockets)
    button(page, "Go").click()
    expect(page.locator("#array-condition")).to_have_text("Exposing")
    waits = [start_request(lab.port, "/api/command", wait) for _ in range(MAX_CLIENTS + 1)]
    assert select.select([each.sock for each in waits], [], [], 30)[0]  # one is turned away
    button(page, "Abort").click()
    assert sorted(each.getresponse().status for each in waits) == [200] * MAX_CLIENTS + [429]
    for each in waits:
        each.close()
    lab.send("SM RECOVER")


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
    assert request(lab.port, "/api/socket", Origin="http://example.invalid")[0] == 403
    assert request(lab.port, "/api/command", "[" * 1000)[0] == 400
    assert request(lab.port, "/api/command", "x" * 140_000)[0] == 413
    assert (
        b"outside data_dir" in request(lab.port, "/api/command", '{"line": "1 add .. 1 0 0 0"}')[1]
    )
    lab.collect(f"{tmp_path} 1 0 0 0").wait()
    outside = next(tmp_path.glob("*.snap.jpg"))
    pictures = json.loads(request(lab.port, "/api/state")[1])["pictures"]
    assert outside.name not in [name for _, name in pictures]
    (lab.data / "damaged.png").write_text("not a picture")
    for path in (
        "view/camera1?width=99999",
        "view/camera1?x=nan",
        "state?after=x",
        "picture/1",
        "jobs?limit=9999",
        "calendar?first=0&days=9999",
        f"thumbnail?path={outside}",
        f"thumbnail?path={lab.data}/damaged.png",
    ):
        assert request(lab.port, f"/api/{path}")[0] == 400, path


def test_metrics(lab):
    def samples():
        families = text_string_to_metric_families(request(lab.port, "/metrics")[1].decode())
        return {
            (s.name.removeprefix("pixelyard_"), *s.labels.values()): s.value
            for f in families
            for s in f.samples
        }

    lab.script("Acquire1 configure -integrate 9000; Acquire1 go; Acquire1 abort")
    for name in (  # each comes with its own actor's next report
        ("frames_dropped_total", "aborted", "array1", ""),
        ("error",),
        ("pool_slots", "array1", "", "reads"),
        ("frames_total", "camera1", ""),
        ("disk_free_bytes", ""),
    ):
        until(lambda name=name: samples().get(name, 0) > 0, what=name)
    found = samples()
    assert found["error",] == 1
    assert found["restarts_total", "dispatcher", ""] == 0
    lab.send("SM RECOVER")
