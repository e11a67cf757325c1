"""What `postproc` is asked to do with each recording, and what came of it."""

from dataclasses import dataclass, field

from pixelyard.tools.offline.clips.time_flags import TimeFlags


@dataclass(frozen=True)
class StackRequest:
    """One stack to make, from a pixel list or from a site's pixel instrument."""

    name: str  # goes in the file's name; with no `pixels`, it also names the pixel instrument
    source: str  # the pixel list's file; or with no `pixels`, the site file
    pixels: bytes = b""  # the list's, packed as in a Collection


@dataclass(frozen=True)
class ReprocessOptions:
    """What to make of each recording."""

    directory: str  # empty for beside each file, or inside a folder of images
    kinds: tuple[str, ...]  # of product, such as "timex"
    png: bool  # write PNG, and not JPEG
    quality: int  # of JPEG, from 1 to 100
    split: bool  # write a picture of each frame
    camera: int | None  # a number in place of the recording's own
    order: str | None  # a Bayer order in place of the recording's own
    long_names: bool  # put the date and the site in the names
    stacks: tuple[StackRequest, ...] = ()
    stack_format: str = "ras"  # such as "nc"
    debayer: bool = False  # stacks of Bayer frames hold intensity
    times: TimeFlags = field(default_factory=TimeFlags)
    left_out: tuple[str, ...] = ()  # notes of the files that belong to no recording
    colour: bool = False  # NetCDF stacks keep red, green and blue
    site: str = ""  # the site file, whose poses hold the frames still
    calibration: tuple[str, ...] = ()  # or the files of a calibration, to do that with
    poses: str = ""  # that calibration's poses; with none, the frames are tracked


@dataclass
class ReprocessOutcome:
    """What to tell the user about one recording. Each line of a warning or error names it."""

    lines: list[str] = field(default_factory=list)  # what was done, such as "wrote NAME"
    warning: str = ""
    error: str = ""
