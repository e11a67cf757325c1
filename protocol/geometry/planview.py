"""Plan views: their configuration, their names, and what is said about one."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from posixpath import abspath, basename
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct

from pixelyard.protocol.camera.names import ALL_CAMERAS, argus_name
from pixelyard.protocol.config.value_types import Label, Number, Table, Text
from pixelyard.protocol.jobs.causes import Cause
from pixelyard.protocol.wire.codec import Message

PLANVIEW = "planview"  # the actor's name, and its jobs' `instrument`
MAX_PLAN_CELLS = 25_000_000
SAME_ROUND_S = 10
HELD_STILL = "held still as at "  # in a product's comment, and the epoch of that pose follows
GEOTIFF_NAME = re.compile(r"[0-9]{1,10}(\..+)?\.cx\.[\w-]+\.plan\.[\w-]+\.tif")
_STATION_IN_NAME = re.compile(r"[0-9]+\.\w{3}\.\w{3}\.[0-9_]{11}\.\w{3,4}\.[0-9]{4}\.([\w-]+)\.")
_STATION_IN_FOLDERS = re.compile(r"([^/]+)/[0-9]{4}/c[0-9]+/[0-9]{3}_\w{3}\.[0-9]{2}/[^/]+$")
_IMAGE_NAME = re.compile(
    r"([0-9]{1,10})(?:\..+)?\.c([0-9]{1,3})\.([\w-]+)\.(?:jpe?g|png|tiff?|bmp|p[gp]m)",
    re.ASCII | re.IGNORECASE,
)


class PlanViewConfig(Table, frozen=True):
    """The `[planview]` table. With no `cameras` it takes all those of its node."""

    grid: Label = ""
    kinds: Annotated[tuple[Label, ...], Meta(min_length=1, max_length=16)] = ("timex",)
    cameras: Annotated[tuple[Number, ...], Meta(max_length=255)] = ()
    directory: Text = ""
    wait_s: Annotated[float, Meta(ge=0, le=3600)] = 10.0
    node: Label = ""


class PlanViewFacts(Struct, frozen=True):
    """What a plan view's GeoTIFF says about itself, in its description."""

    pixelyard_planview: Literal[1]  # the version of this format
    site: str  # the site's name
    grid: str  # the name of the site's grid that it covers
    kind: str  # of its images, such as "timex"
    time_s: float | None  # their epoch, if that is known
    z_m: float  # the level on which they were laid
    cameras: list[int]  # the numbers of those that gave an image
    missing: list[int] = []  # cameras that were due, and left out
    cause: Cause | None = None  # why they were
    station: str = ""  # that the images' names or folders gave, if they gave one
    digests: dict[int, str] = {}  # of each camera's image; 0.2.0 wrote none
    notes: list[str] = []  # what was assumed
    poses: dict[int, str] = {}  # which pose each camera had


class Round(Struct, frozen=True):
    """The cameras' images of one time and kind, which make one plan view."""

    stem: str  # begins the plan view's name, such as "1444314601.cx.timex"
    kind: str  # such as "timex"
    time_s: float | None  # the epoch of the earliest image, if that is known
    # Each camera's number and image. A message cannot have numbers as keys.
    paths: list[tuple[int, str]]
    missing: list[int] = []  # cameras that were due, and gave no image
    cause: Cause | None = None  # why the first of them did not
    station: str = ""  # that the images' names or folders give, if they give one
    notes: list[str] = []  # what was assumed about the images

    @property
    def images(self) -> dict[int, str]:
        return dict(self.paths)


class MakePlanView(Message, frozen=True):
    """Asks for a plan view. It is sent again until the catalogue has the job's outcome."""

    id: str  # the job's
    due_s: float  # the epoch at which its collections were due
    round: Round


class ArgusImage(NamedTuple):
    """An image file, and what its Argus name says."""

    epoch: int
    camera: int
    kind: str
    path: str
    station: str = ""  # in a long name, or in the folders of an Argus archive


@dataclass(frozen=True)
class Grouped:
    """Images, sorted into rounds."""

    rounds: list[Round]
    # Each image that is left out, and the one of the same camera, time and kind that is used.
    repeats: list[tuple[str, str]]


def argus_image(path: str) -> ArgusImage | None:
    """Return what a short or a long Argus name says. None for any other name."""
    found = _IMAGE_NAME.fullmatch(basename(path))
    if found is None:
        return None
    station = _STATION_IN_NAME.match(basename(path)) or _STATION_IN_FOLDERS.search(abspath(path))
    camera, kind = int(found[2]), found[3].lower()
    return ArgusImage(int(found[1]), camera, kind, path, station[1] if station else "")


def round_of(images: list[ArgusImage]) -> Round:
    """Make a round of images, with the time of the earliest."""
    first = min(images)
    paths = [(image.camera, image.path) for image in images]
    stem = argus_name(first.epoch, ALL_CAMERAS, first.kind)
    station = next((image.station for image in sorted(images) if image.station), "")
    return Round(stem, first.kind, first.epoch, paths, station=station)


def group_images(images: Iterable[ArgusImage], within_s: float) -> Grouped:
    """Sort images into rounds.

    A round ends `within_s` after its first image, or when one of its cameras comes again.
    """
    groups: list[dict[int, ArgusImage]] = []
    latest: dict[str, tuple[int, dict[int, ArgusImage]]] = {}
    repeats = []
    for image in sorted(images):
        start, group = latest.get(image.kind, (0, {}))
        earlier = group.get(image.camera)
        if earlier and earlier.epoch == image.epoch:
            repeats.append((image.path, earlier.path))
            continue
        if earlier or not group or image.epoch - start > within_s:
            group = {}
            groups.append(group)
            latest[image.kind] = image.epoch, group
        group[image.camera] = image
    return Grouped([round_of(list(group.values())) for group in groups], repeats)
