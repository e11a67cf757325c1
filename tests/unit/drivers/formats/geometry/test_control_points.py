import numpy as np
import pytest
from scipy.io import savemat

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
        ("x (rods),y,z,u,v\n1,2,3,4,5", "p.csv:1: 'rods' is not a unit"),
        ("lon,lat,z,u,v\n1,2,3,4,5", "p.csv:1: .*project them"),
        ("-75.751,36.182,3,4,5\n-75.752,36.183,3,6,7", "p.csv:1: .*longitude and latitude"),
        pytest.param("1,2,3,4,5\n" * 1001, "limit of 1000", id="many"),
    ],
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(FormatError, match=message):
        read_control_points(tmp_path / "p.csv")


@pytest.mark.parametrize(
    ("text", "metres"),
    [
        ("Point,Easting (ft),Northing (ft),Elevation (ft),u,v\nP,1000,2000,10,4,5", 0.3048),
        ("x,y,z,u,v\nftUS,ftUS,ftUS,px,px\n1000,2000,10,4,5", 1200 / 3937),
        ("Coordinates in feet\nx_ft y_ft z u v\n1000 2000 10 4 5", 0.3048),
        ("# units: mm\n1000,2000,10,4,5", 0.001),
        ("x (m);y (m);z (m NAVD88);u;v\n1 000,0;2\N{NO-BREAK SPACE}000;10;4;5", 1),
        ('x (m),y,z,u,v\n"1,000.0","2,000",10.0,4,5', 1),
    ],
)
def test_a_stated_unit_is_converted_and_that_is_said(tmp_path, text, metres):
    (tmp_path / "p.csv").write_text(text)
    points = read_control_points(tmp_path / "p.csv")
    assert points.xyz[0].tolist() == pytest.approx([1000 * metres, 2000 * metres, 10 * metres])
    assert (points.uv.tolist(), bool(points.notes)) == ([[4, 5]], metres != 1)


def test_a_survey_and_its_picked_pixels_are_joined_by_number(tmp_path):
    (tmp_path / "survey.txt").write_text("1.000000,10,20,1\n2.000000,30,40,2\n3.000000,50,70,3")
    picked = np.array([(3, [5.5, 6]), (1, [7, 8])], [("num", "O"), ("UVd", "O")])
    savemat(tmp_path / "picked.mat", {"gcp": picked})
    for names in (["survey.txt", "picked.mat"], ["picked.mat", "survey.txt"]):
        points = read_control_points(*(tmp_path / name for name in names))
        assert (points.names, points.xyz[:, 2].tolist()) == (["3", "1"], [3, 1])
        assert points.uv.tolist() == [[5.5, 6], [7, 8]]
        assert points.notes[-1] == "left out, as they were not picked: 2"
    with pytest.raises(FormatError, match="point 3: no x or y or z"):
        read_control_points(tmp_path / "picked.mat")
