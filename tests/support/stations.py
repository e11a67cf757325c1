"""A station's files, read without a disk."""

from pixelyard.protocol.config.parsing import config_from_table
from pixelyard.protocol.station.camera_table import camera_table
from pixelyard.protocol.station.parameters import Station


def station_camera(module, parameters="", data="", files=None, **station):
    """Camera 1's configuration, and the warnings. `parameters` are separated by semicolons."""
    cam = f"cameranumber: 1;cameramodule: {module};{parameters}".replace(";", "\n")
    texts = {"cam": cam, "cameraMapping": "1 42", "cameraData": data} | (files or {})
    warnings = []
    table = camera_table(Station(texts.get, warnings.append, **station), [], ["cam"])
    return config_from_table({"name": "a", "camera": [table]}, "", "cam").camera[0], warnings
