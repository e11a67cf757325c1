"""The DHS store: datasets by sequence identifier, in Gemini's published NICI layout.

Images that were started together share a dataset. It is valid from its first image on, with an
empty extension where the other channel will go.
"""

import errno
import fcntl
import os
import re
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import fitsio

from pixelyard.drivers.array.dhs_index import SequenceIndex
from pixelyard.drivers.formats.fits.fits_write import Hdu, write_fits
from pixelyard.drivers.formats.text_files import open_regular
from pixelyard.drivers.storage.durable import (
    PART,
    give_name,
    make_directory,
    remove_if_possible,
    sync,
)
from pixelyard.imaging.array.flags import in_gemini_bits
from pixelyard.protocol.array.dhs_headers import CHANNELS, DatasetHeaders, channel_card
from pixelyard.protocol.array.dhs_pairing import IMAGE_ID, Exposure
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.headers import merged
from pixelyard.protocol.array.quality import GEMINI_QUALITY_CARDS, OWN_FLAGS
from pixelyard.protocol.errors import CommandError, FormatError

_MAX_INDEXED_SEQUENCES = 16
_SET_BY_WRITER = re.compile(
    r"SIMPLE|BITPIX|NAXIS\d*|EXTEND|XTENSION|PCOUNT|GCOUNT|BSCALE|BZERO|CONTINUE|LONGSTRN"
    r"|CHECKSUM|DATASUM|EXTNAME|EXTVER"
)
_CFITSIO_COMMENTS = ("FITS (Flexible Image Transport System)", "and Astrophysics', volume 376")
# astropy's CCDData takes the first HDU of these names, whichever channel it is reading.
_NAMED_BY_CHANNEL = ("MASK", "UNCERT")


def check_channel(number: int) -> None:
    if number not in CHANNELS:
        raise CommandError("the DHS store has channels for arrays 1 and 2 only")


def new_image_id() -> str:
    return secrets.token_hex(10)


def identified(hdus: list[Hdu], image_id: str) -> list[Hdu]:
    """Return the image, with the item by which the store knows it if it comes again."""
    card = Card(IMAGE_ID, image_id, "unique to this image")
    return [replace(hdus[0], cards=merged(hdus[0].cards, [card])), *hdus[1:]]


def check_wanted(is_wanted: Callable[[], bool]) -> None:
    """Raise if the write has been given up as hung.

    It must then name no file, since the image may be elsewhere by now.
    """
    if not is_wanted():
        raise OSError(errno.ECANCELED, "the write was given up")


