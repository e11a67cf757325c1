"""The Python API. docs/reference/python.md has examples."""

from pixelyard.client.instruments import Array, Camera, Collection, Exposure, LiveFrame
from pixelyard.client.session import Event, Session, connect
from pixelyard.protocol.errors import CommandError, NoAnswerError

__all__ = [
    "Array",
    "Camera",
    "Collection",
    "CommandError",
    "Event",
    "Exposure",
    "LiveFrame",
    "NoAnswerError",
    "Session",
    "connect",
]
