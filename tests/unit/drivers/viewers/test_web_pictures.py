import secrets

import cv2
import numpy as np
import pytest
from astropy.io import fits

from pixelyard.drivers.ipc.live import LiveWriter
from pixelyard.drivers.viewers.web_pictures import LiveView, Viewport, check_pictured, file_picture
from pixelyard.protocol.camera.description import NOT_BAYER
from pixelyard.protocol.errors import CommandError

ROWS = np.repeat(np.arange(1, 33, dtype=np.uint8)[:, None] * 7, 64, axis=1)
CAMERA = {"camera": 1, "model": "m", "format": "mono8", "bayer": NOT_BAYER, "interval_s": 1.0}
CAMERA |= {"time_source": "", "sequence": 1, "time_s": 0.0, "shutter_s": 0.0, "gain_db": 0.0}


@pytest.fixture
def view_of():
    name = f"t{secrets.token_hex(5)}"
    writer = LiveWriter(name, "any", ROWS.nbytes)

    def view_of(info):
        writer.publish(ROWS, info)
        return LiveView(name, "any")

    yield view_of
    writer.close()


def top_and_bottom_rows(jpeg):
    pixels = cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_GRAYSCALE)
    return [round(pixels[row].mean() / 7) - 1 for row in (0, -1)]


def test_an_array_has_row_0_at_the_bottom_and_keeps_its_coordinates(view_of):
    view = view_of({"header": {"OBJECT": "M31", "EXPTIME": 2.5}})
    jpeg, about = view.paint(Viewport(width=64, height=32))
    assert (top_and_bottom_rows(jpeg), about["bottom_up"]) == ([31, 0], True)
    jpeg, about = view.paint(Viewport(x=32, y=6, zoom=4, width=64, height=32))
    assert (top_and_bottom_rows(jpeg), about["box"]) == ([9, 2], [24, 2, 16, 8])
    assert view.value(5, 2) == "x 5, y 2: 21"
    assert view.header() == [("OBJECT", "M31"), ("EXPTIME", "2.5")]


def test_a_camera_has_row_0_at_the_top(view_of):
    jpeg, about = view_of(CAMERA).paint(Viewport(width=64, height=32))
    assert (top_and_bottom_rows(jpeg), about["bottom_up"]) == ([0, 31], False)


def test_a_file_is_the_same_way_up_as_its_live_image(tmp_path):
    fits.writeto(tmp_path / "a.fits", ROWS)
    cv2.imwrite(str(tmp_path / "a.png"), ROWS)
    top, bottom = top_and_bottom_rows(file_picture(tmp_path / "a.fits", 64))
    assert top > bottom
    assert top_and_bottom_rows(file_picture(tmp_path / "a.png", 64)) == [0, 31]


def test_a_raw_file_is_not_pictured():
    with pytest.raises(CommandError, match="can be shown as pictures"):
        check_pictured("/data/a.raw")
