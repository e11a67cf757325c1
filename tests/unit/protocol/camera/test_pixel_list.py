import pytest

from pixelyard.protocol.camera.pixel_list import padded, parse_pixel_list
from pixelyard.protocol.errors import FormatError


@pytest.mark.parametrize(
    "text",
    [
        "512,7\n3,4",
        "512;7;\n3;4;",
        "512,5;7,1\n3;4",
        'cBathy array 2015\n"U","V"\n512\t7\n3\t4',
        "V U\npx px\n7 512\n4 3",
        "name,U,V\na,512,7\nb,3,4",
        "Transect 5\nU and V of site 2\n512 7\n3 4",
        "% from MATLAB\n   5.1200000e+02   7.0000000e+00\n   3.9e+00   4.0e+00",
    ],
)
def test_pixel_list_forms(text):
    assert parse_pixel_list(text, "f") == [(512, 7), (3, 4)]


@pytest.mark.parametrize(
    "line", ["1,5,2,5", "1 2 3", "5l2 7", "nan 3", "1", "N/A,3", "#DIV/0!,3", "a 1 2", "1.200;2,5"]
)
def test_an_ambiguous_pixel_names_its_line(line):
    for before in ("\n", "1 1\n"):
        with pytest.raises(FormatError, match=r"^f:2: "):
            parse_pixel_list(f"{before}{line}\n4 4", "f")


def test_a_count_takes_the_first_pixels_and_a_short_list_is_padded_with_its_last():
    assert parse_pixel_list("1 2\n-1e30 4.9\nrubbish", "f", 2) == [(1, 2), (-(10**9), 4)]
    assert padded(parse_pixel_list("1 2\n\n3 4\n\n", "f", 4), 4) == [(1, 2), *[(3, 4)] * 3]
    with pytest.raises(FormatError, match="holds 0 pixels, and 2 are needed"):
        parse_pixel_list("\n\n", "f", 2)


def test_there_may_be_ten_titles():
    assert parse_pixel_list("a title\n" * 10 + "1 2", "f") == [(1, 2)]
    with pytest.raises(FormatError, match="f:11: "):
        parse_pixel_list("a title\n" * 11 + "1 2", "f")
