import numpy as np

from pixelyard.actors.gateways.epics import images
from pixelyard.actors.gateways.epics.images import Image, description, image_of, plugin_values


def test_colour_has_its_samples_on_the_fastest_axis():
    pixels = np.arange(24, dtype=np.uint8).reshape(2, 4, 3)
    values = plugin_values(Image(pixels, 0.0))
    assert (values["ColorMode_RBV"], values["Dimensions_RBV"]) == ("RGB1", [3, 4, 2])
    assert (values["ArraySizeX_RBV"], values["ArraySizeY_RBV"]) == (4, 2)
    assert list(values["ArrayData"]) == list(range(24))


def test_a_mosaic_is_kept_and_only_the_plugin_gives_it_a_depth():
    image = image_of(np.zeros((2, 4), ">u2"), {"bayer": "GRBG"}, 0.0)
    values = plugin_values(image)
    assert (values["ColorMode_RBV"], values["BayerPattern_RBV"]) == ("Bayer", "GRBG")
    assert (values["DataType_RBV"], values["Dimensions_RBV"]) == ("UInt16", [4, 2, 1])
    assert description(image)["NDimensions_RBV"] == 2


def test_the_sizes_are_those_of_what_fits(monkeypatch):
    monkeypatch.setattr(images, "MAX_IMAGE_VALUES", 10)
    values = plugin_values(Image(np.ones((3, 4, 3), np.uint8), 0.0))
    assert (values["ColorMode_RBV"], values["Dimensions_RBV"]) == ("Mono", [4, 2, 1])
    assert len(values["ArrayData"]) == 8
