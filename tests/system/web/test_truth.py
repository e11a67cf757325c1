"""The web console, in Chromium, shows only what is so."""

import json
import re
import signal
import time
from itertools import pairwise

import cv2
import numpy as np
import pytest
from astropy.io import fits
from playwright.sync_api import expect

from support import Rig, free_port, until
from support.web import PHONE, at, button, enter, link

pytestmark = pytest.mark.long

LAB = """
[[array]]
number = 1
driver = "sim"
detector = {width = 128, height = 128}
scene = "flat"

[[array]]
number = 2
driver = "sim"
detector = {width = 128, height = 64}

[[camera]]
number = 1
driver = "sim"
width = 64
height = 48
fps = 4

[[camera]]
number = 2
driver = "sim"
width = 64
height = 48
fps = 10
"""
USUAL = "-mode arc_d -ndr 1 -integrate 200 -exposures 1 -subarray {} -object {} -sequence {}"
TOKEN = "open"


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    port = free_port()
    rig = Rig(tmp_path_factory.mktemp("web"), LAB, f'[web]\nport = {port}\ntoken = "{TOKEN}"')
    rig.port = port
    yield rig.start()
    assert rig.stop() == 0


@pytest.fixture
def lab(tree):
    tree.send("SM RECOVER")
    tree.send(f"Acquire configure {USUAL} -destination {{fitsfile a}}")
    return tree


@pytest.fixture
def signed_in(lab, open_page):
    def signed_in(view="", prepare=lambda page: None, **options):
        def sign_in(page):
            page.add_init_script(f'sessionStorage.setItem("token", "{TOKEN}")')
            prepare(page)

        return open_page(lab, view, prepare=sign_in, **options)

    return signed_in


def expect_outcome(page, name, tone, text):
    expect(page.locator(f"#{name}-outcome")).to_contain_text(text)
    expect(page.locator(f"#{name}-outcome")).to_have_attribute("data-tone", tone)


def slots(lab, camera):
    return re.findall(r"^slot +(\d+):.* to (\S+)", lab.send(f"{camera} status"), re.MULTILINE)


def clear_slots(lab, camera):
    for number, _ in slots(lab, camera):
        lab.send(f"{camera} cleanSlot {number}")
    until(lambda: not slots(lab, camera))


def picture_of(image):
    """The pixels of an `img`, in grey."""
    expect(image).to_be_visible()
    until(lambda: image.evaluate("image => image.complete && image.naturalWidth"))
    as_png = """image => {
        const size = {width: image.naturalWidth, height: image.naturalHeight};
        const canvas = Object.assign(document.createElement("canvas"), size);
        canvas.getContext("2d").drawImage(image, 0, 0);
        return [...atob(canvas.toDataURL().split(",")[1])].map(byte => byte.charCodeAt());
    }"""
    return cv2.imdecode(np.array(image.evaluate(as_png), np.uint8), cv2.IMREAD_GRAYSCALE)


# What is shown belongs together


def test_a_picture_its_caption_its_header_and_its_values_are_of_one_image(lab, signed_in):
    def expose(name, integrate_ms):
        (path,) = lab.expose(f"-object {name} -integrate {integrate_ms}")
        return fits.getdata(path)

    def expect_all_of(page, name, pixels, x, y):
        canvas = page.locator("#array-viewer .live")
        expect(page.locator("#array-viewer .caption")).to_contain_text(name)
        expect(page.locator("#header")).to_contain_text(f"OBJECT{name}")
        canvas.hover(position=at(canvas, (x + 0.5) / 128, 1 - (y + 0.5) / 128))
        expect(page.locator("#array-viewer .value")).to_have_text(
            f"x {x}, y {y}: {pixels[y, x]:.6g}"
        )

    first = expose("first", 200)
    page, other = signed_in("#observing"), signed_in("#observing")
    expect_all_of(page, "first", first, 10, 20)
    second = expose("second", 400)
    expect(page.locator("#array-viewer .caption")).to_contain_text("second")
    assert page.inner_text("#array-viewer .value") == f"x 10, y 20: {second[20, 10]:.6g}"
    assert "second" in page.inner_text("#header")

    page.locator("#array-viewer").get_by_label("Pause").check()
    expect(page.locator("#array-viewer .value")).to_be_empty()
    for name in ("third", "fourth", "fifth"):
        expect_all_of(other, name, expose(name, 100), 30, 40)
    expect_all_of(page, "second", second, 30, 40)
    page.locator("#array-viewer").get_by_label("Stretch").select_option("minmax")
    expect_all_of(page, "second", second, 50, 60)
    page.locator("#array-viewer").get_by_label("Pause").uncheck()
    expect(page.locator("#header")).to_contain_text("fifth")


