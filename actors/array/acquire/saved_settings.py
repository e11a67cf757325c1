"""Which of an array's settings outlast a restart, and under which configurations."""

from collections.abc import Callable

from msgspec.structs import asdict, replace

from pixelyard.actors.array.acquire.state import ArrayState
from pixelyard.actors.core.saved_settings import Report, SavedSettings
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.protocol.config.system import ArrayConfig, Config


class SavedArraySettings(SavedSettings[ArrayState]):
    """Keeps an array's whole state. Voltages must not reach other hardware, or pass new limits."""

    def __init__(
        self,
        config: Config,
        array: ArrayConfig,
        report: Report,
        make_lane: Callable[[object], Lane] = Lane,
    ) -> None:
        # Stored files have a digest of exactly these, in this order.
        dacs = {
            name: {key: value for key, value in asdict(dac).items() if value is not None}
            for name, dac in array.dac.items()
        }
        hardware = (array.driver, array.source, array.clocker, dacs, config.engineering)
        resets = (array.background_reset_ms, array.reset_ns)
        super().__init__(
            config, array, [hardware, resets, *filter(None, [array.archon])], report, make_lane
        )

    def _lasting_part(self, settings: ArrayState) -> ArrayState:
        """Return the state without the targets that a script had open."""
        outlets = {kind: replace(outlet, target="") for kind, outlet in settings.outlets.items()}
        return replace(settings, outlets=outlets)

    def _suit_hardware(self, saved: ArrayState, first: ArrayState) -> bool:
        return saved.area.detector == first.area.detector
