"""Network cameras. Frames are RGB, stamped from the stream's own timestamps."""

import threading
import time
from collections import deque

from pixelyard.drivers.cameras.cadence import Thinner, frames_in, stride_for
from pixelyard.drivers.cameras.interface import Capture, Setting, no_feature
from pixelyard.drivers.cameras.rtsp.stream_clock import StreamTime
from pixelyard.drivers.cameras.rtsp.stream_decoder import Picture, StreamDecoder
from pixelyard.drivers.cameras.rtsp.stream_receiver import CONNECT_S, StreamReceiver
from pixelyard.drivers.host.clock import boot_epoch_s
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.urls import is_url
from pixelyard.protocol.config.system import CameraConfig
from pixelyard.protocol.errors import ConfigError, DeviceError, PixelyardError
from pixelyard.protocol.wire.messages import Stamp

_USUAL_OPENING_S = CONNECT_S + 0.3
_LONGEST_OPENING_S = 20.0
_LONGEST_HOLD_S = 2.0
_POLL_S = 0.05
_CLOSING_S = 0.3
_MAX_HELD_PIXELS = 200_000_000
_MAX_HELD_PICTURES = 1000
_LEAST_STEP_S = 1e-4
_RATE_TOLERANCE = 0.02
_DRIFT_TOLERANCE = 0.005
_WARNING_LASTS_S = 60.0


