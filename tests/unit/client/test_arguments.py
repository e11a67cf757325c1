import numpy as np
import pytest

from pixelyard.client.arguments import packed_pixels, word
from pixelyard.protocol.camera.messages import MAX_STACK_PIXELS
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.queue_wire import MAX_COMMAND_BYTES
from pixelyard.protocol.wire.remote import pixlist_commands


def test_arrays_are_written_as_lists_are():
    assert (
        word(np.array([[0, 1], [2, 3]])) == word([np.arange(2), (2, np.int8(3))]) == "{0 1} {2 3}"
    )
    assert word([np.array(0.5), np.float32(0.25), None]) == "0.5 0.25 none"


@pytest.mark.parametrize(
    "pixels", [[(1, 2), (3, 4)], np.array([[1, 3], [2, 4]], ">i8").T, np.array([[1.5, 2], [3, 4]])]
)
def test_pixels_reach_the_camera_in_order(pixels):
    commands = pixlist_commands("camera7 add a.ras", packed_pixels(pixels))
    assert list(commands) == ["camera7 pixlist 1 2 3 4", "camera7 pixlist"]


def test_the_longest_numbers_fit_in_commands():
    commands = list(pixlist_commands("camera255 add", packed_pixels(np.full((12_345, 2), 65535))))
    assert max(map(len, commands)) <= MAX_COMMAND_BYTES
    assert sum(command.count("65535") for command in commands) == 2 * 12_345


@pytest.mark.parametrize(
    ("pixels", "cause"),
    [
        ([], "is empty"),
        (np.empty((0, 2)), "is empty"),
        ([1, 2], "shape"),
        (np.ones((2, 3)), "shape"),
        ([(1, 2), (3,)], "pairs of numbers"),
        ([(1, 65536)], "65536 is outside"),
        ([(-1, 1)], "-1 is outside"),
        ([(1, np.nan)], "nan is outside"),
        (np.broadcast_to(1.0, (MAX_STACK_PIXELS + 1, 2)), "limit"),
    ],
)
def test_a_bad_pixel_list_is_refused(pixels, cause):
    with pytest.raises(CommandError, match=cause):
        packed_pixels(pixels)
