"""What every camera must do. The tests run these checks, and so does `pixelyard cameras --test`."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pixelyard.drivers.cameras.interface import NO_SEQUENCE, Camera, Redescribing, Restoring
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.errors import CommandError, PixelyardError, explain
from pixelyard.protocol.wire.messages import Stamp

Verdict = Literal["ok", "FAILED", "warning", "skipped", "note"]
_PATIENCE_S = 10.0  # for a frame, beyond its interval
_POLL_S = 0.1
_FEWEST_FRAMES = 5
_MOST_FRAMES = 2000
_SETTLING_FRAMES = 100
_MOST_STAMP_ERROR_S = 5.0
_TOLERANCE = 0.05


@dataclass(frozen=True)
class Finding:
    """One line of a camera's report."""

    verdict: Verdict
    check: str  # what was tried, such as "setting gain"
    text: str  # what was found


class NoFrameError(PixelyardError):
    pass


@dataclass(frozen=True)
class _Frame:
    """What the checks keep of a frame. `form` is its shape and type, or None if incomplete."""

    stamp: Stamp
    arrived_s: float
    form: tuple[tuple[int, ...], str] | None
    mean: float


def check_camera(make: Callable[[], Camera], seconds: float) -> Iterator[Finding]:
    """Watch a camera for about `seconds`, try its settings, and open it again.

    Its features are put back as they were.
    """
    for is_again in (False, True):
        try:
            with _opened(make) as (camera, description):
                checks = _Checks(camera, description)
                if is_again:
                    yield from checks.reopening()
                else:
                    yield from checks.all(seconds)
        except Exception as error:  # a driver that is on trial can fail in any way
            yield Finding("FAILED", "reopening" if is_again else "running", explain(error))
            return


@contextmanager
def _opened(make: Callable[[], Camera]) -> Iterator[tuple[Camera, Description]]:
    camera = make()
    if isinstance(camera, Restoring):
        camera.restore_at_stop()
    try:
        description = camera.open()
        camera.start()
        yield camera, description
    finally:
        camera.stop()
    camera.stop()  # it must be safe twice


def _judged(is_good: object, check: str, text: str, otherwise: Verdict = "FAILED") -> Finding:
    return Finding("ok" if is_good else otherwise, check, text)


