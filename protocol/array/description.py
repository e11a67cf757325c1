"""What an opened controller says about itself and its array."""

from dataclasses import dataclass, field
from typing import Literal

from pixelyard.protocol.array.controller_options import Option
from pixelyard.protocol.array.detector import Detector
from pixelyard.protocol.config.system import Dac

Unit = Literal["ADU", "electron"]


@dataclass(frozen=True)
class ArrayDescription:
    """An opened controller and its array.

    It is fixed from the controller's opening to its closing, so every actor may read it.
    """

    detector: Detector
    full_read_us: int
    dtype: str = "<u2"  # of a scan's pixels
    unit: Unit = "ADU"
    simulated: bool = False
    subarrays_save_time: bool = True
    takes_patterns: bool = False  # MKIR's, through CLOCK DSCP
    has_trigger: bool = False
    has_simulated_inputs: bool = False
    frame_interval_s: float = 0.0  # a camera's; an array is read when it is asked
    default_dacs: dict[str, Dac] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    is_self_timed: bool = False  # it takes whole patterns, and no single resets or scans
    delivers_whole_ramps: bool = False
    reads_voltages: bool = False
    options: tuple[Option, ...] = ()  # its own, for `configure`

    def read_us(self, pixels: int) -> int:
        """Return how long a scan of this many pixels takes."""
        if not self.subarrays_save_time:
            return self.full_read_us
        return max(round(self.full_read_us * pixels / self.detector.pixels), 1)

    def read_period_us(self, pixels: int) -> int:
        """Return the time from the start of one such scan to the earliest start of the next."""
        return round(self.frame_interval_s * 1e6) or self.read_us(pixels)
