"""A station's files, read without a disk."""

from pixelyard.protocol.camera.station import camera_table
from pixelyard.protocol.camera.station_parameters import Station
from pixelyard.protocol.config_text import config_from_table


def station_camera(module, parameters="", data="", files=None, **station):
    """Camera 1's configuration, and the warnings. `parameters` are separated by semicolons."""
    cam = f"cameranumber: 1;cameramodule: {module};{parameters}".replace(";", "\n")
    texts = {"cam": cam, "cameraMapping": "1 42", "cameraData": data} | (files or {})
    warnings = []
    table = camera_table(Station(texts.get, warnings.append, **station), [], ["cam"])
    return config_from_table({"name": "a", "camera": [table]}, "", "cam").camera[0], warnings
