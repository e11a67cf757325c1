"""Runs the router's script on each scan as it arrives, and sends the results on."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from pixelyard.actors.array.pipeline.backlog import WaitingImages
from pixelyard.actors.array.pipeline.reducer import ReducedImage, Reducer
from pixelyard.drivers.array.read_feed import ReadFeedWriter
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.imaging.array.corrections import DetectorCalibration
from pixelyard.imaging.array.readout import chosen_map, pixels_in, readout_map
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.description import ArrayDescription
from pixelyard.protocol.array.detector import ScanArea
from pixelyard.protocol.array.messages import (
    Abort,
    ArrayFault,
    DarkOrFlat,
    Done,
    Image,
    Images,
    Recover,
    Script,
    Timing,
)
from pixelyard.protocol.errors import CommandError, explain
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Event, Frame, Frames, Gauges, Stamp

# Only the abort itself frees slots that hold images which no destination will claim.
ABORT_PATIENCE_S = 5.0
_NO_EPOCH = -1


@dataclass(frozen=True)
class RouterLinks:
    """The router's ways out. `start_fit` runs a job elsewhere, and calls `advance` afterwards."""

    to_acquire: Callable[[Message], object]
    to_destination: Callable[[str, Message], object]
    announce: Callable[[Event], object]
    start_fit: Callable[[Callable[[], ReducedImage]], Future[ReducedImage]]
    feed: ReadFeedWriter | None = None


