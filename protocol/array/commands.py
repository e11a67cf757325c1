"""The commands of an array's command objects."""

from collections.abc import Callable
from functools import partial

from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.settings import CONVERSIONS, MAX_TIME_MS, OPTIONS, destination_kind
from pixelyard.protocol.commands.grammar import (
    Arg,
    Command,
    Family,
    Option,
    choice,
    keyword,
    option_name,
    real,
    switch,
    text,
    whole,
)
from pixelyard.protocol.errors import CommandError

FILES_PER_REPLY = 500  # few enough not to hold up a slow link between nodes
SERVED_IN_ERROR = ("status", "abort", "stop")  # `stop` only if a sequence is running

_BITS = whole(0, 2**32 - 1)
_BUFFER = Arg("buffer", whole(0, do.USER_BUFFERS - 1), 0)
_AVERAGE = Arg("average", keyword("average"), False)
_OPTION = Arg("option", option_name, "")
_ITEM = Arg("item", text(80))
_COMMENT = Arg("comment", lambda words: text()(" ".join(words)), "", rest=True, is_prose=True)
_TEXT = Arg("text", lambda words: text()(" ".join(words)), rest=True, is_prose=True)


def _settings(words: list[str]) -> list[str]:
    """Return `-name value` words, unless one begins with `#` where a name is due."""
    for word in words[::2]:
        if word.startswith("#"):
            raise CommandError(f"{word} is not an option")
    return words


_SETTINGS = Arg("settings", _settings, [], rest=True)


def _hex(words: list[str]) -> bytes:
    try:
        return bytes.fromhex(" ".join(words))
    except ValueError:
        raise CommandError("must be pairs of hexadecimal digits") from None


def _named(step: Callable[..., do.Step], how: str) -> Callable[..., do.Step]:
    return partial(step, how)


def _kinds(words: list[str]) -> list[str]:
    return list(dict.fromkeys(destination_kind(word) for word in " ".join(words).split()))


ACQUIRE = Family(
    "acquire",
    "Acquire",
    "Whole exposures. `Acquire` with no number means every array, started together.",
    (
        Command(
            "configure",
            "Set options: all of them or, if one is bad, none. Alone, show them all. "
            "A controller may add options of its own.",
            options=OPTIONS,
            other_options="controller",
        ),
        Command(
            "cget",
            "Show one option, or all. `-readout` gives JSON of the detector and its read time.",
            (_OPTION,),
        ),
        Command("go", "Start the exposures, and reply at once."),
        Command("wait", "Reply when everything asked for is on disk, or with its error."),
        Command("stop", "Deliver the exposure in hand, and take no more. Works in ERROR too."),
        Command("abort", "Give up at once, end any macro, and enter ERROR."),
        Command("status", "Show the state and progress. Works in ERROR too."),
        Command(
            "files",
            f"List the files of the last sequence that ended, {FILES_PER_REPLY} to a page.",
            (Arg("page", whole(1, 2**31), 1),),
        ),
    ),
)

CLOCK = Family(
    "clock",
    "CLOCK",
    "The clocker. Its commands join a script and run in order.",
    (
        Command("sync", "Reply with the clocker's time in microseconds.", step=do.Sync),
        Command(
            "dscp",
            "Download a clocking pattern of SIZE bytes, given in hexadecimal.",
            (Arg("size", whole(1, 32768)), Arg("pattern", _hex, rest=True)),
        ),
        Command(
            "sscm",
            "Scans wait until the inputs selected by MASK1 equal MASK2. MASK3 goes to the outputs.",
            (Arg("mask1", _BITS), Arg("mask2", _BITS), Arg("mask3", _BITS, 0)),
            step=do.SetMask,
        ),
        Command(
            "reset",
            "Reset once (CADENCE 0), every CADENCE microseconds, or until the trigger (-1), "
            "for DURATION nanoseconds.",
            (Arg("cadence", whole(-1, 2**31 - 1), 0), Arg("duration", whole(25, 10**8), None)),
            step=do.Reset,
        ),
        Command(
            "scan",
            "Scan TIME ms after the last reset or scan start; COUNT times, DELAY microseconds "
            "from start to start.",
            (
                Arg("time", real(0, MAX_TIME_MS), 0.0),
                Arg("count", whole(1, 10_000_000), 1),
                Arg("delay", whole(0, 2**31 - 1), 0),
            ),
            step=do.Scan,
        ),
        Command(
            "iscan",
            "Give the router an image of zeros or ones, without clocking the array.",
            (Arg("unity", whole(0, 1), 0),),
            step=do.Iscan,
        ),
        Command(
            "power",
            "Turn the detector's power `on` or `off`, where the controller can.",
            (Arg("on", switch),),
            step=do.SetPower,
        ),
        Command("inputs", "Set a simulated clocker's external input bits.", (Arg("bits", _BITS),)),
        Command(
            "simulate",
            "Change what a simulated array sees, from its next reset. Reply with the whole view.",
            options=(
                Option("scene", choice("stars", "dark", "flat"), "What is in front of it."),
                Option("x", real(-1e4, 1e4), "Pixels by which the stars are moved along rows."),
                Option("y", real(-1e4, 1e4), "The same, along columns."),
                Option("focus", real(-10, 10), "Pixels of blur, added in quadrature. 0 is sharp."),
            ),
        ),
        Command("cget", "Show the clocker's state.", (_OPTION,), aliases=("configure",)),
    ),
)

