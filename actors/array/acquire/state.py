"""Everything about an array that users set, and that it gets back after a restart."""

from msgspec import Struct, field, structs

from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.detector import Detector, ScanArea
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.headers import state_cards
from pixelyard.protocol.array.settings import Settings


class OutletState(Struct):
    """What low-level commands have set on one destination."""

    target: str = ""  # as given to OPEN, or empty while closed
    convert: do.Conversion = "FP"  # the pixel type to deliver
    items: list[Card] = []  # the user's header items
    map: bytes = b""  # the user's readout map as int32 indices, or empty for the default


class ArrayState(Struct):
    """An array's settings, as they are saved and kept for the next Acquire."""

    settings: Settings  # the options of `configure`
    cadence_us: int  # between background resets
    duration_ns: int  # of each reset
    area: ScanArea  # the pixels that a scan reads
    mask: do.SetMask = do.SetMask(0, 0)  # the trigger's masks
    volts: dict[str, float] = {}  # the voltages that have been set, by name
    # By destination.
    outlets: dict[str, OutletState] = field(
        default_factory=lambda: {kind: OutletState() for kind in do.DESTINATIONS}
    )

    def adopt(self, detector: Detector) -> None:
        """Go back to the full frame and default maps, if the detector is now another."""
        if detector != self.area.detector:
            self.area = ScanArea(detector)
            self.settings = structs.replace(self.settings, subarray=[])
            for outlet in self.outlets.values():
                outlet.map = b""

    def use_cards(self, kind: str) -> do.UseCards:
        """Return the step that gives a destination its header items."""
        state = state_cards(
            self.settings, self.volts, self.cadence_us, self.duration_ns, self.area.detector.shape
        )
        return do.UseCards(state, self.outlets[kind].items)

    def router_map(self) -> do.UseMap:
        """Return the step that gives the router the map of the first destination that has one."""
        maps = [outlet.map for outlet in self.outlets.values() if outlet.map]
        return do.UseMap(maps[0] if maps else b"")

    def scripts(self) -> dict[str, list[do.Step]]:
        """Return the steps that bring each stage into this state."""
        area = do.UseArea(self.area)
        volts = [do.SetDac(name, value) for name, value in self.volts.items()]
        resets = do.Reset(self.cadence_us, self.duration_ns)
        scripts: dict[str, list[do.Step]] = {
            "clocker": [area, self.mask, *volts, resets],
            "router": [area, self.router_map()],
        }
        for kind, outlet in self.outlets.items():
            convert, own_map = do.Convert(outlet.convert), do.UseMap(outlet.map)
            scripts[kind] = [area, own_map, convert, self.use_cards(kind)]
        return scripts