def test_text_is_shown_as_the_file_holds_it(lab, signed_in):
    page = signed_in("#observing")
    page.get_by_label("Object").fill("η Carinae")
    button(page, "Go").click()
    expect_outcome(page, "acquire", "warning", r"“Object” is written as \u03b7 Carinae")
    held = fits.getval(lab.send("Acquire1 wait").split()[-1], "OBJECT")
    expect(page.locator("#header")).to_contain_text(held)
    expect(page.locator("#array-viewer .caption")).to_contain_text(held)
    expect(page.locator("#header-note")).to_contain_text("OBJECT was changed")


def test_after_a_restart_each_tile_has_its_own_image_in_rows_and_columns(lab, signed_in):
    lab.expose("-destination data -sequence both", "Acquire")
    assert lab.stop() == 0
    lab.start()
    page = signed_in()
    tiles = [page.get_by_role("article", name=f"array{n}").locator("img") for n in (1, 2)]
    assert [picture_of(tile).shape for tile in tiles] == [(128, 128), (64, 128)]

    lab.expose("-destination {fitsfile s} -mode stream -ndr 3 -subarray {16 8 64 32}")
    link(page, "Files").click()
    picture = picture_of(page.get_by_role("button", name="Enlarge s0001.fits").locator("img"))
    assert picture.shape == (128, 128)
    assert picture[-40:-8, 16:80].mean() > 50 > picture[:80].max()


# A command happens once, now, or not at all


def test_a_command_that_cannot_go_now_never_goes(lab, open_page):
    lab.script("Acquire1 configure -integrate 600000; Acquire1 go")
    page = open_page(lab)
    expect(page.get_by_label("Token")).to_be_visible()
    enter(page, "Acquire abort")
    expect(page.locator("#log")).to_contain_text("sign in with the token first", timeout=5000)
    page.get_by_label("Token").fill(TOKEN)
    with page.expect_websocket() as opened:
        button(page, "Connect").click()
    for _ in range(2):
        opened.value.wait_for_event("framereceived")
    assert lab.send("Acquire1 status").startswith("exposing")

    assert lab.stop(signal.SIGKILL)
    expect(page.locator("#contact")).to_be_visible()
    link(page, "Observing").click()
    button(page, "Abort").click()
    expect_outcome(page, "acquire", "error", "contact was lost")
    lab.start()
    expect_outcome(page, "acquire", "warning", "Contact is back")
    assert "contact was lost" not in page.inner_text("main")
    assert lab.send("SM status") == "OK"


def test_a_command_that_a_socket_holds_up_is_carried_out_once(lab, signed_in):
    held, release = [], []

    def hold_aborts(socket):
        server = socket.connect_to_server()
        release.append(server.send)
        socket.on_message(lambda text: held.append(text) if "abort" in text else server.send(text))

    page = signed_in("#observing", lambda page: page.route_web_socket("**/api/socket", hold_aborts))
    expect(page.get_by_label("Integrate")).to_be_enabled()
    button(page, "Abort").click()
    expect(page.locator("#error")).to_be_visible()
    lab.script("SM RECOVER; Acquire1 configure -integrate 600000; Acquire1 go")
    late = json.loads(held[0]) | {"key": "another", "by_s": time.time() - 1}
    for text in (held[0], json.dumps(late)):
        release[-1](text)
    enter(page, "Acquire1 status")
    expect(page.locator("#log")).to_contain_text("exposing")
    lab.send("Acquire abort")


