"""What is known of a recording: from the user first, then from its headers, then by default."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from pixelyard.drivers.array.calibration_files import load_calibration
from pixelyard.drivers.formats.reads.recorded import RecordedReads
from pixelyard.drivers.formats.reads.times import Interval
from pixelyard.imaging.array.corrections import DetectorCalibration
from pixelyard.imaging.array.flags import Flags
from pixelyard.imaging.array.noise import estimated_cds_noise_adu
from pixelyard.imaging.array.ramp_fit import ONE_FRAME, Averaging
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import (
    ALADDIN3,
    FIXED_SIZE_DETECTORS,
    Detector,
    choose_detector,
    without_reference_output,
)
from pixelyard.protocol.array.quality import BAD_CALIBRATION, CLIPPED, MASKED, SATURATED
from pixelyard.protocol.array.recorded_plan import RecordedPlan, Sampling, plan_recording
from pixelyard.protocol.array.settings import Settings
from pixelyard.protocol.config.system import ArrayConfig
from pixelyard.protocol.errors import CommandError, ConfigError

_CHANGED_VALUES_KEYS = {"BIASCORR", "INVERTED", "LINCORR", "REFCORR", "DARKFILE"}


@dataclass(frozen=True)
class ReduceOptions:
    """How to reduce each recording."""

    settings: Settings  # the mode, and the paths of the dark and the flat
    sampling: Sampling  # what the flags say of the reads
    array: ArrayConfig  # the corrections and figures, from flags and from any `--config`
    is_configured: bool = False  # `--config` was given
    interval_s: float | None = None  # between reads, for files that do not give their times
    origin: tuple[int, int] | None = None  # of a window, in place of the header's


class DescribedReads:
    """Settles the plan, times and calibration of some reads, or raises with the reason why not.

    `assumptions` has a line for each thing that had to be assumed or was ignored.
    `unknown_figures` are the header keys of those that nothing gave and the mode did not need.
    """

    def __init__(self, reads: RecordedReads, options: ReduceOptions) -> None:
        self.reads = reads
        self.assumptions = list(reads.notes)
        self.unknown_figures: list[str] = []
        self._options = options
        self._header = {card.key: card.value for card in reads.cards}
        self.is_ours = str(self._header.get("ORIGIN", "")).startswith("pixelyard")
        self._origin = options.origin or reads.facts.origin
        self._averaging = _averaging_of(reads.interval)
        self.plan = self._plan()
        self.times_s = self._times_s()
        self.calibration = self._calibration()

    @property
    def are_values_changed(self) -> bool:
        """Whether the header says that the reads have had a correction."""
        return bool(_CHANGED_VALUES_KEYS & self._header.keys())

    def inherited_flags(self, indices: NDArray[np.int32]) -> Flags | None:
        """Return the flags in the DQ of a cube of ours which its values can no longer show."""
        if self.reads.flags is None:
            return None
        bits = MASKED | BAD_CALIBRATION | CLIPPED
        if self.are_values_changed:
            bits |= SATURATED
        return self.reads.flags.ravel()[indices] & np.uint8(bits)

    def stated_exposure_s(self) -> float | None:
        """Return another program's EXPTIME for the whole exposure, if its header has one."""
        stated, times_s = self._header.get("EXPTIME"), self.reads.times_s
        if self.is_ours or isinstance(stated, bool) or not isinstance(stated, int | float):
            return None
        if times_s is not None and stated == times_s[0]:  # it is the first read's own time
            return None
        return stated

    def our_count(self, key: str) -> int | None:
        """Return a header item that counts something, if the file is ours and has it."""
        value = self._header.get(key)
        return value if self.is_ours and isinstance(value, int) and value > 0 else None

    def _plan(self) -> RecordedPlan:
        options, reads = self._options, self.reads
        sampling = options.sampling
        recorded_mode = str(self._header.get("CBMODE", "")).lower()
        if sampling.discard is None and recorded_mode != "stream":  # a stream has none left
            sampling = replace(sampling, discard=self.our_count("DISCARD"))
        if sampling.buffers is None and options.settings.mode != "stream":
            sampling = replace(sampling, buffers=self.our_count("NBUFFERS"))
        if sampling.frames is None and recorded_mode == options.settings.mode == "ramp":
            sampling = replace(sampling, frames=self.our_count("NREADS"))
        resets_are_known = len(reads.ramp_lengths) > 1 or (
            self.is_ours and reads.times_s is not None
        )
        if reads.times_s is not None and sampling.coadds is None:
            sampling = replace(sampling, coadds=len(reads.ramp_lengths))
        return plan_recording(options.settings, sampling, reads.ramp_lengths, resets_are_known)

    def _times_s(self) -> NDArray[np.float64] | None:
        options, reads = self._options, self.reads
        if reads.times_s is not None and not (reads.are_times_assumed and options.interval_s):
            if reads.are_times_assumed and len(reads) > 1:
                self.assumptions.append(
                    f"the reads are taken to be one frame time apart, {reads.times_s[0]:g} s: "
                    "if frames were dropped between them, give --interval"
                )
            elif options.interval_s is not None:
                self.assumptions.append("--interval is ignored: the files give each read's time")
            return reads.times_s
        interval_s = options.interval_s
        if interval_s is None and options.array.read_ms is not None:
            interval_s = options.array.read_ms / 1e3
            self.assumptions.append(f"the reads are taken to be read_ms apart: {interval_s:g} s")
        if interval_s is None:
            if options.settings.mode == "ramp":
                raise CommandError("the files do not give the reads' times: give --interval")
            return None
        lengths = np.diff([*self.plan.ramp_starts, len(reads)])
        return np.concatenate([np.arange(1, length + 1) * interval_s for length in lengths])

    def _detector(self) -> Detector:
        array, reads = self._options.array, self.reads
        height, width = self.our_count("DETHEIGH"), self.our_count("DETWIDTH")
        if "DETREF" in self._header and height and width and (height, width) <= reads.shape:
            place = str(self._header["DETREF"])
            reads.keep_only(without_reference_output(reads.shape, (height, width), place))
        if array.detector or self._options.is_configured:
            detector = self._given_detector()
        else:
            detector = self._detector_in_header()
        if "INVERTED" in self._header and self.is_ours:
            return replace(detector, counts="rise")
        return detector

    def _given_detector(self) -> Detector:
        """Return the configured detector, or the window of it that the reads are."""
        given, shape = self._options.array.detector, self.reads.shape
        try:
            detector = choose_detector(given, shape, self.our_count("DETOUTS") or 0)
        except ConfigError as error:
            whole = choose_detector(given)
            if shape[0] > whole.height or shape[1] > whole.width or shape == whole.shape:
                raise
            if self._origin is None:
                raise ConfigError(f"{error}; if they are a window, give --window X,Y") from None
            return whole.window(*self._origin, shape)
        if detector.reference_output != "none":
            self.reads.keep_only(detector.part_of_read)
            self.assumptions.append(
                f"the {detector.reference_output} output is taken as the reference, and left out"
            )
        return detector

    def _detector_in_header(self) -> Detector:
        plain = choose_detector("plain", self.reads.shape)
        if not self.is_ours or "GAIN" not in self._header:  # a camera's frames have no gain
            return plain
        name = self._header.get("DETECTOR", ALADDIN3.name)
        named = [
            d for d in FIXED_SIZE_DETECTORS.values() if (d.name, d.shape) == (name, plain.shape)
        ]
        detector = named[0] if named else plain
        if self._header.get("DETCOUNT") == "fall":
            return replace(detector, counts="fall")
        return detector

    def _calibration(self) -> DetectorCalibration:
        array, facts, detector = self._options.array, self.reads.facts, self._detector()
        self._refuse_repeated_corrections()
        if facts.unit == "electron":
            if array.gain_e_per_adu not in (None, 1):
                self.assumptions.append("the gain is ignored: these reads are in electrons")
            array = replace(array, gain_e_per_adu=1.0)
            detector = replace(detector, saturation_adu=None)
        array = replace(
            array,
            gain_e_per_adu=array.gain_e_per_adu or facts.gain_e_per_adu,
            read_noise_e=array.read_noise_e or facts.cds_noise_e,
        )
        if array.saturation_adu is None:
            array = replace(array, saturation_adu=facts.saturation_adu)
        if self.plan.settings.mode == "ramp" and detector.name == "plain":
            array = self._with_assumed_figures(array)
        if detector.name == "plain":
            figures = {"GAIN": array.gain_e_per_adu, "CDSNOISE": array.read_noise_e}
            self.unknown_figures = [key for key, given in figures.items() if given is None]
        description = ArrayDescription(detector, full_read_us=1, dtype=self.reads.dtype.str)
        calibration = load_calibration(array, description, self._origin)
        return dataclasses.replace(calibration, averaging=self._averaging)

    def _refuse_repeated_corrections(self) -> None:
        array, settings = self._options.array, self._options.settings
        for key, is_wanted in (
            ("BIASCORR", array.bias_adu is not None),
            ("LINCORR", bool(array.linearity)),
            ("DARKFILE", bool(settings.dark) and self._header.get("CBMODE") == "STREAM"),
            ("FLATFILE", bool(settings.flat) and self._header.get("CBMODE") == "STREAM"),
        ):
            if is_wanted and self.is_ours and key in self._header:
                raise CommandError(f"these reads have had that correction already: see {key}")

    def _with_assumed_figures(self, array: ArrayConfig) -> ArrayConfig:
        """Return the array with a gain and a read noise assumed, where none is given.

        A plain detector has no typical figures that could be trusted for the fit's weights.
        """
        if array.gain_e_per_adu is None:
            array = replace(array, gain_e_per_adu=1.0)
            self.assumptions.append("the gain is taken as 1 e-/ADU, so VAR is rough: give --gain")
        if array.read_noise_e is None:
            if isinstance(array.gain_e_per_adu, str):
                raise CommandError("a map of the gain needs --read-noise too")
            assert array.gain_e_per_adu is not None
            noise_e = float(f"{self._measured_noise_adu() * array.gain_e_per_adu:.3g}")
            array = replace(array, read_noise_e=noise_e)
            self.assumptions.append(
                f"the CDS noise is estimated from the reads as {noise_e:g} e-: give --read-noise"
            )
        return array

    def _measured_noise_adu(self) -> float:
        assert self.times_s is not None
        settings = self.plan.settings
        numbers = list(range(settings.discard, settings.discard + min(settings.ndr, 3)))
        scanned = self.reads.scanned
        pixels = slice(None) if scanned is None else scanned
        reads = [self.reads[number][pixels].ravel() for number in numbers]
        noise_adu = estimated_cds_noise_adu(reads, self.times_s[numbers])
        return noise_adu * math.sqrt(self._averaging.frames)


def _averaging_of(interval: Interval | None) -> Averaging:
    if interval is None or interval.averaged == 1:
        return ONE_FRAME
    return Averaging.of_times([frame * interval.frame_s for frame in range(interval.averaged)])