IDAC = Family(
    "idac",
    "IDAC",
    "The array's voltages, named and limited in the configuration.",
    (
        Command("configure", "Set voltages: `-NAME VOLTS`... Alone, show them.", (_SETTINGS,)),
        Command("cget", "Show a voltage as read back, or else as it was last set.", (_OPTION,)),
    ),
)

IMAGE = Family(
    "image",
    "IMAGE",
    f"The router: an image in hand and buffers 0 to {do.USER_BUFFERS - 1}, each with a count.",
    (
        Command(
            "configure",
            "`-pixels [N]` sets the size of images and empties the buffers. Alone, show the state.",
            (_SETTINGS,),
        ),
        Command("cget", "Show the size of images and the buffers' counts.", (_OPTION,)),
        Command(
            "new",
            "Take the next scan in hand, or make an image with every pixel DUMMY (0 or 1).",
            (Arg("dummy", whole(0, 1), None),),
            step=do.New,
        ),
        Command("flush", "Empty every buffer.", step=do.Flush),
        *(
            Command(name, effect, (_BUFFER,), aliases=aliases, step=_named(do.Into, name))
            for name, effect, aliases in (
                ("set", "buffer = image; count = 1. Also COPY.", ("copy",)),
                ("addto", "buffer += image; count += 1.", ()),
                ("subtractfrom", "buffer -= image; count += 1.", ()),
                ("pedestal", "buffer = -image; count = 1.", ()),
            )
        ),
        *(
            Command(name, effect, (_BUFFER, _AVERAGE), step=_named(do.From, name))
            for name, effect in (
                ("add", "image += buffer, or buffer / count."),
                ("subtract", "image -= buffer, or buffer / count."),
                ("multiplyby", "image *= buffer, or buffer / count."),
            )
        ),
        Command(
            "inverse",
            "buffer = 1 / buffer, or count / buffer. Zero stays zero, and is flagged in DQ.",
            (_BUFFER, _AVERAGE),
            step=do.Inverse,
        ),
        Command(
            "decode",
            "Have every destination decode the image in hand. A number is allowed and ignored.",
            (_BUFFER,),
            step=lambda buffer: do.Decode(),
        ),
        Command(
            "sendto",
            "Send the image in hand to FF, FS, DHS or QL.",
            (Arg("destinations", _kinds, rest=True),),
            step=do.SendTo,
        ),
        Command(
            "report", "Send TEXT as an event when the script gets here.", (_TEXT,), step=do.Report
        ),
    ),
)

OUT = Family(
    "out",
    "OUT",
    "The destinations. Write `FF1 open ...` or `OUT1 FF open ...`; likewise FS, DHS and QL. "
    "Plain `OUT1` means FF, except that its header items and maps go to all four.",
    (
        Command(
            "open",
            "Attach to a file name or prefix (FF), HOST:PORT (FS) or an identifier (DHS, QL).",
            (Arg("target", lambda words: text()(" ".join(words)), rest=True),),
        ),
        Command("close", "Detach.", step=do.Close),
        Command("new", "Take the next image from the router in hand.", step=do.New),
        Command(
            "convert",
            "Deliver as FP, INT16, INT32, CHAR or NONE from now on. FITS is always in NET order.",
            (Arg("type", choice(*CONVERSIONS)), Arg("net", keyword("net"), False)),
            step=lambda type, net: do.Convert(type),
        ),
        Command(
            "configure",
            "`-map` takes a list of indices, a FITS file from MAP, or `default`. "
            "Alone, show the state.",
            (_SETTINGS,),
        ),
        Command("cget", "Show the destination's state and header items.", (_OPTION,)),
        Command("decode", "Put the image in hand into rows and columns.", step=do.Decode),
        Command(
            "integer",
            "Set a header item.",
            (_ITEM, Arg("value", whole(-(2**63), 2**63 - 1)), _COMMENT),
        ),
        Command(
            "float", "Set a header item.", (_ITEM, Arg("value", real(-1e300, 1e300)), _COMMENT)
        ),
        Command("string", "Set a header item.", (_ITEM, Arg("value", text()), _COMMENT)),
        Command("unset", "Remove a header item that you set.", (_ITEM,)),
        Command("out", "Deliver the image in hand as one complete file.", step=do.Out),
        Command("append", "Add the image in hand to a cube, which CLOSE delivers.", step=do.Append),
        Command("map", "Deliver the decoding map as an image.", step=do.Map),
        Command(
            "report", "Send TEXT as an event when the script gets here.", (_TEXT,), step=do.Report
        ),
    ),
)
