"""The window and the snapshot of `pixelyard postshow`."""

import argparse
import time
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.formats.pictures import encoded
from pixelyard.drivers.ipc import finder
from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.drivers.storage.durable import write_new
from pixelyard.drivers.viewers.window import Window
from pixelyard.imaging.camera.caption import write_captions
from pixelyard.imaging.camera.product_kinds import CAPTION_ROWS
from pixelyard.imaging.display import caption, viewable
from pixelyard.protocol.errors import CommandError, ConfigError, NoAnswerError

_POLL_S = 0.03
_ASK_AGAIN_S = 5.0
_SNAPSHOT_QUALITY = 95


def _ask_for_images(options: argparse.Namespace) -> None:
    """Ask a camera to share its frames, or check that an array is there."""
    if options.c:
        finder.result(finder.ask(options.name, f"camera{options.c}", "openSHM"))
    else:
        finder.result(finder.ask(options.name, f"Acquire{options.a}", "status"))


def _picture(
    image: NDArray[Any], info: dict[str, Any], options: argparse.Namespace
) -> NDArray[np.uint8]:
    """Return an image as it is shown.

    An array's row 0 goes at the bottom, as in DS9. A camera's stays at the top.
    """
    pixels = viewable(image, info, options.m)
    if options.a:
        return pixels[::-1]
    return pixels


def _write_snapshot(reader: LiveReader, instrument: str, options: argparse.Namespace) -> None:
    latest = reader.follow(options.timeout)
    if latest is None:
        problem = f"no image from {instrument} in {options.timeout:g} s"
        if options.a:
            problem += "; its destinations must include quicklook"
        raise NoAnswerError(problem)
    image, info = latest
    pixels = _picture(image, info, options)
    margins = [(CAPTION_ROWS, CAPTION_ROWS)] + [(0, 0)] * (pixels.ndim - 1)
    page = np.pad(pixels, margins)
    write_captions(page, instrument, caption(info))
    path = options.snapshot
    write_new(encoded(page, path.suffix.lower(), _SNAPSHOT_QUALITY), [path], path.parent)
    if not options.q:
        print(caption(info))


def _show_in_window(reader: LiveReader, instrument: str, options: argparse.Namespace) -> None:
    try:
        window = Window(instrument)
    except ConfigError as error:
        raise ConfigError(f"{error}; --snapshot FILE needs no display") from None
    seen_s = time.monotonic()
    while window.handle_events():
        latest = reader.read()
        if latest:
            seen_s = time.monotonic()
            image, info = latest
            window.show(_picture(image, info, options), caption(info))
            if not options.q:
                print(caption(info), flush=True)
        elif options.c and time.monotonic() - seen_s > _ASK_AGAIN_S:
            seen_s = time.monotonic()
            with suppress(NoAnswerError, CommandError):
                _ask_for_images(options)  # pixelyard may have been restarted
        time.sleep(_POLL_S)


def run(options: argparse.Namespace) -> int:
    if options.snapshot and options.snapshot.suffix.lower() not in (".png", ".jpg", ".jpeg"):
        raise CommandError(f"{options.snapshot}: a snapshot is a .png or a .jpg")
    instrument = f"camera{options.c}" if options.c else f"array{options.a}"
    _ask_for_images(options)
    reader = LiveReader(finder.system_of(options.name, instrument), instrument)
    if options.snapshot:
        _write_snapshot(reader, instrument, options)
    else:
        _show_in_window(reader, instrument, options)
    return 0
