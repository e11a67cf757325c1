"""The dark and the flat of a recording, checked as they are at a `go`."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pixelyard.drivers.array.darks_and_flats import CalibratedScan, DarkAndFlat, load_dark_and_flat
from pixelyard.drivers.array.image_facts import corrections_in, read_image_facts
from pixelyard.drivers.formats.reads.header import Header
from pixelyard.imaging.array.readout import scanned_mask
from pixelyard.protocol.array.calibration_checks import ImageFacts
from pixelyard.protocol.array.detector import ScanArea
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.tools.offline.reads.recording import DescribedReads, ReduceOptions


def recording_dark_and_flat(
    recording: DescribedReads,
    options: ReduceOptions,
    indices: NDArray[np.int32],
    applied: list[Card],
) -> DarkAndFlat:
    """Load and check the dark and the flat for a recording.

    `applied` name the corrections that each read is about to get.
    """
    settings = recording.plan.settings
    if not (settings.dark or settings.flat):
        return DarkAndFlat({}, [], [])
    image = _result(recording, applied)
    needed = None
    if image.boxes and recording.reads.scanned is None:  # decoded, with zeros round its subarrays
        area = ScanArea(recording.calibration.detector, tuple(image.boxes))
        needed = scanned_mask(area).ravel()[indices]
    fewest_coadds = None
    if settings.buffers > 1:
        fewest_coadds = settings.coadds // settings.buffers
    number = _array_number(image, options)
    scan = CalibratedScan(image, recording.calibration, indices, number, fewest_coadds, needed)
    dark, flat = (Path(name) if name else None for name in (settings.dark, settings.flat))
    return load_dark_and_flat(scan, dark, flat)


def _result(recording: DescribedReads, applied: list[Card]) -> ImageFacts:
    settings, reads = recording.plan.settings, recording.reads
    recorded = read_image_facts(Header(reads.cards), Path())
    coadds = len(range(0, settings.coadds, settings.buffers))
    if settings.mode == "stream":
        coadds = 1
    exposure_s = _coadd_s(recording)
    if exposure_s is not None:
        exposure_s *= coadds
    return ImageFacts(
        unit=reads.facts.unit,
        is_rate=settings.mode == "ramp",
        mode=settings.mode,
        exposure_s=exposure_s,
        coadds=coadds,
        ndr=settings.ndr,
        boxes=recorded.boxes,
        detector=recorded.detector,
        source=recorded.source,
        corrections=corrections_in([*applied, *reads.cards]),
    )


def _coadd_s(recording: DescribedReads) -> float | None:
    """Return the time over which the first co-add's signal was gathered."""
    if recording.times_s is None:
        return None
    plan, settings = recording.plan, recording.plan.settings
    times_s = recording.times_s[settings.discard : plan.first_ramp_end]
    if settings.mode == "arc_d":
        return float(times_s[-settings.ndr :].mean() - times_s[: settings.ndr].mean())
    if settings.mode == "ramp":
        return float(times_s[-1] - times_s[0])
    return float(times_s.mean())


def _array_number(image: ImageFacts, options: ReduceOptions) -> int | None:
    named = re.fullmatch(r"Array([0-9]{1,6})", image.source)
    if named:
        return int(named[1])
    if options.is_configured:
        return options.array.number
    return None
