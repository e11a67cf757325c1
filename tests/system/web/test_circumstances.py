"""The web console in Chromium: with another node, a full disk, and over midnight."""

import os
import re
import signal
import struct
import time
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from playwright.sync_api import expect

import pixelyard
import support
from pixelyard.protocol.jobs.history import DAY_S
from support import PIXELYARD, free_port, namespaces, toy_site, until
from support.fake_archon import FakeArchon, acf_text
from support.web import at, button, downloaded, enter, link, request

pytestmark = pytest.mark.long

BOTH = """
[[array]]
number = 1
driver = "sim"
detector = {width = 128, height = 128}

[[camera]]
number = 1
driver = "sim"
width = 64
height = 48
fps = 10
"""
CLOCK_TIME = re.compile(r"^\d\d:\d\d:\d\d$")


def test_a_token_another_nodes_camera_and_array_and_lost_contact(rig, open_page, tmp_path):
    port = free_port()
    toml = f'[web]\nport = {port}\ntoken = "s3,+"\n'
    toml += '[[camera]]\nnumber = 1\ndriver = "sim"\nfps = 10\nnode = "far"\n'
    toml += '[[array]]\nnumber = 1\ndriver = "sim"\nnode = "far"\n'
    toml += "detector = {width = 640, height = 64}\n"
    toml += f'[[node]]\nname = "ic"\naddress = "127.0.0.1:{free_port()}"\n[[node]]\nname = "far"\n'

    def start_node(node, name=None):
        (tmp_path / node).mkdir()
        command = [PIXELYARD, "run", "config.toml", "--node", node]
        return rig(toml, directory=tmp_path / node, command=command, name=name)

    ic = start_node("ic")
    ic.port = port
    for token, status in (("s4", 401), ("s3,+", 200)):
        assert request(port, "/metrics", Authorization=f"Bearer {token}")[0] == status
    assert request(port, "/api/socket", Sec_WebSocket_Protocol="token.00")[0] == 401
    page, heard = open_page(ic, prepare=lambda page: page.clock.install()), []
    page.on("websocket", lambda socket: socket.on("framereceived", lambda text: heard.append(text)))
    page.get_by_label("Token").fill("s3,+")
    button(page, "Connect").click()
    expect(page).to_have_title(f"array1 and camera1 not working · {ic.name}")

    far = start_node("far", ic.name)
    ic.until_restarted("camera1", 0)
    ic.collect(". 2 0 0 0").wait()
    link(page, "Products complete").click()
    expect(page.locator(".thumbnail img").first).to_be_visible()
    snap = next(far.data.glob("*.snap.jpg"))
    assert downloaded(page, link(page, f"Download {snap.name}")) == snap.read_bytes()
    assert request(port, f"/api/file?path={snap}&node=far")[0] == 401
    link(page, "Station").click()
    page.get_by_label("Shutter (ms)").fill("2")
    button(page, "Set exposure").click()
    expect(page.locator("#exposure-now")).to_have_text("2 ms, 0 dB")
    link(page, "Observing").click()
    page.get_by_label("Integrate").fill("200")
    button(page, "Go").click()
    expect(page.locator("#array-viewer .caption")).to_contain_text("a preview, of every 2 pixels")
    expect(page.locator("#header")).to_contain_text("ITIME200")
    image = link(page, "Download array1_0001.fits")
    assert downloaded(page, image) == (far.data / "array1_0001.fits").read_bytes()
    until(lambda: page.title() and heard, what="the state to come by the socket")

    os.kill(ic.process.pid, signal.SIGSTOP)
    try:
        page.clock.fast_forward(10_000)
        expect(page).to_have_title(f"No contact · {ic.name}")
    finally:
        os.kill(ic.process.pid, signal.SIGCONT)
    expect(page.locator("#contact")).to_be_hidden()


def test_a_full_disk(rig, open_page, tmp_path):
    port = free_port()
    script = 'mkdir data && mount -t tmpfs -o size=4m none data && exec "$0" run config.toml'
    command = [*namespaces("--mount"), "sh", "-c", script, PIXELYARD]
    lab = rig(BOTH, f'min_free_mb = 1\nstate_dir = "state"\n[web]\nport = {port}', command=command)
    lab.port = port
    lab.expose("-integrate 200")
    page = open_page(lab, "#station")
    filler = Path(f"/proc/{lab.process.pid}/root{lab.data}/filler")
    with pytest.raises(OSError, match="No space"):
        filler.write_bytes(bytes(5 << 20))
    expect(page).not_to_have_title(re.compile("All is well|pixelyard$"))

    button(page, "Start collection").click()
    expect(page.locator("#collect-outcome")).to_have_attribute("data-tone", "error")
    expect(page.locator("#collect-outcome")).to_contain_text("free")
    link(page, "Observing").click()
    button(page, "Go").click()
    expect(page.locator("#acquire-outcome")).to_contain_text("free")
    image = downloaded(page, link(page, "Download array1_0001.fits"))
    assert image == filler.with_name("array1_0001.fits").read_bytes()
    link(page, "Overview").click()
    expect(page.locator("#problems")).to_contain_text("MB free")

    filler.unlink()
    link(page, "Station").click()
    page.get_by_label("Frames", exact=True).fill("2")
    button(page, "Start collection").click()
    expect(page.locator("#collect-outcome")).to_have_text("Products started.")


