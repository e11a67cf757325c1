"""What `Acquire configure` sets."""

from typing import Any, Literal

from msgspec import Struct

from pixelyard.protocol.array.detector import MAX_SIDE, Box
from pixelyard.protocol.array.fits_keys import Value
from pixelyard.protocol.array.steps import Conversion
from pixelyard.protocol.commands.grammar import Option, choice, real, switch, text, unknown, whole
from pixelyard.protocol.commands.words import join_words, split_words
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.text import ascii_text

MAX_SUBARRAYS = 64
MAX_BUFFERS = 16
MAX_DISCARD = 1000
MAX_RESETS = 1000
MAX_GROUP_FRAMES = 10_000
MAX_RAMP_READS = 1_000_000
MAX_TIME_MS = 86_400_000
NOT_ON_A_CAMERA = "needs non-destructive reads, which a camera cannot make"
ONLY_ASCII = "FITS holds only plain ASCII"
CONVERSIONS = ("FP", "INT16", "INT32", "CHAR", "NONE")

_DESTINATION_WORDS = {"fitsfile": "ff", "fitssocket": "fs", "data": "dhs", "quicklook": "ql"}
_SPELLINGS = _DESTINATION_WORDS | {"dest": "dhs", "ff": "ff", "fs": "fs", "dhs": "dhs", "ql": "ql"}


class Settings(Struct, frozen=True):
    """What `go` will do. `OPTIONS` gives each field's meaning; times are in milliseconds."""

    mode: Literal["arc_s", "arc_d", "stream", "ramp"] = "arc_d"
    ndr: int = 1
    coadds: int = 1
    buffers: int = 1
    rtime: float = 0.0
    integrate: float = 1000.0
    exposures: int = 1
    subarray: list[Box] = []
    destination: dict[str, str] = {}
    sequence: str = ""
    dark: str = ""
    flat: str = ""
    convert: Conversion = "FP"
    decode: Literal["auto", "on", "off"] = "auto"
    keepraw: bool = False
    object: str = ""
    observer: str = ""
    title: str = ""
    obstype: str = "IMAGE"
    discard: int = 0
    resets: int = 1
    groups: int = 0
    frames: int = 1
    drops: int = 0
    controller: dict[str, Value] = {}  # those of the controller's own options that have been set

    def shown(self, name: str) -> str:
        """Return an option's value, in the form that `configure` takes."""
        value = getattr(self, name)
        if name == "subarray":
            return join_words([" ".join(map(str, box)) for box in self.subarray])
        if name == "destination":
            return self._shown_destinations()
        if isinstance(value, str):
            return value
        return f"{value:.15g}"

    def _shown_destinations(self) -> str:
        names = {kind: word for word, kind in _DESTINATION_WORDS.items()}
        shown = []
        for kind, target in self.destination.items():
            words = [names[kind]]
            if target:
                words.append(target)
            shown.append(join_words(words))
        return join_words(shown)


CAMERA_DEFAULTS: dict[str, Any] = {"mode": "arc_s", "integrate": 0.0}


def check_for_camera(settings: Settings, camera: str) -> None:
    """Refuse what an array cannot do when its frames come from `camera`."""
    if settings.mode in ("arc_d", "ramp"):
        raise CommandError(f"-mode {settings.mode} {NOT_ON_A_CAMERA}; use arc_s or stream")
    if settings.ndr > 1:
        raise CommandError(f"-ndr {settings.ndr} {NOT_ON_A_CAMERA}; use -coadds")
    if settings.discard:
        raise CommandError(f"-discard {NOT_ON_A_CAMERA}")
    if settings.groups or settings.resets > 1:
        raise CommandError(f"a pattern of -groups or -resets {NOT_ON_A_CAMERA}")
    if settings.subarray:
        raise CommandError("a camera has no subarrays; give it a window in the configuration")
    if settings.integrate:
        raise CommandError(
            f"the shutter sets the exposure: {camera} setcamera cam_set feature_shutter S"
        )


def changed_texts(settings: Settings) -> dict[str, str]:
    """Return what a header will have for each option whose text it cannot hold as it is."""
    names = ("object", "observer", "title", "obstype", "sequence")
    written = {name: ascii_text(getattr(settings, name)) for name in names}
    return {name: text for name, text in written.items() if text != getattr(settings, name)}


def destination_kind(word: str) -> str:
    """Parse any spelling of a destination, such as `fitsfile`, into its kind: `ff`."""
    if word.lower() not in _SPELLINGS:
        raise unknown("destination", word, _DESTINATION_WORDS)
    return _SPELLINGS[word.lower()]


def sequence_id(word: str) -> str:
    """Parse an identifier that can be part of a file name."""
    if len(word) > 64 or word.startswith(".") or not all(c.isalnum() or c in " ._-+" for c in word):
        raise CommandError("must be up to 64 letters, digits, spaces or ._-+, with no leading dot")
    return word


def host_and_port(target: str) -> tuple[str, int]:
    host, _, port = target.rpartition(":")
    if not (host and port.isascii() and port.isdigit() and 0 < int(port[:6]) < 65536):
        raise CommandError(f"{target!r} is not HOST:PORT")
    return host.strip("[]"), int(port)