def test_a_double_click_starts_one_collection_and_a_second_gets_its_own_name(lab, signed_in):
    page = signed_in("#station/camera1")
    page.get_by_label("Start (UTC)").fill("2099-01-01T00:00")
    page.get_by_label("Raw file").check()
    button(page, "Start collection").dblclick(delay=100)
    expect_outcome(page, "collect", "good", "Raw file planned for 2099-01-01 00:00")
    expect(button(page, "Start collection")).to_be_enabled()
    assert len(slots(lab, 1)) == 1
    button(page, "Start collection").click()
    expect(page.locator("#slots li")).to_have_count(2)
    assert [name for _, name in slots(lab, 1)] == ["4070908800.c1.raw", "4070908800.c1.2.raw"]
    clear_slots(lab, 1)


def test_stop_stops_what_was_started_together_and_works_in_error(lab, signed_in):
    lab.send("Acquire configure -exposures 9999")
    page = signed_in("#observing/array1")
    page.get_by_label("All arrays together").check()
    page.reload()
    expect(page.get_by_label("All arrays together")).to_be_checked()
    button(page, "Go").click()
    other = signed_in("#observing/array2")
    expect(other.get_by_label("All arrays together")).to_be_checked()
    button(other, "Stop").click()
    until(lambda: lab.send("Acquire status") == "array1: idle; array2: idle")

    lab.script("Acquire2 go; Acquire1 abort")
    expect(page.locator("#error")).to_be_visible()
    button(page, "Stop").click()
    until(lambda: lab.send("Acquire2 status") == "idle")
    expect(button(page, "Stop")).to_be_disabled()
    assert "RECOVER" in lab.refusal("Acquire stop")


# The form says what really happened


def test_the_exposure_form(lab, signed_in):
    def set_exposure(mode, **fields):
        page.get_by_label(mode, exact=True).check()
        for name, value in fields.items():
            page.fill(f"#exposure [name={name}]", str(value))
        button(page, "Set exposure").click()

    page = signed_in("#station/camera1")
    expect(page.locator("#exposure-now")).to_contain_text("ms")
    set_exposure("Auto", low=200, high=100, longest=3)
    expect_outcome(page, "exposure", "error", "nothing was changed")
    assert "int limit: 0.100000" in lab.send("1 status")

    lab.collect("held.raw 9999 0 0 0")
    lab.until_frames(1)
    set_exposure("Auto", low=90, high=140)
    expect_outcome(page, "exposure", "warning", "held until the collection that is running ends")
    clear_slots(lab, 1)
    set_exposure("Manual", shutter=99999)
    expect_outcome(page, "exposure", "warning", "limited its shutter to 250 ms")
    page.reload()
    expect(page.locator("#exposure-now")).to_contain_text("250 ms")
    set_exposure("Auto")
    expect_outcome(page, "exposure", "good", "Exposure set.")
    assert "limits 140:90 int limit: 0.003" in lab.send("1 status")
    set_exposure("Manual", shutter=5)
    expect(page.locator("#exposure-now")).to_contain_text("5 ms")


def test_the_collect_form(lab, signed_in):
    page = signed_in("#station/camera2")
    page.get_by_label("Frames").fill("2")
    page.get_by_label("Stack").check()
    for name, value in {"From U": 1, "From V": 1, "To U": 65, "To V": 48}.items():
        page.get_by_label(name).fill(str(value))
    page.get_by_role("textbox", name="File").fill("runup")
    button(page, "Start collection").click()
    expect_outcome(page, "collect", "error", "leaves the frame, which is 64 by 48 pixels")
    page.get_by_label("To U").fill("64")
    button(page, "Start collection").click()
    expect_outcome(page, "collect", "good", "Stack started.")

    (lab.data / "folder").mkdir()
    page.get_by_label("Raw file").check()
    page.get_by_role("textbox", name="File").fill("folder")
    button(page, "Start collection").click()
    expect_outcome(page, "collect", "warning", "Products started. There will be no raw file")
    page.get_by_role("textbox", name="File").fill("folder/")
    button(page, "Start collection").click()
    expect_outcome(page, "collect", "good", "Raw file started.")
    until(lambda: list(lab.data.glob("folder/*.c2.raw")))

    link(page, "Files").click()
    expect(link(page.locator("#day-instruments"), "camera2")).to_have_attribute(
        "aria-current", "true"
    )
    assert picture_of(page.get_by_role("button", name="Enlarge runup").locator("img")).size


