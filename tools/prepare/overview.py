"""One picture of what the demo wrote, read back from its files."""

import io
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from pixelyard.drivers.formats.argus.readers import open_stack
from pixelyard.drivers.formats.fits.fits_read import read_image
from pixelyard.imaging.display import stretched

_HEIGHT, _WIDTH, _GAP, _TITLE = 300, 400, 12, 26


def draw_overview(files: list[Path]) -> bytes:
    """Return a PNG of the demo's image, products, stack and plan view."""

    def find(ending: str) -> Path:
        return next(path for path in files if path.name.endswith(ending))

    sky = stretched(read_image(find(".fits")))
    panels = {
        "Array: Fowler-4, 2 co-adds (simulated)": Image.fromarray(sky[128:896][::-1]),
        "Camera: snap (simulated)": Image.open(find("snap.jpg")),
        "timex: waves break on the bar": Image.open(find("timex.jpg")),
        "Array: the cluster's centre": Image.fromarray(sky[380:590, 340:620][::-1]),
        "Stack: one column, time to the right": Image.fromarray(
            open_stack(find(".ras")).data.T.copy()
        ),
        "var: where the scene changes": Image.open(find("var.jpg")),
    }
    cell = (_WIDTH + _GAP, _HEIGHT + _TITLE + _GAP)
    plan = Image.open(find(".plan.beach.png"))
    plan.thumbnail((2 * _WIDTH, cell[1] + _HEIGHT), Image.Resampling.LANCZOS)
    plan_x = 3 * cell[0] + _GAP
    page = Image.new("RGB", (plan_x + plan.width + _GAP, 2 * cell[1]), "#16191d")
    draw, font = ImageDraw.Draw(page), ImageFont.load_default(16)
    for at, (title, image) in enumerate(panels.items()):
        x, y = _GAP + at % 3 * cell[0], at // 3 * cell[1]
        draw.text((x, y + 5), title, "white", font)
        page.paste(image.resize((_WIDTH, _HEIGHT), Image.Resampling.LANCZOS), (x, y + _TITLE))
    draw.text((plan_x, 5), "Plan view: the timex on the map", "white", font)
    page.paste(plan, (plan_x, _TITLE))
    data = io.BytesIO()
    page.save(data, "PNG")
    return data.getvalue()