def _flattened(words: list[str]) -> list[str]:
    """Return the innermost words of nested lists."""
    flat = []
    for word in words:
        inner = split_words(word)
        if inner == [word]:
            flat.append(word)
        else:
            flat += _flattened(inner)
    return flat


def _subarrays(words: list[str]) -> list[Box]:
    words = _flattened(words)
    if [word.lower() for word in words] == ["full"]:
        return []
    numbers = [whole(0, MAX_SIDE)(word) for word in words]
    if len(numbers) % 4:
        raise CommandError("each subarray is {x y width height}")
    if len(numbers) > 4 * MAX_SUBARRAYS:
        raise CommandError(f"more than the limit of {MAX_SUBARRAYS} subarrays")
    return list(zip(numbers[0::4], numbers[1::4], numbers[2::4], numbers[3::4], strict=True))


def _destinations(words: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    waiting = list(words)
    while waiting:
        word = waiting.pop(0)
        inner = split_words(word)
        if inner != [word]:
            waiting = inner + waiting
            continue
        kind = destination_kind(word)
        if kind in found and kind != "dhs":
            raise CommandError(f"{word} is given twice")
        found[kind] = _take_target(kind, word, waiting)
    if not found:
        raise CommandError("at least one destination is needed")
    return found


def _take_target(kind: str, word: str, waiting: list[str]) -> str:
    """Remove a destination's prefix or address from the front of `waiting`, if it takes one."""
    needed = {"ff": "a prefix", "fs": "HOST:PORT"}.get(kind)
    if needed is None:
        return ""
    if not waiting or not waiting[0]:
        raise CommandError(f"{word} needs {needed}")
    target = text()(waiting.pop(0))
    if kind == "fs":
        if waiting and waiting[0].isdigit():
            target += ":" + waiting.pop(0)
        host_and_port(target)
    return target


def _file(word: str) -> str:
    if word.lower() == "none":
        return ""
    return text()(word)


def _decode(word: str) -> str:
    if word.lower() == "auto":
        return "auto"
    if switch(word):
        return "on"
    return "off"


OPTIONS = (
    Option(
        "mode",
        choice("arc_s", "arc_d", "stream", "ramp"),
        "`arc_s`: reads after a reset. `arc_d`: signal less pedestal. `stream`: every read, "
        "to a cube. `ramp`: a fitted slope.",
    ),
    Option("ndr", whole(1, 10_000_000), "Non-destructive reads in each group, or up the ramp."),
    Option("coadds", whole(1, 1_000_000), "Reset-and-read cycles summed into one exposure."),
    Option("buffers", whole(1, MAX_BUFFERS), "Co-adds go round this many images, as for chopping."),
    Option(
        "rtime", real(0, MAX_TIME_MS), "Milliseconds from the reset to the first pedestal read."
    ),
    Option(
        "integrate",
        real(0, MAX_TIME_MS),
        "Milliseconds to the first signal read: from the first pedestal read in `arc_d`, from the "
        "reset in `arc_s` and `stream`. In `ramp`, from the first read to the last.",
        unit="milliseconds",
    ),
    Option("exposures", whole(1, 100_000_000), "Exposures for each `go`."),
    Option("subarray", _subarrays, "A list of `{x y width height}`; `{}` is the full frame.", True),
    Option(
        "destination",
        _destinations,
        "A list of `{fitsfile PREFIX}`, `{fitssocket HOST:PORT}`, `data` and `quicklook`.",
        True,
    ),
    Option("sequence", sequence_id, "The dataset's identifier in the DHS store; also OBSID."),
    Option("dark", _file, "A FITS image to subtract, or `none`."),
    Option(
        "flat", _file, "A FITS image to divide by, less the dark if it has had none, or `none`."
    ),
    Option("convert", choice(*CONVERSIONS), "Pixel type: FP, INT16, INT32, CHAR or NONE."),
    Option("decode", _decode, "`on`, `off` or `auto`, which decodes all but cubes of subarrays."),
    Option("keepraw", switch, "Also write every read to `NAME_raw.fits` beside each result."),
    Option("object", text(), "The OBJECT header item."),
    Option("observer", text(), "The OBSERVER header item."),
    Option("title", text(), "The TITLE header item."),
    Option("obstype", text(), "The OBSTYPE header item: IMAGE, DARK, FLAT or your own."),
    Option("discard", whole(0, MAX_DISCARD), "Extra reads after each reset, which are not used."),
    Option("resets", whole(1, MAX_RESETS), "Resets before each co-add, one frame's time apart."),
    Option(
        "groups",
        whole(0, MAX_RAMP_READS),
        "Groups in a `ramp`, or 2 in `arc_d`. With `-frames` and `-drops` they take the place of "
        "`-ndr` and `-integrate`, until one of those is set. 0 for none.",
    ),
    Option("frames", whole(1, MAX_GROUP_FRAMES), "Reads in each group, which are averaged."),
    Option("drops", whole(0, 1_000_000), "With `-groups`: frames left out between two groups."),
)
