"""Whether a dark and a flat suit an image, judged by how each of the three was taken."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NoReturn

from pixelyard.protocol.array.description import Unit
from pixelyard.protocol.array.detector import Box
from pixelyard.protocol.array.fits_keys import Card
from pixelyard.protocol.errors import CommandError

Role = Literal["dark", "flat"]

CORRECTIONS = {
    "INVERTED": "inversion of falling counts",
    "BIASCORR": "bias correction",
    "REFCORR": "reference pixel correction",
    "LINCORR": "linearity correction",
}
_MODES_WITH_RESET_LEVEL = ("arc_s", "stream")
_NORMALISED_MEDIANS = (0.5, 1.5)
_DOUBTFUL_INVALID_SHARE = 0.25
_EXPOSURE_TOLERANCE = 0.01
_EXPOSURE_TOLERANCE_S = 0.002
_WARNING_CARDS = 9


@dataclass(frozen=True)
class ImageFacts:
    """How an image was taken, or will be, and what was done to it. None or empty is not known.

    `exposure_s` is of all co-adds together. `corrections` has the keys of `CORRECTIONS`.
    """

    name: str = ""
    unit: Unit | None = None
    is_rate: bool | None = None
    is_ratio: bool = False
    other_unit: str = ""
    mode: str = ""
    exposure_s: float | None = None
    coadds: int | None = None
    ndr: int | None = None
    boxes: frozenset[Box] | None = None
    detector: str = ""
    source: str = ""
    is_simulated: bool | None = None
    obstype: str = ""
    corrections: Mapping[str, str] | None = None
    had_bias: bool = False
    had_dark: bool = False
    had_flat: bool = False
    clipped: int = 0
    is_cut_short: bool = False

    @property
    def has_reset_level(self) -> bool | None:
        """Whether its pixels include the level that a reset leaves, not only what was gained."""
        if self.had_bias or self.is_rate:
            return False
        if not self.mode:
            return None
        return self.mode in _MODES_WITH_RESET_LEVEL


class CalibrationChecks:
    """Judges the calibrations of one kind of `image`.

    What cannot be right raises CommandError, with the reason and what would work. What is doubtful
    adds a line to `warnings`. Nothing that is not known counts against a file.
    """

    def __init__(self, image: ImageFacts) -> None:
        self.image = image
        self.warnings: list[str] = []
        self._cards: list[Card] = []

    @property
    def cards(self) -> list[Card]:
        """The header items that say what was done to the calibrations, and every warning."""
        texts = self.warnings[: _WARNING_CARDS - 1]
        if rest := self.warnings[_WARNING_CARDS - 1 :]:
            texts.append("; ".join(rest))
        return self._cards + [Card(f"CALWARN{n}", text) for n, text in enumerate(texts, 1)]

    def check_pixels(self, role: Role, name: str, needed: int, unread: int, invalid: int) -> None:
        """Refuse a file that does not cover the scan, and warn if much of it is invalid.

        Of the `needed` pixels, the file never read `unread`, and has no value for `invalid`.
        """
        if unread:
            raise CommandError(
                f"the {role} {name} does not cover the scan: its subarrays lack {unread} of "
                f"{needed} pixels; use a {role} of the full frame, or of the same subarrays"
            )
        if invalid == needed:
            raise CommandError(f"the {role} {name} has no valid pixel in the scan; use another")
        if invalid > _DOUBTFUL_INVALID_SHARE * needed:
            self._warn(f"the {role} {name} is invalid at {invalid} of {needed} pixels")

    def check_dark(self, dark: ImageFacts, fewest_coadds: int | None = None) -> int:
        """Judge a dark, and return how many times over to subtract it.

        A stream's mean read is subtracted once for each co-add. `fewest_coadds` are those of the
        last buffer, if co-adds go round several.
        """
        self._check_dark_values(dark)
        self._check_dark_mode(dark)
        self._check_corrections("dark", dark)
        self._check_origin("dark", dark)
        times = 1
        if dark.mode == "stream" and (self.image.coadds or 1) > 1:
            times = self.image.coadds or 1
            self._cards.append(Card("DARKMULT", times, "times that the dark was subtracted"))
        if self.image.mode != "ramp":  # a rate is the same however it was sampled
            self._check_dark_coadds(dark, times, fewest_coadds)
            self._check_dark_sampling(dark, times)
        return times

    def check_flat(self, flat: ImageFacts, median: float, dark: ImageFacts | None) -> float:
        """Judge a flat, and return the multiple of the dark to take from it.

        `median` is that of the flat's valid pixels.
        """
        self._check_corrections("flat", flat)
        self._check_origin("flat", flat)
        if flat.had_flat:
            self._warn(
                f"the flat {flat.name} was itself divided by a flat, "
                "so it may not hold the pixels' response"
            )
        least, most = _NORMALISED_MEDIANS
        is_normalised = flat.is_ratio or flat.had_flat or least <= median <= most
        if is_normalised:
            self._cards.append(Card("BUNIT", _unit_text(self.image).lower()))
        if flat.had_dark:
            multiple, reason = 0.0, "the flat had had its dark"
        elif is_normalised:
            multiple, reason = 0.0, "the flat is normalised"
        else:
            multiple, reason = self._dark_in_raw_flat(flat, dark), "darks taken from the flat"
        if dark:
            self._cards.append(Card("FLATDARK", float(f"{multiple:.7g}"), reason))
        return multiple

    def _warn(self, text: str) -> None:
        self.warnings.append(text)

    def _refuse_dark(self, dark: ImageFacts, problem: str, remedy: str) -> NoReturn:
        raise CommandError(f"the dark {dark.name} {problem}; {remedy}")

    def _check_dark_values(self, dark: ImageFacts) -> None:
        image = self.image
        if dark.had_flat or dark.is_ratio:
            self._refuse_dark(dark, "has been divided by a flat", "take one with no flat")
        if dark.had_dark:
            self._refuse_dark(dark, "has had a dark subtracted already", "take one with no dark")
        if _differ(dark.unit, image.unit) or _differ(dark.is_rate, image.is_rate):
            problem = f"is in {_unit_text(dark)}, and the image in {_unit_text(image)}"
            self._refuse_dark(dark, problem, f"use one in {_unit_text(image)}, from {image.mode}")
        if dark.other_unit:
            self._warn(
                f"the dark {dark.name} has the unit {dark.other_unit!r}, "
                f"and is taken to be in {_unit_text(image)}"
            )

    def _check_dark_mode(self, dark: ImageFacts) -> None:
        image = self.image
        if dark.had_bias and image.has_reset_level:
            self._warn(f"the dark {dark.name} has had a bias subtracted, which the image keeps")
        elif not dark.had_bias and _differ(dark.has_reset_level, image.has_reset_level):
            problem = (
                f"was taken in {dark.mode} and the image is in {image.mode}, "
                "so only one of them holds the reset level"
            )
            self._refuse_dark(dark, problem, f"use one taken in {image.mode}")

    def _check_dark_coadds(self, dark: ImageFacts, times: int, fewest_coadds: int | None) -> None:
        if dark.coadds is None:
            return
        counts = sorted({count for count in (self.image.coadds, fewest_coadds) if count})
        if all(count == dark.coadds * times for count in counts):
            return
        wanted = " or ".join(map(str, counts))
        problem = f"sums {dark.coadds * times} co-adds, and the image {wanted}"
        if not dark.has_reset_level:
            self._warn(f"the dark {dark.name} {problem}")
        elif len(counts) > 1:
            self._refuse_dark(dark, problem, "give every buffer as many co-adds as the dark")
        else:
            problem += ", each with its reset level"
            self._refuse_dark(dark, problem, f"use one of {wanted} co-adds")

    def _check_dark_sampling(self, dark: ImageFacts, times: int) -> None:
        image = self.image
        if dark.exposure_s is not None and image.exposure_s is not None:
            dark_s = dark.exposure_s * times
            if _times_differ(dark_s, image.exposure_s):
                self._warn(
                    f"the dark {dark.name} is of {dark_s:g} s and the image of "
                    f"{image.exposure_s:g} s, and a dark is not scaled"
                )
        if _differ(dark.ndr, image.ndr):
            self._warn(f"the dark {dark.name} has NDR {dark.ndr}, and the image {image.ndr}")
        if _differ(dark.boxes, image.boxes):
            self._warn(f"the dark {dark.name} is of other subarrays, so it was clocked differently")

    def _check_corrections(self, role: Role, file: ImageFacts) -> None:
        if file.corrections is None or self.image.corrections is None:
            return
        for key, correction in CORRECTIONS.items():
            its, ours = file.corrections.get(key), self.image.corrections.get(key)
            if its == ours or (key == "BIASCORR" and not file.has_reset_level):
                continue  # a bias cancels between two reads
            if its is None:
                problem = f"lacks the image's {correction} ({key})"
            elif ours is None:
                problem = f"has had a {correction} that the image lacks ({key})"
            else:
                problem = f"has had another {correction} than the image ({key} {its}, not {ours})"
            moves_level = key in ("BIASCORR", "REFCORR") and file.has_reset_level
            is_wrong = None in (its, ours) and (moves_level or key == "INVERTED")
            if role == "dark" and is_wrong:
                self._refuse_dark(file, problem, "take one with the image's corrections")
            self._warn(f"the {role} {file.name} {problem}")

    def _check_origin(self, role: Role, file: ImageFacts) -> None:
        image, subject = self.image, f"the {role} {file.name}"
        for its, ours in ((file.detector, image.detector), (file.source, image.source)):
            if its and ours and its != ours:
                self._warn(f"{subject} is from {its}, and the image from {ours}")
        if file.is_simulated and image.is_simulated is False:
            self._warn(f"{subject} is simulated, and the image is not")
        if file.obstype.lower() in {"dark", "flat"} - {role}:
            self._warn(f"{subject} has OBSTYPE {file.obstype}")
        if file.clipped:
            self._warn(f"{subject} had {file.clipped} pixels clipped by its conversion")
        if file.is_cut_short:
            self._warn(f"{subject} was cut short")

    def _dark_in_raw_flat(self, flat: ImageFacts, dark: ImageFacts | None) -> float:
        """Return the multiple of the dark that a flat still holds, or 0 if it cannot be told.

        A dark that says nothing of itself is taken to be like the image.
        """
        subject = f"the flat {flat.name}"
        if dark is None:
            if flat.has_reset_level and "BIASCORR" not in (flat.corrections or {}):
                self._warn(f"{subject} holds the reset level of {flat.mode}, and there is no dark")
            return 0.0
        dark_has_level = _first_known(dark.has_reset_level, self.image.has_reset_level)
        multiple = None
        if not (_differ(flat.has_reset_level, dark_has_level) or _differ(flat.unit, dark.unit)):
            multiple = self._dark_multiple(flat, dark)
        if multiple is None:
            self._warn(f"{subject} keeps its own dark signal: {dark.name} was taken in another way")
            return 0.0
        if multiple != 1:
            self._warn(f"{subject} has had no dark, so {dark.name} was scaled by {multiple:.6g}")
        elif not flat.is_rate and _times_differ(flat.exposure_s, dark.exposure_s):
            self._warn(
                f"{subject} is of {flat.exposure_s:g} s, "
                f"and the dark that was taken from it of {dark.exposure_s:g} s"
            )
        return multiple

    def _dark_multiple(self, flat: ImageFacts, dark: ImageFacts) -> float | None:
        """Return the factor that scales the dark to the flat, or None if it is not known.

        Dark current grows with time, and the reset level with co-adds.
        """
        dark_is_rate = _first_known(dark.is_rate, self.image.is_rate)
        if _differ(flat.is_rate, dark_is_rate):
            if dark_is_rate:
                return flat.exposure_s
            dark_s = dark.exposure_s or self.image.exposure_s
            if not dark_s:
                return None
            return 1 / dark_s
        if dark.has_reset_level and flat.coadds and dark.coadds:
            return flat.coadds / dark.coadds
        flat_s, dark_s = flat.exposure_s, dark.exposure_s
        are_differences = flat.mode == dark.mode == "arc_d"
        if are_differences and flat_s and dark_s and _times_differ(flat_s, dark_s):
            return flat_s / dark_s
        return 1.0


def _differ(one: object, other: object) -> bool:
    return one is not None and other is not None and one != other


def _first_known(one: bool | None, other: bool | None) -> bool | None:
    if one is None:
        return other
    return one


def _times_differ(one_s: float | None, other_s: float | None) -> bool:
    if one_s is None or other_s is None:
        return False
    return not math.isclose(
        one_s, other_s, rel_tol=_EXPOSURE_TOLERANCE, abs_tol=_EXPOSURE_TOLERANCE_S
    )


def _unit_text(image: ImageFacts) -> str:
    if image.is_rate:
        return f"{image.unit or 'counts'}/s"
    return image.unit or "counts"
