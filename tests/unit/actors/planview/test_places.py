"""Where a station keeps its plan views."""

from pathlib import Path

import pytest

from pixelyard.actors.planview.places import place_at_station
from pixelyard.protocol.config.parsing import parse_config
from pixelyard.protocol.geometry.planview import GEOTIFF_NAME, argus_image, round_of

DUE_S = 1581551999  # the last second of a day
SHORT = "1581552000.cx.timex.plan.g.tif"
LONG = "1581552000.Thu.Feb.13_00_00_00.GMT.2020.duck.cx.timex.plan.g.tif"


@pytest.mark.parametrize(
    ("plan", "camera", "folders", "image_folder", "expected"),
    [
        ("", "", "", "p", f"p/{SHORT}"),
        ("", "", "argus", "commanded", f"commanded/{SHORT}"),
        ("", "long_names = true", "%Y/%j", "p/2020/043", f"p/2020/043/{LONG}"),
        ("", "", "argus", "p/duck/2020/c1/043_Feb.12", f"p/duck/2020/cx/043_Feb.12/{SHORT}"),
        ('directory = "maps"', "", "", "p", f"maps/{SHORT}"),
        ('directory = "maps"', "", "%Y/%j", "p/2020/043", f"maps/2020/043/{SHORT}"),
    ],
)
def test_they_follow_their_images(plan, camera, folders, image_folder, expected):
    text = f'data_dir = "/d"\n[planview]\n{plan}\n[[camera]]\nnumber = 1\ndriver = "sim"\n'
    text += f'site = "duck"\n{camera}\n[[camera.collect]]\nkind = "products"\nframes = 2\n'
    text += f'every_minutes = 30\ndirectory = "p"\nfolders = "{folders}"\n'
    round = round_of([argus_image(f"/d/{image_folder}/{DUE_S + 1}.c1.timex.jpg")])
    _, geotiff = place_at_station(parse_config(text, "s.toml"), round, DUE_S).paths(round, "g")
    assert geotiff == Path("/d", expected)
    assert GEOTIFF_NAME.fullmatch(geotiff.name)
