"""Requests to the web gateway, and a browser that reaches nothing else."""

import http.client
import shutil
from contextlib import closing, contextmanager

from playwright.sync_api import expect, sync_playwright

from support import need

LAPTOP = {"viewport": {"width": 1366, "height": 768}}
PHONE = {"viewport": {"width": 390, "height": 844}, "is_mobile": True, "has_touch": True}
expect.set_options(timeout=30_000)


@contextmanager
def chromium():
    path = shutil.which(need("chromium"))
    with sync_playwright() as playwright:
        # It must look nothing up and reach nothing but loopback.
        flags = ["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        yield playwright.chromium.launch(executable_path=path, args=flags)


def start_request(port, path, body=None, **headers):
    """The connection, with its response not yet read."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    method = "POST" if body else "GET"
    connection.request(method, path, body, {"Content-Type": "application/json"} | named)
    return connection


def request(port, path, body=None, **headers):
    with closing(start_request(port, path, body, **headers)) as connection:
        response = connection.getresponse()
        return response.status, response.read()


def tab_to(page, target, key="Tab"):
    """Reach a control by the keyboard alone."""
    for _ in range(80):
        if target.evaluate("target => target === document.activeElement"):
            return
        page.keyboard.press(key)
    raise AssertionError(f"{key} never reaches {target}")


def tap_to_view(link):
    """Tap a link, and wait for its view. Until then a locator could settle on the old view."""
    opened = "new Promise(done => addEventListener('hashchange', () => done(), {once: true}))"
    link.page.evaluate(f"() => {{ window.opened = {opened} }}")
    link.tap()
    link.page.evaluate("window.opened")


def downloaded(page, link):
    with page.expect_download() as download:
        link.click()
    return download.value.path().read_bytes()


def pinch(page, target, factor):
    """Two fingers move apart, from 40 pixels to `factor` times that."""
    target.scroll_into_view_if_needed()
    box, touch = target.bounding_box(), page.context.new_cdp_session(page)
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    for kind, reach in (("touchStart", 20), ("touchMove", 20 * factor)):
        points = [{"x": x - reach, "y": y, "id": 0}, {"x": x + reach, "y": y, "id": 1}]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def link(page, name):
    return page.get_by_role("link", name=name, exact=isinstance(name, str))


def enter(page, line):
    page.fill("#line", line)
    page.press("#line", "Enter")


def at(canvas, right, down, aspect=1.0):
    """A place on an image that fills the canvas's height or width, in shares of the image."""
    box = canvas.bounding_box()
    height = min(box["height"], box["width"] / aspect)
    return {
        "x": box["width"] / 2 + (right - 0.5) * height * aspect,
        "y": box["height"] / 2 + (down - 0.5) * height,
    }


def brightness(canvas, place):
    mean = """(canvas, {x, y}) => canvas.getContext("2d").getImageData(x - 20, y - 20, 40, 40).data
        .filter((_, at) => at % 4 == 0).reduce((a, b) => a + b) / 1600"""
    return canvas.evaluate(mean, place)
