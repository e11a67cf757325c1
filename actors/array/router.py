"""Runs the router's script on each scan as it arrives."""

from collections import deque
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from pixelyard.actors.otp.actor import Actor, Context
from pixelyard.drivers.ipc.live import LiveWriter
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.imaging.array import buffers, ramp
from pixelyard.imaging.array.readout import pixels_in, read_time_us
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.messages import (
    Abort,
    Calibration,
    Done,
    Fault,
    Image,
    Images,
    Recover,
    Script,
    Timing,
)
from pixelyard.protocol.array.plan import ALL_BUFFERS
from pixelyard.protocol.codec import Message
from pixelyard.protocol.config import ArrayConfig, Config
from pixelyard.protocol.messages import Frame, Frames, Gauges, Stamp

_RETRY_S = 0.002
_STEPS_PER_TURN = 2000
_PIXELS_PER_TURN = 16 * do.PIXELS


class ImageRouterActor(Actor):
    def __init__(self, context: Context, system: Config, config: ArrayConfig, pools: Pools) -> None:
        super().__init__(context)
        self._system = system
        self._feed: LiveWriter | None = None  # for a camera whose source is this array
        self._pattern = b""
        self._config = config
        self._pools = pools
        self._cursor = do.Cursor()
        self._epoch = 0
        self._scans: deque[Frame] = deque()
        self._yard = buffers.Yard(do.PIXELS, ALL_BUFFERS)
        self._read_s = config.read_ms / 1e3
        self._frame: Frame | None = None  # the scan in hand
        self._planes: list[NDArray[Any]] = []  # a ramp's variance and quality
        self._decode = False
        self._calibrations: dict[int, NDArray[Any]] = {}
        self._ramp: ramp.RampFit | None = None
        self._ramp_timing: Timing | None = None
        self._ramp_last_s = 0.0
        self._outgoing: dict[str, list[Image]] = {}
        self._behind_images: list[Message] = []  # for the destinations, once the script halts
        self._resuming = False
        self._routed = 0

    def setup(self) -> None:
        buffers.warm()
        ramp.warm()
        if self._system.is_followed(name := self._config.name):
            system, group = self._system.name, self._system.group
            self._feed = LiveWriter(system, f"{name}.reads", 2 * do.PIXELS, group, followed=True)

    def gauges(self) -> Gauges:
        counts = enumerate(self._yard.buffers[: do.USER_BUFFERS])
        return {
            "routed": self._routed,
            "pixels": self._yard.pixels,
            "counts": " ".join(f"{at} {buffer.count}" for at, buffer in counts if buffer.count),
            **self._pools.gauges(),
        }

    def receive(self, message: Message) -> None:
        match message:
            case Script(epoch, ticket, steps):
                if epoch == self._epoch:
                    self._cursor.add(ticket, steps)
            case Frames(frames, epoch):
                if epoch == self._epoch:
                    self._scans.extend(frames)
                else:
                    for frame in frames:
                        self._pools.release(frame)
            case Calibration(buffer, frame):
                self._calibrations[buffer] = self._pools.pixels(frame).copy()
                self._pools.release(frame)
            case Abort(epoch):
                self._epoch = epoch
                self._behind_images.append(message)
            case Recover():
                self._behind_images.append(message)
            case _:
                super().receive(message)
        self._run()

    def _run(self) -> None:
        halted = self._advance()
        for kind, images in self._outgoing.items():
            self.tell(f"{self._config.name}/{kind}", Images(images))
        self._outgoing = {}
        if halted:
            # An exposure whose last scan had come is sent on before the abort overtakes it.
            for message in self._behind_images:
                if isinstance(message, Abort):
                    self._forget()
                for kind in do.DESTINATIONS:
                    self.tell(f"{self._config.name}/{kind}", message)
            self._behind_images = []
        elif not self._resuming:
            self._resuming = True
            self.after(_RETRY_S, self._resume)

    def _resume(self) -> None:
        self._resuming = False
        self._run()

    def _advance(self) -> bool:
        """Run steps. True if nothing more can be done until a message comes."""
        for _ in range(min(_STEPS_PER_TURN, 4 * _PIXELS_PER_TURN // self._yard.pixels + 1)):
            step = self._cursor.peek()
            if step is None:
                return True
            if isinstance(step, int):
                self.tell(self._config.name, Done("router", step))
            elif isinstance(step, do.SendTo):
                if not self._send(step.destinations):
                    return False
            elif isinstance(step, do.New) and step.dummy is None:
                if not self._take_scan():
                    return True
            else:
                self._step(step)
            self._cursor.advance()
        return False

    def _step(self, step: do.Step) -> None:
        yard = self._yard
        match step:
            case do.Into(how, buffer):
                yard.into_buffer(how, buffer)
            case do.From(how, buffer, average):
                yard.from_buffer(how, buffer, average)
            case do.New(int(dummy)):
                self._drop()
                yard.take_dummy(dummy)
            case do.Drop():
                self._drop()
            case do.Flush(number):
                for each in yard.buffers if number is None else [yard.buffers[number]]:
                    each.clear()
            case do.Inverse(buffer, average):
                yard.inverse(buffer, average)
            case do.Divide(by):
                yard.divide(by)
            case do.Load(buffer):
                yard.buffers[buffer].clear()
                yard.buffers[buffer].add(self._calibrations.pop(buffer), None)
            case do.RampRead(first):
                self._ramp_read(first)
            case do.RampResult(dark, flat):
                self._ramp_result(dark, flat)
            case do.Decode():
                self._decode = True
            case do.UsePattern(pattern):
                self._pattern = pattern
                self._read_s = read_time_us(pattern, self._config.read_ms) / 1e6
                self._resize(pixels_in(pattern))
            case do.SetPixels(pixels):
                self._resize(pixels)
            case do.Report(text):
                self.event("report", text)

    def _resize(self, pixels: int) -> None:
        self._drop()
        self._yard = buffers.Yard(pixels, ALL_BUFFERS)

    def _drop(self) -> None:
        if self._frame:
            self._pools.release(self._frame)
        self._frame, self._planes, self._decode = None, [], False
        self._yard.take(np.zeros(0), None)

    def _take_scan(self) -> bool:
        self._drop()
        if not self._scans:
            return False
        frame = self._frame = self._scans.popleft()
        if frame.count != self._yard.pixels:
            cause = (
                f"a scan of {frame.count} pixels met IMAGE CONFIGURE -pixels {self._yard.pixels}"
            )
            self.tell(self._config.name, Fault(self._config.name, cause))
            self._forget()
            self._epoch = -1  # no more work until the abort that follows
            return False
        self._yard.take(self._pools.pixels(frame), self._timing(frame.stamp))
        self._routed += 1
        if self._feed and (s := frame.stamp).sequence >= 0:
            info = {"sequence": s.sequence, "time_s": s.time_s, "shutter_s": s.exposure_s}
            self._feed.publish(self._yard.image, info | {"pattern": self._pattern.hex()})
        return True

    def _timing(self, s: Stamp) -> Timing | None:
        if s.sequence < 0:  # ISCAN
            return None
        reset_s, end_s = s.time_s - s.exposure_s, s.time_s + self._read_s
        return Timing(reset_s, s.time_s, end_s, s.exposure_s, s.sequence, s.clock_us)

    def _ramp_read(self, first: bool) -> None:
        c, timing = self._config, self._yard.timing
        assert timing is not None
        if self._ramp is None:
            self._ramp = ramp.RampFit(
                self._yard.pixels, c.read_noise_e, c.gain_e_per_adu, c.saturation_adu
            )
            self._ramp_timing = None
        self._ramp.add(self._yard.image, timing.exposure_s, first)
        gathered_s = 0.0 if first else timing.exposure_s - self._ramp_last_s
        self._ramp_last_s = timing.exposure_s
        self._ramp_timing = buffers.combined(
            self._ramp_timing, replace(timing, exposure_s=gathered_s), 1
        )

    def _ramp_result(self, dark: int | None, flat: int | None) -> None:
        assert self._ramp is not None
        slope, variance, quality = self._ramp.result()
        self._ramp = None
        if dark is not None:
            slope -= self._yard.buffers[dark].values()
        if flat is not None:
            slope *= self._yard.buffers[flat].values()
            variance *= self._yard.buffers[flat].values() ** 2
        self._drop()
        self._yard.take(slope, self._ramp_timing)
        self._planes = [variance, quality]

    def _send(self, destinations: list[str]) -> bool:
        """False if the image must wait for a free slot."""
        if not destinations:
            return True
        if self._frame and self._yard.image.dtype == np.uint16:
            planes = [self._frame]  # unchanged since it was read, so it needs no copy
            self._pools.retain(self._frame)
        elif stored := self._pools["results"].store([self._yard.image, *self._planes]):
            planes = stored
        else:
            return False
        for plane in planes:
            self._pools.pool(plane).retain(plane.slot, len(destinations) - 1)
        for kind in destinations:
            image = Image(planes, self._yard.timing, self._decode)
            self._outgoing.setdefault(kind, []).append(image)
        return True

    def _forget(self) -> None:
        self._drop()
        self._ramp = None
        while self._scans:
            self._pools.release(self._scans.popleft())
        self._cursor.clear()
