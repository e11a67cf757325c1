"""pixelyard runs scientific imagers unattended and loses no frame silently."""

__version__ = "0.3.0"
__all__ = ["PixelyardError", "measure", "open_calibration", "open_raw", "open_stack"]

from pixelyard.protocol.errors import PixelyardError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from pixelyard.drivers.array.stars import measure
    from pixelyard.drivers.formats.argus.readers import open_raw, open_stack
    from pixelyard.drivers.formats.geometry.calibration_files import open_calibration
else:

    def __getattr__(name: str) -> object:
        """The readers load NumPy, which the light commands must not pay for."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if name == "measure":
            from pixelyard.drivers.array import stars

            return stars.measure
        if name == "open_calibration":
            from pixelyard.drivers.formats.geometry import calibration_files

            return calibration_files.open_calibration
        from pixelyard.drivers.formats.argus import readers

        return getattr(readers, name)