class Router:
    """Owns the scans that have arrived, and releases each exactly once. One thread calls it.

    Images leave in the script's order. An abort reaches the destinations only after every
    exposure whose last scan had come.
    """

    def __init__(
        self,
        name: str,
        description: ArrayDescription,
        calibration: DetectorCalibration,
        pools: Pools,
        spool_directory: Path,
        links: RouterLinks,
    ) -> None:
        self._name = name
        self._description = description
        self._pools = pools
        self._links = links
        self._area = ScanArea(description.detector)
        self._reducer = Reducer(calibration, readout_map(self._area), spool_directory)
        self._backlog = WaitingImages(spool_directory)
        self._cursor = do.Cursor()
        self._epoch = 0
        self._scans: deque[Frame] = deque()
        self._in_hand: Frame | None = None
        self._decode = False
        self._outgoing: dict[str, list[Image]] = {}
        self._behind_images: list[Abort | Recover] = []
        self._without_slot_since_s: float | None = None
        self._routed = 0

    @property
    def needs_slot(self) -> bool:
        """Whether `advance` should be called again soon, when a destination may have freed one."""
        return self._without_slot_since_s is not None

    @property
    def has_results_to_send(self) -> bool:
        return self.needs_slot or bool(self._backlog)

    def gauges(self) -> Gauges:
        """Return the router's figures. Any thread may call this."""
        buffers = self._reducer.buffers
        counts = enumerate(buffers.counts()[: do.USER_BUFFERS])
        return {
            "routed": self._routed,
            "pixels": buffers.pixels,
            "counts": " ".join(f"{number} {count}" for number, count in counts if count),
            **self._pools.gauges(),
        }

    def take(self, message: Message) -> None:
        match message:
            case Script(epoch, ticket, steps):
                if epoch == self._epoch:
                    self._cursor.add(ticket, steps)
            case Frames(frames, epoch) if epoch == self._epoch:
                self._scans.extend(frames)
            case Frames(frames):
                for frame in frames:
                    self._pools.release(frame)
            case DarkOrFlat(buffer, frame):
                self._reducer.supply(buffer, self._pools.pixels(frame).copy())
                self._pools.release(frame)
            case Abort(epoch):
                self._epoch = epoch
                self._behind_images.append(message)
            case Recover():
                self._behind_images.append(message)
            case _:
                raise TypeError(f"the router cannot handle {type(message).__name__}")

    def advance(self, now_s: float) -> None:
        """Do all that can be done without another scan, script, free slot or finished fit."""
        try:
            backlog_flows = self._send_backlog()
        except OSError as error:
            self._backlog.clear()  # what follows would be taken for the image that was lost
            self._fail(f"a ramp could not be read back: {explain(error)}")
            backlog_flows = True
        try:
            script_flows = self._run_script()
        except (OSError, CommandError) as error:
            self._fail(explain(error))
            script_flows = True
        if (backlog_flows and script_flows) or self._outgoing:
            self._without_slot_since_s = None
        if not (backlog_flows and script_flows) and not self.needs_slot:
            self._without_slot_since_s = now_s
        for kind, images in self._outgoing.items():
            self._links.to_destination(kind, Images(images))
        self._outgoing = {}
        if self._behind_images and not self._is_worth_waiting(now_s):
            self._pass_on_aborts()

    def _is_worth_waiting(self, now_s: float) -> bool:
        if self._without_slot_since_s is None:
            return bool(self._backlog)
        return now_s - self._without_slot_since_s < ABORT_PATIENCE_S

    def _pass_on_aborts(self) -> None:
        for message in self._behind_images:
            if isinstance(message, Abort):
                self._forget_script()
                self._backlog.clear()
                self._without_slot_since_s = None
            for kind in do.DESTINATIONS:
                self._links.to_destination(kind, message)
        self._behind_images = []

    def _send_backlog(self) -> bool:
        """Send the waiting images that are ready. Return False if one must wait for a free slot."""
        results = self._pools["results"]
        while self._backlog.has_ready:
            if results.in_use == results.slots:
                return False
            destinations, image = self._backlog.pop()
            self._post(destinations, results.store(image.planes), image, decode=False)
        return True

    def _run_script(self) -> bool:
        """Run the script as far as it can go. Return False if an image must wait for a slot."""
        while (step := self._cursor.peek()) is not None:
            match step:
                case int(ticket):
                    self._links.to_acquire(Done("router", ticket))
                case do.New(None):
                    self._release_scan()
                    if not self._scans:
                        break
                    self._take_scan(self._scans.popleft())
                case do.SendTo(destinations):
                    if not self._send_image(destinations):
                        return False
                case _:
                    self._run_step(step)
            self._cursor.advance()
        return True

    def _run_step(self, step: do.Step) -> None:
        match step:
            case do.SendRaw(destinations):
                self._send_raw(destinations)
            case do.SendRamp(destinations):
                fit = self._reducer.finish_ramp(step)
                self._backlog.add_fit(destinations, self._links.start_fit(fit))
            case do.Decode():
                self._decode = True
            case do.UseArea(area):
                self._use_area(area)
            case do.UseMap(indices):
                self._reducer.use_map(chosen_map(self._area, indices))
            case do.SetPixels(pixels):
                self._release_scan()
                self._reducer.resize(pixels)
            case do.Report(text):
                self._links.announce(Event(self._name, "report", text))
            case do.New() | do.Drop():
                self._release_scan()
                self._reducer.run(step)
            case _:
                self._reducer.run(step)

    def _use_area(self, area: ScanArea) -> None:
        self._release_scan()
        self._area = area
        self._reducer.resize(pixels_in(area))
        self._reducer.use_map(readout_map(area))
        if skipped := self._reducer.corrections.skipped:
            text = f"these scans lack the reference pixels to correct {' and '.join(skipped)}"
            self._links.announce(Event(self._name, "reference", text, "warning"))

    def _take_scan(self, frame: Frame) -> None:
        self._in_hand = frame
        frame = self._without_reference_output(frame)
        expected = self._reducer.buffers.pixels
        if frame.count != expected:
            raise CommandError(
                f"a scan of {frame.count} pixels met IMAGE CONFIGURE -pixels {expected}"
            )
        scan, timing = self._pools.pixels(frame), self._timing(frame)
        self._reducer.take_scan(scan, timing)
        self._routed += 1
        if self._links.feed and timing:
            self._links.feed.publish(scan, frame.stamp, self._area)

    def _without_reference_output(self, frame: Frame) -> Frame:
        if self._area.detector.reference_output == "none":
            return frame
        return replace(frame, count=min(frame.count, pixels_in(self._area)))

    def _timing(self, frame: Frame) -> Timing | None:
        stamp: Stamp = frame.stamp
        if stamp.sequence < 0:  # ISCAN
            return None
        return Timing(
            reset_s=stamp.time_s - stamp.exposure_s,
            scan_s=stamp.time_s,
            end_s=stamp.time_s + self._description.read_us(frame.count) / 1e6,
            exposure_s=stamp.exposure_s,
            sequence=stamp.sequence,
            clock_us=stamp.clock_us,
        )

    def _release_scan(self) -> None:
        self._reducer.drop()
        if self._in_hand:
            self._pools.release(self._in_hand)
        self._in_hand, self._decode = None, False

    def _send_image(self, destinations: list[str]) -> bool:
        if not destinations:
            return True
        if self._backlog:
            return False
        image = self._reducer.image()
        if self._in_hand and self._reducer.image_is_scan:
            self._pools.retain(self._in_hand)
            frames = [self._without_reference_output(self._in_hand)]
        else:
            frames = self._pools["results"].store(image.planes)
        if frames:
            self._post(destinations, frames, image, self._decode)
        return bool(frames)

    def _send_raw(self, destinations: list[str]) -> None:
        frame = self._in_hand
        assert frame is not None
        scan = self._pools.pixels(frame)
        timing = self._timing(self._without_reference_output(frame))
        if self._backlog:
            self._backlog.add_raw(destinations, scan, timing, self._reducer.corrections)
        else:
            self._pools.retain(frame)
            self._post(
                destinations,
                [frame],
                ReducedImage.of_raw(scan, timing, self._reducer.corrections),
                decode=False,
            )

    def _post(
        self, destinations: list[str], frames: list[Frame], image: ReducedImage, decode: bool
    ) -> None:
        """Queue an image for its destinations.

        `frames` come with one hold each, and get one for every destination.
        """
        for frame in frames:
            self._pools.pool(frame).retain(frame.slot, len(destinations) - 1)
        saturated = b""
        if len(frames) < len(image.planes):
            saturated = np.packbits(image.planes[-1]).tobytes()
        sent = Image(
            frames,
            image.timing,
            decode,
            image.cards,
            saturated,
            image.read_variances,
            image.unit_power,
        )
        for kind in destinations:
            self._outgoing.setdefault(kind, []).append(sent)

    def _fail(self, cause: str) -> None:
        self._links.to_acquire(ArrayFault(self._name, cause))
        self._forget_script()
        self._epoch = _NO_EPOCH  # no more work until the abort that follows

    def _forget_script(self) -> None:
        self._release_scan()
        self._reducer.abandon()
        while self._scans:
            self._pools.release(self._scans.popleft())
        self._cursor.clear()
