"""The only imports here from beyond the public surface. Mend them when a module moves."""

import importlib
import pkgutil

import pixelyard.protocol
from pixelyard.actors.gateways.epics import area_names
from pixelyard.drivers.array.dhs import DhsStore, identified
from pixelyard.drivers.formats.fits.fits_write import Hdu
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.commands.grammar import REQUIRED
from pixelyard.protocol.commands.table import FAMILIES, OBJECTS
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.geometry.site import SiteConfig
from pixelyard.protocol.wire.codec import Message, decode, encode

__all__ = [
    "FAMILIES",
    "OBJECTS",
    "REQUIRED",
    "Config",
    "SiteConfig",
    "add_to_dhs",
    "area_detector_variables",
    "decode",
    "encode",
    "message_types",
]


def add_to_dhs(directory, sequence, array, pixels, header):
    """Store an image that was started as `header` says, and return the path of its dataset."""
    keys = ("DATE-OBS", "UTEND", "ELAPSED", "STARTID")
    times = [Card(key, header[key]) for key in keys if key in header]
    return DhsStore(directory).add(sequence, array, identified([Hdu(pixels, times)], "late"))


def area_detector_variables():
    """The names that follow an instrument's prefix. Channel Access cannot list them."""
    readings = [part + name for part, names in area_names.READ_ONLY.items() for name in names]
    settings = [part + name for part, names in area_names.SETTINGS.items() for name in names]
    return sorted(["cam1:Acquire", *readings, *settings, *(f"{name}_RBV" for name in settings)])


def message_types():
    """Every message by its name on the wire. `decode` knows them all once this has run."""
    for module in pkgutil.walk_packages(pixelyard.protocol.__path__, "pixelyard.protocol."):
        importlib.import_module(module.name)
    return {kind.wire_name: kind for kind in Message.__subclasses__()}
