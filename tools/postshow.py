"""Show a camera's live frames, or an array's quick look, in a window. q closes it."""

import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from pixelyard.drivers.files.durable import write_new
from pixelyard.drivers.files.pictures import encoded
from pixelyard.drivers.ipc import finder
from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.drivers.viewers.window import Window
from pixelyard.imaging.camera.caption import ROWS, write_captions
from pixelyard.imaging.display import caption, viewable
from pixelyard.protocol.errors import CommandError, ConfigError, NoAnswerError
from pixelyard.protocol.grammar import real, whole
from pixelyard.tools.arguments import Parser, checked

_POLL_S = 0.03
_ASK_AGAIN_S = 5.0


def main(arguments: list[str]) -> int:
    parser = Parser("postshow", __doc__, "-c 1 -m 2")
    which, add = parser.add_mutually_exclusive_group(required=True), parser.add_argument
    which.add_argument("-c", type=checked(whole(1, 255)), metavar="N", help="a camera")
    which.add_argument("-a", type=checked(whole(1, 255)), metavar="N", help="an array")
    add("-m", type=checked(whole(1, 64)), default=1, metavar="MODULO", help="every MODULOth pixel")
    add("-q", action="store_true", help="do not print each frame's caption")
    add("--snapshot", type=Path, metavar="FILE", help="write one .png or .jpg, with no window")
    add("--timeout", type=checked(real(0, 1e6)), default=10, metavar="S", help="for a snapshot")
    parser.add_name()
    o = parser.parse_args(arguments)
    if o.snapshot and o.snapshot.suffix.lower() not in (".png", ".jpg", ".jpeg"):
        raise CommandError(f"{o.snapshot}: a snapshot is a .png or a .jpg")
    instrument = f"camera{o.c}" if o.c else f"array{o.a}"

    def share() -> None:
        finder.result(
            finder.ask(
                o.name, instrument if o.c else f"Acquire{o.a}", "openSHM" if o.c else "status"
            )
        )

    share()
    reader = LiveReader(finder.system_of(o.name, instrument), instrument)
    if o.snapshot:
        if (got := reader.follow(o.timeout)) is None:
            hint = "" if o.c else "; its destinations must include quicklook"
            raise NoAnswerError(f"no image from {instrument} in {o.timeout:g} s{hint}")
        pixels = viewable(*got, o.m)
        page = np.pad(pixels, [(ROWS, ROWS)] + [(0, 0)] * (pixels.ndim - 1))
        write_captions(page, instrument, caption(got[1]))
        write_new(encoded(page, o.snapshot.suffix.lower(), 95), [o.snapshot], o.snapshot.parent)
        print("" if o.q else f"{caption(got[1])}\n", end="")
        return 0
    try:
        window = Window(instrument)
    except ConfigError as error:
        raise ConfigError(f"{error}; --snapshot FILE needs no display") from None
    seen_s = time.monotonic()
    while window.handle_events():
        if got := reader.read():
            seen_s = time.monotonic()
            window.show(viewable(*got, o.m), caption(got[1]))
            print("" if o.q else f"{caption(got[1])}\n", end="", flush=True)
        elif o.c and time.monotonic() - seen_s > _ASK_AGAIN_S:  # pixelyard may have been restarted
            seen_s = time.monotonic()
            with suppress(NoAnswerError, CommandError):
                share()
        time.sleep(_POLL_S)
    return 0
