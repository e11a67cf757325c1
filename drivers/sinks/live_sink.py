"""The sink that shares a camera's latest frames with viewers."""

from collections.abc import Callable

import sysv_ipc

from pixelyard.drivers.ipc.legacy_segments import LegacySegments
from pixelyard.drivers.ipc.live import LiveWriter
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.camera.description import live_info
from pixelyard.protocol.config.system import CameraConfig, Config
from pixelyard.protocol.errors import ConfigError, explain
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Event, Frame, Gauges


class LiveSink:
    """The writer of a camera's live stream and of HOTM's segments.

    A failure to share is an event, never a crash.
    """

    def __init__(
        self, config: Config, camera: CameraConfig, pools: Pools, report: Callable[[Message], None]
    ) -> None:
        self._config = config
        self._camera = camera
        self._pools = pools
        self._report = report
        self._share = m.Share(None)
        self._writer: LiveWriter | None = None
        self._legacy: LegacySegments | None = None

    def gauges(self) -> Gauges:
        writer = self._writer
        return {"published": writer.count if writer else 0}

    def is_due(self) -> bool:
        """Whether the stream has a use for the next frame. Any thread may ask."""
        writer = self._writer
        return writer is None or writer.is_due()

    def take(self, message: Message) -> None:
        if isinstance(message, m.Share):
            self._open_or_report(message)
            self._report(m.Shared())
        elif isinstance(message, m.Record):
            for frame, _ in message.frames:
                self._publish(frame)
                self._pools.release(frame)
            self._report(m.Recorded("live", len(message.frames)))
        else:
            raise TypeError(f"the live stream cannot handle {type(message).__name__}")

    def tick(self) -> None:
        """Make HOTM's segments again if they have been removed.

        The live stream does that for itself.
        """
        if self._legacy and self._legacy.is_removed():
            self._legacy.close()
            self._legacy = None
            self._open_or_report(self._share)

    def close(self, final: bool) -> None:
        self._open(m.Share(None))

    def _open_or_report(self, share: m.Share) -> None:
        try:
            self._open(share)
        except (OSError, ConfigError, sysv_ipc.Error, MemoryError, ValueError) as error:
            text = f"cannot share frames: {explain(error)}"
            self._report(Event(self._camera.name, "live", text, "error"))

    def _open(self, share: m.Share) -> None:
        old, new = self._share.description, share.description
        unchanged = old and new and old.same_frames(new)
        self._share = share
        if self._writer and not unchanged:
            self._writer.close()
            self._writer = None
        if self._legacy and not (unchanged and share.legacy):
            self._legacy.close()
            self._legacy = None
        if new and not self._writer:
            c = self._config
            name = self._camera.name
            self._writer = LiveWriter(c.name, name, new.frame_bytes, c.group, c.is_followed(name))
        if new and share.legacy and not self._legacy:
            self._legacy = LegacySegments(self._camera.number, new.frame_bytes, self._config.group)
        if new and self._legacy:
            self._legacy.describe(self._camera.driver, share, None)

    def _publish(self, frame: Frame) -> None:
        d, stamp = self._share.description, frame.stamp
        if d is None or self._writer is None:
            return
        pixels = self._pools.pixels(frame).reshape(d.shape)
        info = {"source": self._camera.name} | live_info(self._share.camera, d, stamp)
        self._writer.publish(pixels, info)
        if self._legacy:
            self._legacy.describe(self._camera.driver, self._share, stamp)
            self._legacy.offer(stamp, pixels)
