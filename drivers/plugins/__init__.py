"""All that a plug-in needs to import. docs/guides/plugins.md shows how to write one."""

from pixelyard.drivers.cameras.interface import NO_SEQUENCE, Camera, Capture
from pixelyard.drivers.controllers.interface import (
    Controller,
    ControllerSetup,
    Read,
    ReadFormat,
    SelfTimedController,
    Status,
)
from pixelyard.drivers.modules.interface import Module, ModuleSetup
from pixelyard.drivers.telemetry.interface import Telemetry, TelemetrySetup
from pixelyard.protocol.array.controller_options import Option
from pixelyard.protocol.array.pattern import Pattern
from pixelyard.protocol.camera.description import Description, Feature
from pixelyard.protocol.errors import CommandError, ConfigError, DeviceError
from pixelyard.protocol.wire.messages import Stamp

__all__ = [
    "NO_SEQUENCE",
    "Camera",
    "Capture",
    "CommandError",
    "ConfigError",
    "Controller",
    "ControllerSetup",
    "Description",
    "DeviceError",
    "Feature",
    "Module",
    "ModuleSetup",
    "Option",
    "Pattern",
    "Read",
    "ReadFormat",
    "SelfTimedController",
    "Stamp",
    "Status",
    "Telemetry",
    "TelemetrySetup",
]
