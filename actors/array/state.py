"""Everything about an array that users set, and that it gets back after a restart."""

from msgspec import Struct, field

from pixelyard.imaging.array.readout import FULL_FRAME, image_shape
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.headers import state_cards
from pixelyard.protocol.array.settings import Settings
from pixelyard.protocol.fits_keys import Card


class OutletState(Struct):
    target: str = ""
    convert: do.Conversion = "FP"
    items: list[Card] = []
    map: bytes = b""


class ArrayState(Struct):
    settings: Settings
    cadence_us: int
    duration_ns: int
    pattern: bytes = FULL_FRAME
    mask: do.SetMask = do.SetMask(0, 0)
    volts: dict[str, float] = {}
    outlets: dict[str, OutletState] = field(
        default_factory=lambda: {kind: OutletState() for kind in do.DESTINATIONS}
    )

    def use_cards(self, kind: str) -> do.UseCards:
        state = state_cards(
            self.settings, self.volts, self.cadence_us, self.duration_ns, image_shape(self.pattern)
        )
        return do.UseCards(state, self.outlets[kind].items)

    def scripts(self) -> dict[str, list[do.Step]]:
        """Steps that bring every stage into this state."""
        pattern = do.UsePattern(self.pattern)
        volts = [do.SetDac(name, value) for name, value in self.volts.items()]
        resets = do.Reset(self.cadence_us, self.duration_ns)
        scripts: dict[str, list[do.Step]] = {
            "clocker": [pattern, self.mask, *volts, resets],
            "router": [pattern],
        }
        for kind, outlet in self.outlets.items():
            convert, own_map = do.Convert(outlet.convert), do.UseMap(outlet.map)
            scripts[kind] = [pattern, own_map, convert, self.use_cards(kind)]
        return scripts
