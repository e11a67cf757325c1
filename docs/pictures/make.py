"""Draw the manual's pictures from the simulators: `python docs/pictures/make.py`.

It runs a pixelyard of its own, which opens no port, and replaces the pictures beside this file.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import fitsio
import numpy as np
from PIL import Image, ImageDraw, ImageFont

import pixelyard
from pixelyard.client import Array, Camera, Session, connect

HERE = Path(__file__).parent
FONT = ImageFont.load_default(14)
INK, GREY, RED, BLUE = "#222222", "#999999", "#d02f1e", "#1f62b0"
WIDTH, HEIGHT = 640, 480
STACK_U = 200
SATURATION_ADU = 17000

# The camera runs ten times as fast as life, so its frames are half a second of surf apart.
CONFIG = f"""
[[camera]]
number = 1
driver = "sim"
width = {WIDTH}
height = {HEIGHT}
fps = 20
time_lapse = 10

[[array]]
number = 1
driver = "sim"
saturation_adu = {SATURATION_ADU}
paced = false
"""


@contextmanager
def simulators(directory: Path) -> Iterator[Session]:
    """Run a simulated camera and array, with their data under `directory`."""
    name = f"pictures{os.getpid()}"
    config = directory / "pictures.toml"
    config.write_text(f'name = "{name}"\nlog_level = "error"\n{CONFIG}')
    command = [sys.executable, "-m", "pixelyard", "run", str(config)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as tree:
        try:
            if not tree.stdout.readline().startswith("ready"):
                sys.exit("the simulators did not start")
            yield connect(name, timeout_s=30)
        finally:
            tree.terminate()


class Sheet:
    """A white page to draw on, in pixels from its top left."""

    def __init__(self, width: int, height: int) -> None:
        self.image = Image.new("RGB", (width, height), "white")
        self.pen = ImageDraw.Draw(self.image)

    def text(self, x: float, y: float, words: str, colour: str = INK, anchor: str = "la") -> None:
        self.pen.text((x, y), words, colour, FONT, anchor)

    def arrow(self, x: float, y: float, degrees: float, length: float, colour: str) -> None:
        """Draw an arrow from (x, y). Its direction is clockwise from the right, as for `arc`."""
        tip = step(x, y, degrees, length)
        self.pen.line([(x, y), tip], colour, 2)
        self.pen.polygon(
            [tip, step(*tip, degrees + 160, 11), step(*tip, degrees - 160, 11)], colour
        )

    def arc(self, x: float, y: float, radius: float, start: float, end: float, name: str) -> None:
        """Mark and name the angle at (x, y) between two directions, in degrees."""
        start, end = sorted((start, end))
        self.pen.arc((x - radius, y - radius, x + radius, y + radius), start, end, RED, 2)
        self.text(*step(x, y, (start + end) / 2, radius + 11), name, RED, "mm")

    def save(self, name: str) -> None:
        if name.endswith(".png"):
            self.image.quantize(128, dither=Image.Dither.NONE).save(HERE / name, optimize=True)
        else:
            self.image.save(HERE / name, quality=82, subsampling=0, optimize=True)


def step(x: float, y: float, degrees: float, length: float) -> tuple[float, float]:
    return x + length * math.cos(math.radians(degrees)), y + length * math.sin(
        math.radians(degrees)
    )


def draw_products_and_stack(camera: Camera) -> None:
    line = [(STACK_U, v) for v in range(1, HEIGHT + 1)]
    products = camera.collect(".", 240)
    stack = camera.collect("line.ras", 120, pixels=line, debayer=True)
    files = {path.name.split(".")[-2]: path for path in products.wait()}
    snap, timex = (Image.open(files[kind]).resize((320, 240)) for kind in ("snap", "timex"))

    sheet = Sheet(650, 262)
    sheet.text(0, 2, "snap: one frame")
    sheet.image.paste(snap, (0, 22))
    sheet.text(330, 2, "timex: the mean of two minutes")
    sheet.image.paste(timex, (330, 22))
    sheet.save("timex.jpg")

    lines = Image.fromarray(pixelyard.open_stack(stack.wait()[0]).data)
    sheet = Sheet(650, 262)
    sheet.text(0, 2, "The listed pixels, from sea (A) to sand (B)")
    sheet.image.paste(snap, (0, 22))
    sheet.pen.line([(STACK_U / 2, 22), (STACK_U / 2, 262)], RED, 2)
    sheet.text(STACK_U / 2 + 6, 28, "A", "white")
    sheet.text(STACK_U / 2 + 6, 240, "B", "white")
    sheet.text(330, 2, "Their stack: one minute, from top to bottom")
    sheet.image.paste(lines.resize((320, 240)), (330, 22))
    sheet.text(335, 28, "A", "white")
    sheet.text(635, 28, "B", "white")
    sheet.save("stack.jpg")


def draw_ramp(array: Array) -> None:
    exposure = array.expose(mode="ramp", ndr=12, integrate=11000, keepraw=1)
    (raw,) = exposure.path.parent.glob("*_raw.fits")
    slopes = fitsio.read(raw.with_name(raw.name.replace("_raw", "")))
    reads = fitsio.read(raw)
    times_s = fitsio.read(raw, "TIMES")["EXPTIME"]

    sheet = Sheet(650, 290)
    sheet.text(0, 2, "The slope of every pixel")
    sky = np.nanmedian(slopes)
    stretched = np.nan_to_num(np.arcsinh((slopes - sky).clip(0) / 20) / 5).clip(0, 1)
    picture = Image.fromarray((255 * stretched[::-1]).astype(np.uint8))
    sheet.image.paste(picture.resize((240, 240)), (0, 22))

    def place(time_s: float, adu: float) -> tuple[float, float]:
        return 310 + 28 * time_s, 262 - 230 * adu / 20000

    sheet.text(310, 2, "Three pixels' reads in ADU, and their slopes")
    sheet.pen.line([place(0, 20000), place(0, 0), place(12, 0)], INK)
    for adu in (0, 10000, 20000):
        sheet.text(*place(-0.2, adu), f"{adu:,}", anchor="rm")
    for time_s in (0, 5, 10):
        sheet.text(*place(time_s, -400), f"{time_s} s", anchor="ma")
    sheet.pen.line([place(0, SATURATION_ADU), place(12, SATURATION_ADU)], GREY)
    sheet.text(*place(0.2, SATURATION_ADU + 200), "saturated: left out", GREY, "ld")
    for wanted, colour in ((2200, RED), (800, BLUE), (sky, INK)):
        y, x = np.unravel_index(np.nanargmin(abs(slopes - wanted)), slopes.shape)
        counts = reads[:, y, x].astype(float)
        used = counts < SATURATION_ADU
        rise = slopes[y, x] * times_s[used]
        fitted = rise + (counts[used] - rise).mean()
        sheet.pen.line([place(*point) for point in zip(times_s[used], fitted, strict=True)], colour)
        for time_s, adu, is_used in zip(times_s, counts, used, strict=True):
            sheet.pen.circle(place(time_s, adu), 3, colour if is_used else "white", colour)
    sheet.save("ramp.png")


def draw_angles(camera: Camera, directory: Path) -> None:
    """Show a pose three ways. The third view is the simulated beach, seen through that pose."""
    azimuth, tilt, swing = 30, 75, 10
    width, height = 240, 180
    lens = {"NU": width, "NV": height, "c0U": width / 2, "c0V": height / 2, "fx": 220, "fy": 220}
    lens |= dict.fromkeys(("d1", "d2", "d3", "t1", "t2"), 0)
    angles = dict(zip("atr", np.radians([azimuth, tilt, swing]), strict=True))
    (directory / "c1.json").write_text(json.dumps(lens | {"x": 0, "y": 0, "z": 40} | angles))
    calibration = pixelyard.open_calibration(directory / "c1.json")

    # The simulator looks straight down: lay its picture on the ground, a pixel to half a metre,
    # without the captions.
    (snap,) = camera.collect(".", 1).wait()
    beach = np.asarray(Image.open(snap).convert("RGB"))[10:-10]
    v, u = np.mgrid[1 : height + 1, 1 : width + 1]
    x, y, _ = calibration.to_world(np.column_stack([u.ravel(), v.ravel()]), z=0).T
    is_sky = np.isnan(x)
    rows = (len(beach) + 40 - 2 * np.nan_to_num(y)).clip(0, len(beach) - 1).astype(int)
    columns = (2 * np.nan_to_num(x) + 60).clip(0, WIDTH - 1).astype(int)
    view = beach[rows, columns]
    view[rows == 0] = beach[0].mean(axis=0)
    view[is_sky] = (225, 235, 245)

    sheet = Sheet(650, 204)
    sheet.text(0, 2, f"From above: azimuth {azimuth}°")
    sheet.arrow(30, 185, 0, 130, GREY)
    sheet.arrow(30, 185, -90, 150, GREY)
    sheet.text(165, 185, "+x", GREY, "lm")
    sheet.text(22, 40, "+y", GREY, "rm")
    sheet.arrow(30, 185, azimuth - 90, 150, INK)
    sheet.arc(30, 185, 75, -90, azimuth - 90, "a")
    sheet.pen.circle((30, 185), 6, INK)

    sheet.text(205, 2, f"From the side: tilt {tilt}°")
    sheet.pen.line([(205, 185), (390, 185)], GREY, 2)
    sheet.arrow(225, 60, 90, 122, GREY)
    sheet.text(234, 170, "down", GREY, "lm")
    sheet.arrow(225, 60, 90 - tilt, 160, INK)
    sheet.arc(225, 60, 50, 90, 90 - tilt, "t")
    sheet.pen.circle((225, 60), 6, INK)

    sheet.text(410, 2, f"In the picture: swing {swing}°")
    sheet.image.paste(Image.fromarray(view.reshape(height, width, 3)), (410, 22))
    left, right = is_sky.reshape(height, width).sum(axis=0)[[0, -1]]
    horizon = math.degrees(math.atan2(right - left, width))
    sheet.pen.line([(410, 22 + left), (650, 22 + left)], GREY)
    sheet.arc(410, 22 + left, 170, 0, horizon, "r")
    sheet.save("angles.png")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, simulators(Path(folder)) as yard:
        draw_products_and_stack(yard.camera(1))
        draw_angles(yard.camera(1), Path(folder))
        draw_ramp(yard.array(1))


if __name__ == "__main__":
    main()
