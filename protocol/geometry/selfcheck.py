"""The configuration of a station's check of its own cameras."""

from typing import Annotated

from msgspec import Meta

from pixelyard.protocol.config.value_types import Table

REVIEW = "review"  # the actor that checks and exports, and its jobs' `instrument`


class SelfCheckConfig(Table, frozen=True):
    """The `[selfcheck]` table. The site file gives each camera's reference."""

    threshold_px: Annotated[float, Meta(ge=0.5, le=1000)] = 4.0
    rounds: Annotated[int, Meta(ge=2, le=1000)] = 3  # in a row, for an alarm to begin or end