class DhsStore:
    """One writer's way into the store, for one thread at a time. Other processes write there too.

    One rename stores an image and records that it is stored, so an image that is sent again after
    any failure is there once.
    """

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._index_of = lru_cache(_MAX_INDEXED_SEQUENCES)(partial(SequenceIndex, directory))

    def add(
        self,
        sequence: str,
        number: int,
        hdus: list[Hdu],
        is_wanted: Callable[[], bool] = lambda: True,
    ) -> Path:
        """Return the dataset, once the image is safely in it. `hdus` have been `identified`."""
        image = Exposure.from_header({card.key: card.value for card in hdus[0].cards})
        assert image.image_id
        make_directory(self._directory)
        index = self._index_of(sequence)
        if index.is_new:  # the first look may be long, and must not keep the other array waiting
            index.refresh()
        with self._locked() as part:
            index.refresh()
            half_filled = index.partner(number, image)
            path = index.holder(number, image)
            if path is None:
                others = _whole_hdus(half_filled)
                write_fits(part, _dataset(number, hdus, others))
                sync(part)
                check_wanted(is_wanted)
                if half_filled and others:
                    os.replace(part, half_filled)  # it holds everything that the old file did
                    path = half_filled
                else:
                    path = give_name(part, [index.next_path()])
                index.note_stored(path)
            sync(self._directory)  # also for a repeat, whose first writer may have died before this
        return path

    @contextmanager
    def _locked(self) -> Iterator[Path]:
        """Lock the store, and give the path of its working file.

        Every writer uses the same path, so crashes leave at most one such file.
        """
        part = self._directory / f".dataset{PART}"
        lock = os.open(self._directory, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            part.unlink(missing_ok=True)  # after a crash it may be a second name of a dataset
            try:
                yield part
            finally:
                remove_if_possible(part)
        finally:
            os.close(lock)


def read_hdus(path: Path) -> list[Hdu]:
    """Return the primary HDU, and every extension that has pixels."""
    with open_regular(path) as file, fitsio.FITS(f"/proc/self/fd/{file.fileno()}") as fits:
        if fits[-1].get_offsets()["data_end"] != os.fstat(file.fileno()).st_size:
            raise FormatError("the FITS file is cut short")
        hdus = []
        for hdu in fits:
            if not isinstance(hdu, fitsio.hdu.ImageHDU):
                raise FormatError("the FITS file has a table")
            if hdu.has_data() and all(hdu.get_dims()):
                hdus.append(Hdu(hdu.read(), _cards(hdu), hdu.get_extname(), hdu.get_extver()))
            elif not hdus:
                hdus.append(Hdu(None, _cards(hdu)))
        return hdus


def _whole_hdus(path: Path | None) -> list[Hdu]:
    """Return a dataset's HDUs, or none if it could not be written again without loss."""
    if path is None:
        return []
    try:
        return read_hdus(path)
    except (OSError, FormatError):
        return []


def _cards(hdu: fitsio.hdu.ImageHDU) -> list[Card]:
    cards = []
    for record in hdu.read_header().records():
        key, value = record["name"], record["value"]
        if not key or value is None or _SET_BY_WRITER.fullmatch(key):
            continue
        if key not in ("COMMENT", "HISTORY"):
            cards.append(Card(key, value, record.get("comment") or ""))
        elif not value.lstrip().startswith(_CFITSIO_COMMENTS):
            cards.append(Card(key, value))
    return cards


def _dataset(number: int, hdus: list[Hdu], half_filled: list[Hdu]) -> list[Hdu]:
    """Return a dataset's HDUs: the primary, RED, BLUE, RED's further HDUs, and BLUE's."""
    images = {hdu.version: hdu for hdu in half_filled[1:] if hdu.name == "SCI"}
    images[number] = hdus[0]
    further = [hdu for hdu in half_filled[1:] if hdu.name != "SCI"]
    further += [_in_channel(number, hdu) for hdu in hdus[1:]]
    old_primary = [card for hdu in half_filled[:1] for card in hdu.cards]
    headers = DatasetHeaders({n: hdu.cards for n, hdu in images.items()}, old_primary)
    dataset = [Hdu(None, headers.primary())]
    for channel in CHANNELS:
        pixels = images.get(channel, Hdu(None)).data
        dataset.append(Hdu(pixels, headers.extension(channel), "SCI", channel))
    return dataset + sorted(_with_gemini_quality(further), key=lambda hdu: hdu.version)


def _with_gemini_quality(hdus: list[Hdu]) -> list[Hdu]:
    """Put Gemini's bits in each DQ that still has ours, and keep ours in a last extension."""
    done = {hdu.version for hdu in hdus if hdu.name == OWN_FLAGS}
    changed, added = [], []
    for hdu in hdus:
        if hdu.name == "DQ" and hdu.data is not None and hdu.version not in done:
            added.append(replace(hdu, name=OWN_FLAGS))
            cards = [channel_card(hdu.version), *GEMINI_QUALITY_CARDS]
            hdu = replace(hdu, data=in_gemini_bits(hdu.data), cards=cards)
        changed.append(hdu)
    return changed + added


def _in_channel(number: int, hdu: Hdu) -> Hdu:
    name = hdu.name
    if name in _NAMED_BY_CHANNEL:
        name += f"_{CHANNELS[number][0]}"
    return Hdu(hdu.data, [channel_card(number), *hdu.cards], name, number)
