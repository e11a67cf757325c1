"""Where a plan view's files go, and what they are called."""

from dataclasses import dataclass
from pathlib import Path

from pixelyard.imaging.camera.product_kinds import PRODUCT_KINDS
from pixelyard.protocol.camera.names import ALL_CAMERAS, argus_name
from pixelyard.protocol.config.folders import folder_for
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.geometry.planview import Round


def collection_start_s(kind: str, time_s: float) -> float:
    """Return when the collection began whose product of this kind is named for `time_s`."""
    if kind in PRODUCT_KINDS:
        return time_s - PRODUCT_KINDS[kind].epoch_offset_s
    return time_s


@dataclass(frozen=True)
class PlanViewPlace:
    """A directory for plan views. `folders` and `long_names` are as for a camera's files."""

    directory: Path
    station: str = ""
    folders: str = ""
    long_names: bool = False

    def paths(self, round: Round, grid: str) -> tuple[Path, Path]:
        """Return the paths of a round's picture and of its GeoTIFF."""
        directory, stem, station = self.directory, round.stem, round.station or self.station
        if round.time_s is not None:
            start_s = collection_start_s(round.kind, round.time_s)
            directory /= folder_for(self.folders, start_s, station, ALL_CAMERAS)
            if self.long_names and round.kind:
                stem = argus_name(int(round.time_s), ALL_CAMERAS, round.kind, station)
        return directory / f"{stem}.plan.{grid}.png", directory / f"{stem}.plan.{grid}.tif"


def place_at_station(config: Config, round: Round, due_s: float) -> PlanViewPlace:
    """Return the place of a station's plan view, which is laid out as its first image is."""
    assert config.planview
    number = min(round.images)
    camera = next(camera for camera in config.camera if camera.number == number)
    directory, folders = Path(round.images[number]).parent, ""
    for repeat in camera.collect:
        top = Path(config.data_dir, repeat.directory)
        dated = top / folder_for(repeat.folders, due_s, camera.site, number)
        if repeat.kind == "products" and dated.resolve() == directory.resolve():
            directory, folders = top, repeat.folders
            break
    if config.planview.directory:
        directory = Path(config.data_dir, config.planview.directory)
    return PlanViewPlace(directory, camera.site, folders, camera.long_names)
