"""The DHS store: datasets by sequence identifier, in Gemini's published NICI layout.

The n-th image of each array under one identifier goes into the n-th dataset. A dataset is valid
from its first image on, with an empty extension where the other channel will go.
"""

import fcntl
import os
from datetime import datetime
from pathlib import Path

import fitsio

from pixelyard.drivers.files.durable import publish, staged, sync
from pixelyard.drivers.files.fits_write import Hdu, write_fits
from pixelyard.drivers.files.text_files import open_regular
from pixelyard.protocol.array.headers import UNKNOWN, merged
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.fits_keys import STRUCTURAL, Card

VERSION = 1
CHANNELS = {1: "RED", 2: "BLUE"}
_SHARED = ("INSTRUME", "TELESCOP", "ORIGIN", "OBSID", "OBJECT", "OBSERVER", "TITLE", "OBSTYPE")
_OURS = ("NCLIPPED", "DECODED", "SIMULATE", "CHANNEL", "BLANK")


def check_channel(number: int) -> None:
    if number not in CHANNELS:
        raise CommandError("the DHS store has channels for arrays 1 and 2 only")


def store_channel(
    store: Path, sequence: str, first: int, number: int, hdus: list[Hdu]
) -> tuple[Path, int]:
    """Add an image to the first dataset that lacks it. Return that, and the number after it."""
    store.mkdir(exist_ok=True)
    lock = os.open(store, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX)  # the other array's process writes here too
        index = first
        while (others := _other_channel(store / f"{sequence}_{index:04d}.fits", number)) is None:
            index += 1
        path = store / f"{sequence}_{index:04d}.fits"
        channel = Card("CHANNEL", CHANNELS[number])
        ours = [Hdu(h.data, [channel, *h.cards], h.name or "SCI", number) for h in hdus]
        with staged(store) as part:
            write_fits(part, _dataset(ours + others))
            if others:
                sync(part)
                os.replace(part, path)  # the new file holds everything that the old one did
                sync(store)
            else:
                publish(part, [path])
        return path, index + 1
    finally:
        os.close(lock)


def _other_channel(path: Path, number: int) -> list[Hdu] | None:
    """What a dataset holds already; None if it is not ours or has no room for this channel."""
    if not os.path.lexists(path):
        return []
    try:
        with open_regular(path) as file, fitsio.FITS(f"/proc/self/fd/{file.fileno()}") as fits:
            if fits[0].read_header().get("DHSVERS") != VERSION or _has_pixels(fits[number]):
                return None
            return _hdus(fits)
    except OSError:
        return None


def read_hdus(path: Path) -> list[Hdu]:
    with open_regular(path) as file, fitsio.FITS(f"/proc/self/fd/{file.fileno()}") as fits:
        return _hdus(fits)


def _hdus(fits: fitsio.FITS) -> list[Hdu]:
    return [
        Hdu(h.read(), _cards(h), h.get_extname(), h.get_extver()) for h in fits if _has_pixels(h)
    ]


def _has_pixels(hdu: fitsio.hdu.ImageHDU) -> bool:
    return bool(hdu.has_data()) and all(hdu.get_dims())


def _cards(hdu: fitsio.hdu.ImageHDU) -> list[Card]:
    return [
        Card(record["name"], record["value"], record.get("comment") or "")
        for record in hdu.read_header().records()
        if record["name"] in _OURS or (record["name"] and not STRUCTURAL.fullmatch(record["name"]))
    ]


def _dataset(hdus: list[Hdu]) -> list[Hdu]:
    images = {hdu.version: hdu for hdu in hdus if hdu.name == "SCI"}
    headers = {n: {card.key: card.value for card in hdu.cards} for n, hdu in images.items()}
    earliest = min(headers.values(), key=lambda header: str(header["DATE-OBS"]))
    latest = max(headers.values(), key=_end_s)
    primary = [Card("DHSVERS", VERSION, "layout of this dataset")]
    primary += [Card(key, earliest[key]) for key in (*_SHARED, "DATE-OBS", "UTSTART", "SIMULATE")]
    primary.append(Card("UTEND", latest["UTEND"]))
    for number, channel in CHANNELS.items():
        header = headers.get(number, {})
        primary += [
            Card(f"ITIME_{channel[0]}", header.get("ITIME_S", 0.0), "[s] one co-add"),
            Card(f"NCOADD_{channel[0]}", header.get("CO_ADDS", 0), "0 if the channel is absent"),
            Card(f"MODE_{channel[0]}", header.get("CBMODE", "")),
            Card(f"BIAS_{channel[0]}", header.get("DACBIAS", UNKNOWN), "[V] -9999 if never set"),
        ]
        images.setdefault(number, Hdu(None, [Card("CHANNEL", channel)], "SCI", number))
    return [Hdu(None, merged(primary)), images[1], images[2], *(h for h in hdus if h.name != "SCI")]


def _end_s(header: dict[str, bool | int | float | str]) -> float:
    return datetime.fromisoformat(str(header["DATE-OBS"])).timestamp() + float(header["ELAPSED"])
