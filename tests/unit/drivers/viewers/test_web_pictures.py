import secrets

import cv2
import numpy as np
import pytest
from astropy.io import fits

from pixelyard.drivers.formats.fits.fits_write import Hdu, write_fits
from pixelyard.drivers.ipc.live import LiveWriter
from pixelyard.drivers.viewers.live_images import MAX_VIEWERS, LiveImages, Viewport
from pixelyard.drivers.viewers.web_pictures import check_pictured, file_picture
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.camera.description import NOT_BAYER
from pixelyard.protocol.errors import CommandError

ROWS = np.repeat(np.arange(1, 33, dtype=np.uint8)[:, None] * 7, 64, axis=1)
CAMERA = {"camera": 1, "model": "m", "format": "mono8", "bayer": NOT_BAYER, "interval_s": 1.0}
CAMERA |= {"time_source": "", "sequence": 1, "time_s": 0.0, "shutter_s": 0.0, "gain_db": 0.0}


@pytest.fixture
def stream():
    name = f"t{secrets.token_hex(5)}"
    writer = LiveWriter(name, "any", ROWS.nbytes)
    yield writer, LiveImages(name, ["any"])
    writer.close()


@pytest.fixture
def view_of(stream):
    writer, images = stream

    def view_of(info):
        writer.publish(ROWS, info)
        return images.find("any", Viewport())

    return view_of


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


def test_a_viewer_keeps_its_image_until_too_many_others_have_come(stream):
    writer, images = stream
    writer.publish(ROWS, {})
    own = Viewport(viewer="own", tag=images.paint("any", Viewport(viewer="own"))[1]["tag"])
    for number in range(MAX_VIEWERS):
        assert images.find("any", own).value(0, 0) == "x 0, y 0: 7"
        writer.publish(ROWS + 1, {})
        assert images.paint("any", Viewport(viewer=str(number)))[1]["tag"] > own.tag
    with pytest.raises(CommandError, match="no longer has"):
        images.find("any", own)


def test_a_header_is_as_astropy_reads_it_from_the_file(view_of, tmp_path):
    given = {"OBJECT": "η Carinae", "OBSERVER": "Zoë", "TITLE": "plain"}
    write_fits(tmp_path / "a.fits", [Hdu(ROWS, [Card(*item) for item in given.items()])])
    view, held = view_of({"header": given}), fits.getheader(tmp_path / "a.fits")
    assert view.header() == [(key, held[key]) for key in given]
    assert view.paint(Viewport())[1]["changed"] == ["OBJECT", "OBSERVER"]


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
