"""Instruments become pixels, and stacks keep the coordinates."""

import gzip

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from pixelyard import open_stack
from pixelyard.actors.camera.placement.pixel_instruments import place
from pixelyard.drivers.formats.geometry.site_file import load_site
from pixelyard.drivers.sinks.preflight import clipped_to
from pixelyard.imaging.geometry.placements import local_points
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.errors import PixelyardError
from support import toy_site

TIMES_S = 1.7e9 + np.arange(3)
WINDOW = Description("toy", 100, 80, "mono8", left=120, top=60, full_width=320, full_height=240)
PLAIN = Collection("id", "stack", "a.ras", "/a.ras", 3, 0, 0.0, 1, "site", "v")


@pytest.fixture
def site(tmp_path):
    return load_site(toy_site.write_site(tmp_path))


def pairs(pixels):
    return np.frombuffer(pixels, "<u2").reshape(-1, 2).astype(int)


def test_each_point_in_view_gets_its_nearest_pixel(site):
    pixels, placement = place(site, "Bathy", 1, 0, None)
    xyz = local_points(placement)
    assert 0 < len(xyz) < 31 * 31
    assert set(xyz[:, 2]) == {0.5}
    assert np.array_equal(pairs(pixels), np.rint(toy_site.project(1, xyz)))


def test_a_window_keeps_the_points_inside_it(site):
    whole, everywhere = place(site, "bathy", 1, 0, None)
    pixels, placement = place(site, "bathy", 1, 0, WINDOW)
    u, v = pairs(whole).T
    is_inside = (u > 120) & (u <= 220) & (v > 60) & (v <= 140)
    assert np.array_equal(pairs(pixels), pairs(whole)[is_inside] - (120, 60))
    assert np.array_equal(local_points(placement), local_points(everywhere)[is_inside])
    for given in ((whole, everywhere), (pixels, placement)):
        fitted, moved = clipped_to(replace(PLAIN, pixels=given[0], placement=given[1]), WINDOW)
        assert (fitted.pixels, fitted.placement, moved) == (pixels, placement, 0)


def test_a_frame_of_another_size_gets_no_coordinates(site):
    pixels, placement = place(site, "bathy", 1, 0, None)
    larger = Description("toy", 640, 480, "mono8")
    fitted, _ = clipped_to(replace(PLAIN, pixels=pixels, placement=placement), larger)
    assert (fitted.pixels, fitted.placement) == (pixels, None)
    with pytest.raises(PixelyardError, match=r"640x480.*320x240"):
        place(site, "bathy", 1, 0, larger)


@pytest.mark.parametrize(
    ("name", "camera", "words"),
    [("bathy", 3, "sees no point"), ("bathy", 4, "no camera 4"), ("bathi", 1, "bathy")],
)
def test_what_cannot_be_placed_is_refused(site, name, camera, words):
    with pytest.raises(PixelyardError, match=words):
        place(site, name, camera, 0, None)


def test_a_collection_survives_the_journal_with_or_without_a_placement(site):
    placed = replace(PLAIN, placement=place(site, "runup", 1, 0, None)[1])
    assert msgspec.json.decode(msgspec.json.encode(placed), type=Collection) == placed
    older = msgspec.to_builtins(PLAIN)
    del older["placement"]
    assert msgspec.convert(older, Collection) == PLAIN


@pytest.mark.parametrize("suffix", [".ras", ".nc"])
@pytest.mark.parametrize("gzipped", [0, 1, 2])
def test_a_stack_opens_with_its_coordinates(site, tmp_path, suffix, gzipped):
    pixels, placement = place(site, "runup", 1, 0, None)
    placement = replace(placement, note="a note")
    files = toy_site.write_stack(tmp_path / f"a{suffix}", 1, TIMES_S, pixels, placement)
    for at, file in enumerate(files[:gzipped]):
        files[at] = file.with_name(f"{file.name}.gz")
        files[at].write_bytes(gzip.compress(file.read_bytes()))
        file.unlink()
    stack = open_stack(files[0])
    padding = [90] if suffix == ".ras" else []
    assert stack.xyz.tolist() == [[x, 0, 2] for x in [50, 60, 70, 80, 90, *padding]]
    assert stack.data.shape[1] == len(stack.xyz)
    np.testing.assert_allclose(stack.world_xyz, toy_site.to_world(stack.xyz), rtol=0, atol=1e-6)
    assert replace(stack.placement, xy=placement.xy) == placement


def test_coordinates_change_no_byte_of_a_ras(site, tmp_path):
    pixels, placement = place(site, "runup", 1, 0, None)
    placed, _ = toy_site.write_stack(tmp_path / "a.ras", 1, TIMES_S, pixels, placement)
    (plain,) = toy_site.write_stack(tmp_path / "b.ras", 1, TIMES_S, pixels)
    assert placed.read_bytes() == plain.read_bytes()
    assert open_stack(plain).xyz is None


@pytest.mark.parametrize(
    ("old", "new"), [('"version":1', '"version":2'), ('"u":[', '"u":[1'), ("50.0,", ""), ("}", "")]
)
def test_coordinates_that_are_not_the_stacks_are_refused(site, tmp_path, old, new):
    placed = place(site, "runup", 1, 0, None)
    stack, beside = toy_site.write_stack(tmp_path / "a.ras", 1, TIMES_S, *placed)
    beside.write_text(beside.read_text().replace(old, new))
    with pytest.raises(PixelyardError, match=r"a\.ras\.xyz\.json"):
        open_stack(stack)
