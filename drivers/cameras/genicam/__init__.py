"""GigE Vision and USB3 Vision cameras, through Aravis. It has met only simulated cameras."""

from pixelyard.drivers.cameras.genicam.camera import GenicamCamera
from pixelyard.drivers.cameras.genicam.checks import FEATURE_NAMES, check_config

__all__ = ["FEATURE_NAMES", "GenicamCamera", "check_config"]