class RtspCamera:
    """Owns a receiver and a decoding thread. Only frames that are kept are converted to RGB.

    While the stream's clock is not yet tied to the host's, frames are held back for up to 2 s.
    It has no features: a network camera's exposure is set in its own pages.
    """

    def __init__(self, config: CameraConfig) -> None:
        self._config = config
        self._receiver = StreamReceiver(config.source)
        self._address = self._receiver.address
        self._stopping = threading.Event()
        self._changed = threading.Condition()  # guards the five that follow
        self._decoder: StreamDecoder | None = None
        self._pictures: deque[Picture] = deque()
        self._newest: Picture | None = None
        self._failure: PixelyardError | None = None
        self._passing_warnings: dict[str, float] = {}
        self._size = (0, 0)
        self._thinner = Thinner()
        self._last_time: StreamTime | None = None
        self._last_stamp_s = 0.0

    def open(self) -> Description:
        if not is_url(self._config.source):
            raise ConfigError(
                "source is not a URL such as rtsp://USER:PASSWORD@HOST:554/PATH; "
                "punctuation in a password must be percent-encoded"
            )
        began_s = time.monotonic()
        self._receiver.start()
        threading.Thread(target=self._decode, name="rtsp decoder", daemon=True).start()
        with self._changed:
            while not self._is_ready(time.monotonic() - began_s):
                self._changed.wait(_POLL_S)
            assert self._decoder
            self._size = self._decoder.size
        return self.describe()

    def describe(self) -> Description:
        assert self._decoder
        stream, interval_s = self._decoder.stream, self._decoder.meter.interval_s
        settings = {"codec": stream.codec, "measured fps": f"{1 / interval_s:.3g}"}
        if stream.declared_fps:
            settings["declared fps"] = f"{stream.declared_fps:.3g}"
        return Description(
            self._config.model or self._address,
            *self._size,
            "rgb8",
            interval_s=interval_s * self._stride(interval_s),
            settings=settings,
            warnings=self._warnings(interval_s),
        )

    def start(self) -> None:
        with self._changed:
            self._pictures.clear()

    def get_frame(self, timeout_s: float) -> Capture | None:
        deadline_s = time.monotonic() + timeout_s
        while True:
            picture = self._next_picture(deadline_s)
            if picture is None:
                return None
            stamp = self._stamp_if_kept(picture.time)
            if stamp is None:
                continue
            frame = picture.frame
            if frame is None:
                return Capture(stamp, None)
            if (frame.width, frame.height) != self._size:
                raise DeviceError(
                    f"{self._address} has changed its frame size to {frame.width}x{frame.height}"
                )
            return Capture(stamp, frame.to_ndarray(format="rgb24"))

    def release_frame(self) -> None:
        pass

    def get_feature(self, name: str) -> float:
        raise no_feature(name)

    def set_feature(self, name: str, value: Setting) -> None:
        raise no_feature(name)

    def resync(self) -> None:
        """Do nothing: the clocks are tied afresh by every picture."""

    def stop(self) -> None:
        self._stopping.set()
        self._receiver.stop(_CLOSING_S)

    def _is_ready(self, waited_s: float) -> bool:
        """Whether `open` has waited long enough.

        It waits a little for a key frame and a settled clock, and longer for size and rate.
        """
        if self._failure:
            raise self._failure
        decoder, newest = self._decoder, self._newest
        if decoder and newest and all(decoder.size) and decoder.meter.interval_s:
            is_steady = newest.frame is not None and newest.time.timeline.is_settled
            return is_steady or waited_s > _USUAL_OPENING_S
        if self._receiver.stream is None and waited_s > _USUAL_OPENING_S:
            raise DeviceError(f"{self._address} does not answer")
        if waited_s > _LONGEST_OPENING_S:
            raise DeviceError(
                f"{self._address} answers, but has sent no key frame in {_LONGEST_OPENING_S:g} s"
            )
        return False

    def _next_picture(self, deadline_s: float) -> Picture | None:
        with self._changed:
            while True:
                if self._pictures and self._may_release(self._pictures[0]):
                    return self._pictures.popleft()
                if self._failure:
                    raise self._failure
                wait_s = deadline_s - time.monotonic()
                if wait_s <= 0:
                    return None
                self._changed.wait(min(wait_s, _POLL_S))

    def _may_release(self, picture: Picture) -> bool:
        assert self._newest
        timeline = picture.time.timeline
        if timeline.is_settled or timeline is not self._newest.time.timeline:
            return True
        if time.monotonic() - picture.arrived_s < _LONGEST_HOLD_S:
            return False
        self._warn("the stream is still catching up, so its times may be late")
        return True

    def _stamp_if_kept(self, taken: StreamTime) -> Stamp | None:
        assert self._decoder
        interval_s = self._decoder.meter.interval_s
        last = self._last_time
        step = 1
        if last:
            if taken.timeline is last.timeline and taken.stream_s <= last.stream_s:
                return None  # it has already been counted as lost
            step = frames_in(taken.since_s(last), interval_s)
        self._last_time = taken
        number = self._thinner.number(step, self._stride(interval_s))
        if number is None:
            return None
        self._last_stamp_s = max(taken.host_s, self._last_stamp_s + _LEAST_STEP_S)
        return Stamp(number, self._last_stamp_s + boot_epoch_s())

    def _stride(self, interval_s: float) -> float:
        if self._config.has_fps:
            return stride_for(self._config.fps, interval_s)
        return 1

    def _warnings(self, interval_s: float) -> tuple[str, ...]:
        config = self._config
        with self._changed:
            assert self._newest
            drift = self._newest.time.timeline.drift
            since_s = time.monotonic() - _WARNING_LASTS_S
            warnings = [text for text, at_s in self._passing_warnings.items() if at_s > since_s]
        if config.has_fps and config.fps * interval_s > 1 + _RATE_TOLERANCE:
            warnings.append(
                f"fps is {config.fps:g}, but the stream has only {1 / interval_s:.3g} frames a "
                "second; raise the rate in the camera's own pages"
            )
        if drift > _DRIFT_TOLERANCE:
            warnings.append(
                "the stream falls ever further behind its timestamps: either the camera's clock "
                "is slow, or the network is too slow for it and times are late"
            )
        if drift < -_DRIFT_TOLERANCE:
            warnings.append(
                f"the camera's clock runs {-drift:.1%} fast; times are corrected for it"
            )
        if config.trigger or config.flip_x or config.flip_y or config.window:
            warnings.append("trigger, window and flips are set in a network camera's own pages")
        return tuple(warnings)

    def _warn(self, text: str) -> None:
        self._passing_warnings[text] = time.monotonic()

    def _decode(self) -> None:
        try:
            while not self._stopping.is_set():
                failure = self._receiver.failure
                taken = self._receiver.take(_POLL_S)
                if taken:
                    assert self._receiver.stream
                    self._decoder = self._decoder or StreamDecoder(self._receiver.stream)
                    coded, follows_loss = taken
                    if follows_loss:
                        self._decoder.note_loss()
                    self._hold(self._decoder.decode(coded), follows_loss)
                elif failure:
                    self._failure = failure
                    return
        finally:
            with self._changed:
                self._failure = self._failure or DeviceError(f"{self._address}: decoding has ended")
                self._changed.notify()

    def _hold(self, pictures: list[Picture], follows_loss: bool) -> None:
        """Queue decoded pictures.

        Where there is no room the oldest go, and the sequence numbers report them.
        """
        assert self._decoder
        width, height = self._decoder.size
        room = min(_MAX_HELD_PIXELS // max(width * height, 1) + 1, _MAX_HELD_PICTURES)
        with self._changed:
            if follows_loss:
                self._warn("this computer cannot decode the stream in time; lower its size or rate")
            for picture in pictures:
                self._pictures.append(picture)
                self._newest = picture
            while len(self._pictures) > room:
                self._pictures.popleft()
            self._changed.notify()
