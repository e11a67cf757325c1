"""Placing a pixel instrument for each turn of a series, while the site's files change."""

from pathlib import Path

import numpy as np
from msgspec.structs import replace

from pixelyard.actors.camera.placement.pixel_instruments import (
    calibration_of,
    place,
    place_at_level,
)
from pixelyard.drivers.formats.geometry.site_file import Site, load_site
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Placement
from pixelyard.protocol.errors import PixelyardError, explain


class TurnPlacer:
    """Places pixel instruments from the site file, or else from the last site that served.

    It keeps one such site for each pixel instrument. It reads files, so a lane runs it.
    Whatever it falls back on is in the placement's `note`. Its pixels count from the sensor's
    corner, since the window may change before the turn begins.
    """

    def __init__(self, site_file: Path) -> None:
        self._site_file = site_file
        self._last_good: dict[str, Site] = {}

    def place(
        self, name: str, camera: int, time_s: float, description: Description | None
    ) -> tuple[bytes, Placement]:
        try:
            site = load_site(self._site_file)
            placed = _place(site, name, camera, time_s, description)
        except (OSError, PixelyardError) as error:
            if name not in self._last_good:
                raise
            pixels, placement = _place(self._last_good[name], name, camera, time_s, description)
            return pixels, noted(placement, f"the last good site file is used: {explain(error)}")
        self._last_good[name] = site
        return placed


def noted(placement: Placement, note: str) -> Placement:
    """Return the placement with `note` put before any note that it has."""
    return replace(placement, note="; ".join(filter(None, [note, placement.note])))


def _place(
    site: Site, name: str, camera: int, time_s: float, description: Description | None
) -> tuple[bytes, Placement]:
    if description:
        calibration_of(site, camera).check_frame(*description.full_size, f"camera {camera}'s frame")
    water = site.water_level
    if site.pixel_instrument(name).z is None and water.times_s is not None:
        try:
            water.at(time_s)
        except (OSError, PixelyardError) as error:
            nearest = np.abs(water.times_s - time_s).argmin()
            level_m, age_s = float(water.levels_m[nearest]), abs(water.times_s[nearest] - time_s)
            pixels, placement = place_at_level(site, name, camera, level_m, None, time_s)
            note = f"the nearest level is used, {level_m:g} m, {age_s:.0f} s away: {explain(error)}"
            return pixels, noted(placement, note)
    return place(site, name, camera, time_s, None)
