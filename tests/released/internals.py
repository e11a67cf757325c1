"""The only imports here from beyond the public surface. Mend them when a module moves."""

import importlib
import pkgutil

import pixelyard.protocol
from pixelyard.protocol.codec import Message, decode, encode
from pixelyard.protocol.commands import FAMILIES, OBJECTS
from pixelyard.protocol.config import Config
from pixelyard.protocol.grammar import REQUIRED

__all__ = ["FAMILIES", "OBJECTS", "REQUIRED", "Config", "decode", "encode", "message_types"]


def message_types():
    """Every message by its name on the wire. `decode` knows them all once this has run."""
    for module in pkgutil.walk_packages(pixelyard.protocol.__path__, "pixelyard.protocol."):
        importlib.import_module(module.name)
    return {kind.wire_name: kind for kind in Message.__subclasses__()}