def test_a_page_that_is_left_open_over_midnight(rig, open_page, tmp_path):
    def set_clock(time_s):
        with open(tmp_path / "offset", "r+b", buffering=0) as file:
            file.write(struct.pack("q", round(time_s - time.time())))

    port, midnight_s = free_port(), (time.time() // DAY_S + 1) * DAY_S
    old_date, new_date = (time.gmtime(midnight_s + step_s) for step_s in (-1, 1))
    (tmp_path / "offset").touch()
    set_clock(midnight_s - 600)
    shim = str(Path(support.__file__).with_name("stepped_clock"))
    path = os.pathsep.join(filter(None, [shim, os.environ.get("PYTHONPATH")]))
    env = {"PYTHONPATH": path, "CLOCK_OFFSET": str(tmp_path / "offset")}
    lab = rig(BOTH, f"[web]\nport = {port}", env=env)
    lab.port = port
    lab.expose("-integrate 200")
    observing, files = open_page(lab, "#observing"), open_page(lab, "#day/camera1")
    times = [observing.locator(f"{name} time").last for name in ("#array-files", "#log")]
    for each in times:
        expect(each).to_have_text(CLOCK_TIME)
    expect(files.locator("#day-title")).to_contain_text(time.strftime("%A", old_date))

    set_clock(midnight_s + 1)
    for each in times:
        expect(each).to_contain_text(time.strftime("%Y-%m-%d 23:5", old_date))
    expect(files.locator("#day-title")).to_contain_text(time.strftime("%A", new_date))
    enter(files, "1 add a.raw 2 0 0 0")
    expect(files.locator("#jobs .badge")).to_have_text(["complete"])
    expect(link(files, re.compile(time.strftime("%Y-%m-%d: 1 complete", new_date)))).to_be_visible()


def test_a_controllers_own_options_are_fields_of_the_form(rig, open_page, tmp_path):
    (tmp_path / "h.acf").write_text(acf_text())
    with FakeArchon() as fake:
        port = free_port()
        lab = rig(fake.table(), f"[web]\nport = {port}")
        lab.port = port
        page = open_page(lab, "#observing/array1")
        page.get_by_text("More settings").click()
        expect(page.locator("[name=rows]")).to_have_value("64")
        page.fill("[name=rows]", "32")
        page.press("[name=rows]", "Enter")
        until(lambda: fake.parameters["Rows"] == 32)


def test_measuring_a_star_and_subtracting_images(rig, open_page):
    port = free_port()
    lab = rig(BOTH.replace("128", "192"), f"[web]\nport = {port}")
    lab.port = port
    page = open_page(lab, "#observing")
    viewer = page.locator("#array-viewer")
    canvas, caption, star = (
        viewer.locator(".live"),
        viewer.locator(".caption"),
        viewer.get_by_label("Star"),
    )

    def expose(name, offset):
        lab.send(f"CLOCK1 simulate -x {offset}")
        (path,) = lab.expose(f"-mode arc_d -ndr 1 -integrate 300 -object {name}")
        expect(caption).to_contain_text(name)
        return path

    first = expose("first", 0)
    canvas.click(position=at(canvas, 54.5 / 192, 1 - 144.5 / 192))
    expect(star).to_have_text(str(pixelyard.measure(first, 54, 144)))
    viewer.get_by_label("Subtract").select_option("held")
    expect(caption).to_contain_text("NOT subtracted")
    viewer.get_by_label("Subtract").select_option("")
    viewer.get_by_role("button", name="Hold").click()
    expect(caption).to_contain_text("less the held image")
    second, third = expose("second", 20), expose("third", 40)
    expect(star).to_contain_text("flux -")
    for which, path in (("held", first), ("previous", second)):
        viewer.get_by_label("Subtract").select_option(which)
        expect(caption).to_contain_text(f"less the {which} image")
        canvas.hover(position=at(canvas, 10.5 / 192, 1 - 20.5 / 192))
        value = (fits.getdata(third) - fits.getdata(path))[20, 10]
        expect(viewer.locator(".value")).to_have_text(f"x 10, y 20: {value:.6g}")


def test_calibrating_by_clicks(rig, open_page, tmp_path):
    toy_site.write_site(tmp_path)
    xyz = np.array([[40, 0, 1], [50, 30, 2], [55, -20, 0], [120, 60, 0], [130, -30, 3.0]])
    rows = (f"p{n},{x},{y},{z}\n" for n, (x, y, z) in enumerate(xyz))
    (tmp_path / "survey.csv").write_text("name,x,y,z\n" + "".join(rows))
    port = free_port()
    lab = rig(
        '[[camera]]\nnumber = 1\ndriver = "sim"\nwidth = 320\nheight = 240', f"[web]\nport = {port}"
    )
    lab.port = port
    page = open_page(lab, "#station")
    expect(page.locator("#camera-viewer .empty")).to_be_hidden()
    page.get_by_text("Calibrate", exact=True).click()
    page.set_input_files("#calibrate-lens", tmp_path / "c2.json")
    page.set_input_files("#calibrate-survey", tmp_path / "site.toml")
    expect(page.locator("#calibrate-outcome")).to_contain_text("site.toml")
    page.set_input_files("#calibrate-survey", tmp_path / "survey.csv")
    canvas, points = page.locator("#camera-viewer .live"), page.locator("#calibrate-points li")
    height = canvas.bounding_box()["height"]
    for number, (u, v) in enumerate(toy_site.project(1, xyz)):
        expect(points.nth(number).locator("input")).to_be_checked()
        canvas.click(position=at(canvas, (u - 0.5) / 320, (v - 0.5) / 240, 4 / 3))
    expect(points.last).to_contain_text("px off")
    assert canvas.bounding_box()["height"] == height
    with page.expect_download() as download:
        page.get_by_text("Download the calibration").click()
    download.value.save_as(tmp_path / "found.json")
    pose = pixelyard.open_calibration(tmp_path / "found.json").pose
    assert pose[:3] == pytest.approx((0, 0, 60), abs=1.5) and pose.azimuth == pytest.approx(
        1.4, abs=0.02
    )