class _Checks:
    def __init__(self, camera: Camera, description: Description) -> None:
        self._camera = camera
        self._description = description

    def all(self, seconds: float) -> Iterator[Finding]:
        yield from self._about()
        yield from self._features()
        try:
            frames = self._take_for(seconds)
        except NoFrameError:
            if not self._description.triggered:
                raise
            yield Finding("skipped", "frames", "no trigger came")
            return
        yield from self._frames(frames)
        yield from self._times(frames)
        for name in ("shutter", "gain"):
            yield from self._exposure(name)
        self._camera.resync()
        later = self._take().stamp
        yield _judged(later.time_s > frames[-1].stamp.time_s, "resync", "times still rise")
        if isinstance(self._camera, Redescribing):
            self._description = self._camera.describe()
        for warning in self._description.warnings:
            yield Finding("warning", "settings", warning)

    def reopening(self) -> Iterator[Finding]:
        if not self._description.triggered:
            self._take()
        yield Finding("ok", "reopening", "it opened a second time")

    def _about(self) -> Iterator[Finding]:
        about = self._description
        window = f"{about.width}x{about.height} at {about.left},{about.top}"
        depth = f"{about.bits or 8 * about.sample_bytes} bits"
        yield Finding("ok", "opening", f"{about.model}, {window}, {about.format}, {depth}")
        yield Finding("note", "colour", about.order)
        yield Finding("note", "stamped by", about.time_source)
        for name, value in about.settings.items():
            yield Finding("note", name, value)

    def _features(self) -> Iterator[Finding]:
        camera = self._camera
        calls = (camera.get_feature, lambda name: camera.set_feature(name, 1.0))
        yield _judged(all(map(_is_refused, calls)), "unknown feature", "it must be refused")
        for name, feature in self._description.features.items():
            value = camera.get_feature(name)
            slack = 1e-6 * abs(value)
            text = f"{value:.6g}, of {feature.low:.6g} to {feature.high:.6g}"
            yield _judged(feature.low - slack <= value <= feature.high + slack, name, text)

    def _frames(self, frames: list[_Frame]) -> Iterator[Finding]:
        whole = [frame for frame in frames if frame.form]
        forms = {frame.form for frame in whole}
        expected = self._description.shape, self._description.dtype
        yield _judged(forms == {expected}, "frames", f"{len(whole)} whole, as {list(forms)}")
        numbers = np.array([frame.stamp.sequence for frame in frames])
        lost = len(frames) - len(whole)
        if (numbers != NO_SEQUENCE).any():
            yield _judged((np.diff(numbers) > 0).all(), "numbers", "they must rise")
            lost += int(np.maximum(np.diff(numbers) - 1, 0).sum())
        yield _judged(not lost, "losses", f"{lost} of {len(whole) + lost} frames", "warning")

    def _times(self, frames: list[_Frame]) -> Iterator[Finding]:
        times_s = np.array([frame.stamp.time_s for frame in frames])
        lags_s = np.array([frame.arrived_s for frame in frames]) - times_s
        limit_s = _MOST_STAMP_ERROR_S + self._description.interval_s
        is_sound = (np.diff(times_s) >= 0).all() and abs(lags_s.min()) < limit_s
        text = f"frames arrive {lags_s.min() * 1e3:.1f} to {lags_s.max() * 1e3:.1f} ms after them"
        yield _judged(is_sound, "stamps", text)
        interval_s = self._description.interval_s
        if interval_s and not self._description.triggered:
            fps = (len(frames) - 1) / (frames[-1].arrived_s - frames[0].arrived_s)
            jitter_ms = np.diff(times_s).std() * 1e3
            text = f"{fps:.3g} frames/s, of {1 / interval_s:.3g}; stamps vary by {jitter_ms:.2f} ms"
            yield _judged(abs(fps * interval_s - 1) < _TOLERANCE, "rate", text, "warning")

    def _exposure(self, name: str) -> Iterator[Finding]:
        check = f"setting {name}"
        feature = self._description.features.get(name)
        if feature is None:
            yield Finding("skipped", check, "it has none")
            return
        camera, before = self._camera, self._take()
        original = camera.get_feature(name)
        asked = _another_value(name, original, feature.low, feature.high)
        try:
            camera.set_feature(name, asked)
            actual = camera.get_feature(name)
            text = f"{original:.6g} set to {asked:.6g} reads back as {actual:.6g}"
            yield _judged(abs(actual - asked) <= abs(asked - original) / 4, check, text)
            yield self._stamped(name, actual, before)
        finally:
            camera.set_feature(name, original)
        is_back = math.isclose(camera.get_feature(name), original, rel_tol=0.01, abs_tol=1e-6)
        yield _judged(is_back, f"restoring {name}", f"{original:.6g}")

    def _stamped(self, name: str, value: float, before: _Frame) -> Finding:
        check, until_s = f"stamping {name}", time.monotonic() + self._description.interval_s * 5 + 2
        for count in range(1, _SETTLING_FRAMES):
            frame = self._take()
            stamped = frame.stamp.exposure_s if name == "shutter" else frame.stamp.gain_db
            if math.isclose(stamped, value, rel_tol=0.01, abs_tol=1e-6):
                means = f"{before.mean:.1f} to {self._take().mean:.1f}"
                return Finding("ok", check, f"from frame {count}; the mean went from {means}")
            if time.monotonic() > until_s:
                break
        return Finding("warning", check, f"frames go on saying {stamped:.6g}")

    def _take_for(self, seconds: float) -> list[_Frame]:
        frames = [self._take()]
        until_s = time.monotonic() + seconds
        while len(frames) < _FEWEST_FRAMES or (
            time.monotonic() < until_s and len(frames) < _MOST_FRAMES
        ):
            frames.append(self._take())
        return frames

    def _take(self) -> _Frame:
        patience_s = _PATIENCE_S + self._description.interval_s
        until_s = time.monotonic() + patience_s
        while (capture := self._camera.get_frame(_POLL_S)) is None:
            if time.monotonic() > until_s:
                raise NoFrameError(f"no frame came for {patience_s:.0f} s")
        stamp, pixels = capture
        frame = _Frame(stamp, time.time(), None, math.nan)
        if pixels is not None:
            form = pixels.shape, pixels.dtype.str
            frame = _Frame(stamp, frame.arrived_s, form, float(pixels[::7, ::7].mean()))
        self._camera.release_frame()
        return frame


def _is_refused(call: Callable[[str], object]) -> bool:
    try:
        call("warp")
    except CommandError:
        return True
    return False


def _another_value(name: str, value: float, low: float, high: float) -> float:
    """Return half the shutter or 3 dB more; or go the other way, if there is no room."""
    first, second = (value / 2, value * 2) if name == "shutter" else (value + 3, value - 3)
    if low <= first <= high:
        return first
    return min(max(second, low), high)
