"""The header items of an array's images."""

import math
from collections.abc import Iterable
from datetime import UTC, datetime

from pixelyard import __version__
from pixelyard.protocol.array.description import ArrayDescription, Unit
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.array.messages import Timing
from pixelyard.protocol.array.settings import Settings
from pixelyard.protocol.config.system import ArrayConfig

UNKNOWN = -9999.0
NO_UNIT = "1"  # astropy's CCDData takes an empty BUNIT for a missing one
MAP_UNIT = "pixel"
_MJD_OF_1970 = 40587
_DAY_S = 86400


def image_unit(unit: Unit, settings: Settings | None = None) -> str:
    """Return BUNIT as FITS spells it: of a read, or of what `settings` make of reads."""
    if settings and settings.flat:
        return NO_UNIT
    if settings and settings.mode == "ramp":
        return f"{unit.lower()}/s"
    return unit.lower()


def unit_to_power(unit: str, power: int) -> str:
    """Return a unit raised to a power, as FITS spells it, such as `adu**(-1)`."""
    if power == 0:
        return NO_UNIT
    if power == 1:
        return unit
    return f"{unit}**({power})"


def squared_unit(unit: str) -> str:
    """Return the unit of a variance: `adu/s` gives `adu**2/s**2`."""
    if unit == NO_UNIT:
        return unit
    return "/".join(f"{part}**2" for part in unit.split("/"))


def describes_calibration(key: str) -> bool:
    """Whether an item of a `go` is about its dark, flat or unit, and so untrue of its raw reads."""
    return key == "BUNIT" or key.startswith(("DARK", "FLAT", "CALWARN"))


def noise_cards(cards: list[Card], read_variances: float) -> list[Card]:
    """Return RDNOISE, from the CDSNOISE among `cards`; or nothing, if that is not known."""
    cds_noise_e = next((card.value for card in cards if card.key == "CDSNOISE"), "")
    if isinstance(cds_noise_e, str):
        return []
    noise_e = cds_noise_e * math.sqrt(read_variances / 2)
    if not math.isfinite(noise_e):
        return []
    return [
        Card("RDNOISE", float(f"{noise_e:.6g}"), "[e-] read noise of a pixel, as combined here")
    ]


def date_cards(start_s: float) -> list[Card]:
    """Return MJD-OBS and TIMESYS for an image whose first reset was at that epoch."""
    return [
        Card("MJD-OBS", _MJD_OF_1970 + start_s / _DAY_S, "[d] first reset"),
        Card("TIMESYS", "UTC"),
    ]


def merged(*layers: Iterable[Card]) -> list[Card]:
    """Merge lists of header items. Later ones replace earlier ones, but comments add up."""
    cards: dict[object, Card] = {}
    for layer in layers:
        for card in layer:
            if card.key in ("COMMENT", "HISTORY"):
                cards[card] = card
            else:
                cards[card.key] = card
    return list(cards.values())


def standing_cards(
    config: ArrayConfig, description: ArrayDescription, figure_cards: list[Card]
) -> list[Card]:
    """Return the items of every image, whether a macro or `go` made it."""
    simulated = description.simulated
    instrument = "NICI" if description.detector.name == "aladdin3" else ""
    driver = config.driver.rpartition("/")[2]
    defaults = [
        Card("ORIGIN", f"pixelyard {__version__}"),
        Card("TELESCOP", ""),
        Card("INSTRUME", instrument),
        Card("DETECT", f"Array{config.number}", "source of the data"),
        Card("OBSERVER", ""),
        Card("OBJECT", ""),
        Card("TITLE", ""),
        Card("OBSTYPE", "IMAGE"),
        Card("OBSID", "", "sequence identifier"),
        Card("IRAFNAME", ""),
        Card("BUNIT", image_unit(description.unit)),
        *figure_cards,
        Card("CAMMODE", "SIM" if simulated else "BASIC"),
        Card("SIMULATE", simulated, f"driver {driver}"),
        Card("CBMODE", "MACRO", "sampling mode"),
        Card("NDR", 1, "non-destructive reads in each group"),
        Card("CO_ADDS", 1, "co-adds summed"),
        Card("CYCLES", 1, "exposures in the sequence"),
        Card("BEAM", "A", "co-add buffer, as a letter"),
        Card("OBSMODE", "A"),
        Card("SUBAB", 0, "beams are not subtracted"),
        Card("BBMODE", "N/A"),
        Card("SLOWCNT", 0, "scans are not slowed"),
        Card("TIME_GPS", "", "no GPS receiver"),
        Card("GPSTMFLG", 0, "times are not from GPS"),
        Card("WFSFOCUS", UNKNOWN, "[mm] -9999 if not given"),
        Card("COMMENT", "Times are UTC, measured by the clocker."),
    ]
    if config.is_camera:
        figures = {"GAIN": config.gain_e_per_adu, "CDSNOISE": config.read_noise_e}
        not_known = ["COMMENT", *(key for key, given in figures.items() if given is None)]
        defaults = [card for card in defaults if card.key not in not_known]
        defaults += [Card("INSTRUME", config.source_name), Card("DETECT", config.source_name)]
    return merged(defaults, (Card(key.upper(), value) for key, value in config.header.items()))