def test_the_acquire_form(lab, signed_in):
    page = signed_in("#observing/array1")
    page.get_by_label("Quick look").check()
    page.get_by_label("File prefix").fill("")
    button(page, "Apply").click()
    expect_outcome(page, "acquire", "warning", "Nothing is saved")
    page.get_by_label("DHS store").check()
    expect(page.locator("#settings")).to_contain_text("the DHS destination needs a “Sequence”")
    page.get_by_label("Sequence").fill("half")  # it has been unfolded
    page.get_by_label("All arrays together").check()
    button(page, "Go").click()
    expect_outcome(page, "acquire", "warning", "array2 does not use the DHS store")
    lab.send("Acquire wait")


def test_a_camera_that_fails_is_not_open_and_then_is_back(lab, signed_in):
    page = signed_in("#station/camera2")
    expect(page.locator("#exposure-now")).to_contain_text("ms")
    page.evaluate("""() => {
        const now = document.getElementById("exposure-now");
        window.said = [];
        new MutationObserver(() => said.push(now.textContent)).observe(now, {childList: true});
    }""")
    lab.inject("camera2/capture", "segfault")
    expect(page.locator("#log")).to_contain_text("camera2 up: working again")
    expect(page.locator("#exposure-now")).to_contain_text("ms")
    assert not any(text.startswith("0 ms") for text in page.evaluate("said"))
    assert "working again" in page.locator("#log div").first.inner_text()


# Finding things


def test_an_enlarged_picture_closes_and_names_break_between_their_parts(lab, signed_in):
    lab.collect(". 3 0 0 0").wait()
    page = signed_in("#day/camera1", device=PHONE)
    for close in (button(page, "Close").tap, lambda: page.keyboard.press("Enter"), page.go_back):
        page.get_by_role("button", name=re.compile("Enlarge .*timex")).first.tap()
        expect(page.locator("#large-picture")).to_be_visible()
        close()
        expect(page.locator("#large")).to_be_hidden()
        until(lambda: page.evaluate("history.state") is None)
    assert page.url.endswith("#day/camera1")

    page.evaluate("document.body.style.fontSize = '26px'")
    lines_of_each_part = """() => [...document.querySelectorAll("figcaption a, #views a")]
        .flatMap(link => [...link.childNodes].filter(part => part.length)).map(part => {
            const range = document.createRange();
            range.selectNode(part);
            return [...range.getClientRects()].map(({left, right, top}) => ({left, right, top}));
        })"""
    parts = page.evaluate(lines_of_each_part)
    assert {len(lines) for lines in parts} == {1}
    for (one,), (other,) in pairwise(parts[:5]):
        assert one["top"] < other["top"] or other["left"] - one["right"] > 10


def test_a_long_schedule_has_every_kind_and_no_commands_words(lab, signed_in):
    for number in range(12):
        lab.collect(f"{number}.raw 1 0 {4e9 + number} 0")
    page = signed_in("#station/camera1")
    expect(page.locator("#slots [data-part=what]")).to_have_text(["Raw file"] * 12)
    expect(page.locator("#slots-more")).to_have_text(re.compile(r"\d more below"))
    clear_slots(lab, 1)

    lab.collect("cancelled.raw 9999 0 0 0")
    expect(page.locator("#slots")).to_contain_text("of 9999")
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Cancel Raw file").click()
    expect_outcome(page, "schedule", "good", "Cancelled.")
    link(page, "Files").click()
    expect(page.locator("#jobs")).to_contain_text("stopped by command")
    assert "cleanSlot" not in page.inner_text("body")
    link(page, "System").click()
    expect(page.locator("#actors")).to_contain_text(re.compile(r"last frame \d\d:\d\d:\d\d"))
