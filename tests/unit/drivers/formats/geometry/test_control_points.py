import pytest

from pixelyard.drivers.formats.geometry.control_points import read_control_points
from pixelyard.protocol.errors import FormatError


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("1.5 2  3 4 5", "1"),
        ("post,1.5,2,3,4,5", "post"),
        ("Survey\n\nU;V;Point;Easting (m);Northing (m);Z\n4;5;post;1,5;2;3\n;;;;;\n", "post"),
    ],
)
def test_forms(tmp_path, text, name):
    (tmp_path / "p.csv").write_text(text)
    points = read_control_points(tmp_path / "p.csv")
    assert (points.xyz.tolist(), points.uv.tolist()) == ([[1.5, 2, 3]], [[4, 5]])
    assert points.names == [name]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no control points"),
        ("x,y,u,v\n1,2,3,4", "p.csv:1: .*no column z"),
        ("x,y,z,u,v\n#REF!,2,3,4,5", "p.csv:2: x is"),
        ("a,1,2,3,4,5\nb,2,1,1,6,7\nTotal,3,3,4,10,12", "p.csv:3: this row is the total"),
        ("1,2,3,4,5,6", "p.csv:1: add a header"),
        ("x,y,z,u,v\n1,2,,4,5", "p.csv:2: z is ''"),
        ("x,y,z,u,v\n1,5,2,3,4,5", "p.csv:2: has 6 values"),
        ("1,2,3,4,5\n1,2,3,6,7", "p.csv:2: the same"),
        pytest.param("1,2,3,4,5\n" * 1001, "limit of 1000", id="many"),
    ],
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(FormatError, match=message):
        read_control_points(tmp_path / "p.csv")