def state_cards(
    settings: Settings,
    volts: dict[str, float],
    cadence_us: int,
    duration_ns: int,
    shape: tuple[int, ...],
) -> list[Card]:
    """Return the items that say what the array is set to."""
    boxes = settings.subarray or [(0, 0, shape[1], shape[0])]
    return [
        Card("NUMARRAY", len(boxes), "subarrays asked for"),
        *(
            Card(f"ARRAY{at}", " ".join(map(str, box)), "x y width height")
            for at, box in enumerate(boxes, 1)
        ),
        Card("GRSTCNT", duration_ns // 25, "[25 ns] width of the reset pulse"),
        Card("BGRESET", cadence_us / 1e3, "[ms] between background resets"),
        *(Card(name.upper(), value, "[V] last value set") for name, value in volts.items()),
    ]


def sequence_cards(settings: Settings, read_us: int, simulated: bool, unit: Unit) -> list[Card]:
    """Return the items that say what a `go` was asked to do."""
    named = {
        "OBJECT": settings.object,
        "OBSERVER": settings.observer,
        "TITLE": settings.title,
        "OBSID": settings.sequence,
    }
    named |= {"DARKFILE": settings.dark, "FLATFILE": settings.flat}
    if settings.obstype != "IMAGE":
        named["OBSTYPE"] = settings.obstype
    if settings.mode == "stream" and not simulated:
        named["CAMMODE"] = "MOVIE"
    if settings.flat or settings.mode == "ramp":
        named["BUNIT"] = image_unit(unit, settings)
    unusual = []
    if settings.discard:
        unusual.append(Card("DISCARD", settings.discard, "reads not used after each reset"))
    if settings.resets > 1:
        unusual.append(Card("NRESETS", settings.resets, "resets before each co-add"))
    if settings.mode == "ramp" and (settings.groups or settings.frames > 1):
        unusual.append(Card("NGROUPS", settings.ndr, "groups in each ramp"))
        unusual.append(Card("NREADS", settings.frames, "reads averaged in each group"))
    if settings.groups:
        unusual.append(Card("NDROPS", settings.drops, "frames left out between two groups"))
    if settings.buffers > 1 and settings.keepraw:
        unusual.append(Card("NBUFFERS", settings.buffers, "images that the co-adds go round"))
    return [
        Card("CBMODE", settings.mode.upper(), "sampling mode"),
        Card("NDR", settings.ndr, "non-destructive reads in each group"),
        Card("CO_ADDS", settings.coadds, "co-adds summed"),
        Card("CYCLES", settings.exposures, "exposures in the sequence"),
        Card("READTIME", read_us / 1e3, "[ms] one read"),
        *(Card(key, value) for key, value in named.items() if value),
        *unusual,
    ]


def time_cards(timing: Timing | None, now_s: float, cards: list[Card], cube: bool) -> list[Card]:
    """Return the items that say when an image was taken.

    `cards` are its other items. An image of no scans is dated now.
    """
    timing = timing or Timing.of_no_scan(now_s)
    known = {card.key: card.value for card in cards}

    def number(key: str) -> float:
        value = known.get(key, 1)
        if isinstance(value, str):
            return 1.0
        return max(float(value), 1e-9)  # it may be a divisor

    start = datetime.fromtimestamp(timing.reset_s, UTC)
    itime_ms = 1e3 * timing.exposure_s
    if cube:
        exposure = "[s] of the first plane"
    else:
        exposure = "[s] over which the signal was gathered"
        itime_ms /= number("CO_ADDS")
        if known.get("CBMODE") == "ARC_S":
            # The mean of several reads is as old as the middle one. ITIME runs to the first.
            itime_ms -= (number("NDR") - 1) / 2 * number("READTIME")
    return [
        Card("DATE-OBS", f"{start:%Y-%m-%dT%H:%M:%S.%f}", "first reset"),
        *date_cards(timing.reset_s),
        Card("DATE_OBS", f"{start:%Y-%m-%d}"),
        Card("TIME_OBS", f"{start:%H:%M:%S.%f}"),
        Card("UTSTART", f"{start:%H:%M:%S.%f}", "first reset"),
        *end_cards(timing.reset_s, timing.end_s),
        Card("UTSCAN", f"{datetime.fromtimestamp(timing.scan_s, UTC):%H:%M:%S.%f}", "first read"),
        Card("CLKSCAN", timing.clock_us % 2**32, "[us] first read, by the clocker"),
        Card("SCANSEQ", timing.sequence, "sequence number of the first read"),
        Card("EXPTIME", round(timing.exposure_s, 7), exposure),
        Card("ITIME", round(itime_ms), "[ms] integration of one co-add"),
        Card("ITIME_S", round(itime_ms / 1e3, 7), "[s] the same, not rounded"),
    ]


def end_cards(start_s: float, end_s: float) -> list[Card]:
    """Return UTEND and ELAPSED for an image between two epochs."""
    return [
        Card("UTEND", f"{datetime.fromtimestamp(end_s, UTC):%H:%M:%S.%f}", "end of the last read"),
        Card("ELAPSED", round(end_s - start_s, 6), "[s] UTSTART to UTEND"),
    ]


def data_cards(is_decoded: bool, clipped: int) -> list[Card]:
    """Return DECODED and NCLIPPED, which describe the pixels as they are delivered."""
    return [
        Card("DECODED", is_decoded, "rows and columns, not readout order"),
        Card("NCLIPPED", clipped, "pixels saturated by the conversion"),
    ]
