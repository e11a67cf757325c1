"""Everything about an array that users set, and that it gets back after a restart."""

from msgspec import Struct, field, structs

from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.detector import Detector, ScanArea
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.headers import state_cards
from pixelyard.protocol.array.settings import Settings


class OutletState(Struct):
    """What low-level commands have set on one destination."""

    target: str = ""
    convert: do.Conversion = "FP"
    items: list[Card] = []
    map: bytes = b""


class ArrayState(Struct):
    """`cadence_us` and `duration_ns` are those of resets, and `mask` the trigger's."""

    settings: Settings
    cadence_us: int
    duration_ns: int
    area: ScanArea
    mask: do.SetMask = do.SetMask(0, 0)
    volts: dict[str, float] = {}
    outlets: dict[str, OutletState] = field(
        default_factory=lambda: {kind: OutletState() for kind in do.DESTINATIONS}
    )

    def adopt(self, detector: Detector) -> None:
        """A controller that comes back with another detector starts from its full frame."""
        if detector != self.area.detector:
            self.area = ScanArea(detector)
            self.settings = structs.replace(self.settings, subarray=[])
            for outlet in self.outlets.values():
                outlet.map = b""

    def use_cards(self, kind: str) -> do.UseCards:
        state = state_cards(
            self.settings, self.volts, self.cadence_us, self.duration_ns, self.area.detector.shape
        )
        return do.UseCards(state, self.outlets[kind].items)

    def router_map(self) -> do.UseMap:
        """Where the router takes each pixel to be: as the first destination with a map says."""
        maps = [outlet.map for outlet in self.outlets.values() if outlet.map]
        return do.UseMap(maps[0] if maps else b"")

    def scripts(self) -> dict[str, list[do.Step]]:
        """Steps that bring every stage into this state."""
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
