"""The disk work of one collection, from its first frame to its final files."""

import time
from collections.abc import Callable
from pathlib import Path

from pixelyard.actors.camera.recording.frame_queue import Batch, FrameQueue
from pixelyard.actors.delivery.context import DeliveryContext
from pixelyard.actors.delivery.gaps import with_gap
from pixelyard.actors.delivery.runner import DeliveryRunner, MayCommit
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.drivers.sinks.registry import sink_for
from pixelyard.drivers.storage import durable
from pixelyard.drivers.storage.lanes import HungError
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.camera.messages import Gap, Missing, Refused
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.jobs.causes import Cause
from pixelyard.protocol.jobs.outputs import CollectionSpec
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Frame

_REOPEN_S = 0.25
_BATCH_SHARE = 16  # a write that hangs keeps at most this fraction of the pool
_LOSING_S = 5.0


class CollectionWriter:
    """Queues one collection's frames, and writes each or turns it into a gap.

    `open`, `write_queued` and `publish` block, and run on the runner's lane. A turn is judged for
    space as it opens. If it cannot fit, it is refused and none of its frames is written. Any other
    failure costs only the frames that meet it.
    """

    def __init__(
        self,
        context: DeliveryContext,
        runner: DeliveryRunner,
        pools: Pools,
        report: Callable[[Message], object],
    ) -> None:
        spec = runner.delivery.output.spec
        assert isinstance(spec, CollectionSpec)
        self.delivery = runner.delivery
        self.queue = FrameQueue()
        self.refusal: Cause | None = None
        self.description = spec.description
        self.collection = spec.collection
        self._directory = Path(spec.collection.directory)
        self._context = context
        self._runner = runner
        self._pools = pools
        self._report = report
        self._most_frames = 1
        self._latest_loss: tuple[Cause, float] | None = None
        self._device: int | None = None
        self._open_failure: Cause | None = None
        self._reopen_at_s = 0.0

    @property
    def losing_for(self) -> Cause | None:
        """Why frames are being lost, if any was in the last few seconds or the last two due."""
        if self._latest_loss is None:
            return None
        cause, lost_at_s = self._latest_loss
        step_s = (self.collection.skip + 1) * self.description.interval_s
        return cause if time.monotonic() - lost_at_s < max(_LOSING_S, 2 * step_s) else None

    def note_loss(self, cause: Cause) -> None:
        self._latest_loss = cause, time.monotonic()

    def put_frames(self, frames: list[Frame]) -> None:
        self._most_frames = max(self._pools.pool(frames[0]).slots // _BATCH_SHARE, 1)
        for frame in frames:
            self.queue.put_frame(frame)

    def put_gap(self, gap: Gap) -> None:
        self.queue.put_gap(gap)
        self.note_loss(gap.typed_cause)

    def drop_newest(self, count: int, cause: Cause) -> None:
        """Turn the newest `count` queued frames into gaps, and release them."""
        for batch in self.queue.drop_newest(count, cause):
            self._release(batch)
            self._report_lost(batch.as_gap(cause))

    def hang(self) -> Cause:
        """Return the cause to give for this collection's disk having hung."""
        return durable.cause_of(HungError(self._directory))

    def give_up_queued(self) -> list[Gap]:
        """Drop the queued frames, and return every gap there is if nothing more is written."""
        self.drop_newest(self.queue.frames, self.hang())
        gaps = self.delivery.gaps
        for gap in self.queue.as_gaps(self.hang()):
            gaps = with_gap(gaps, gap, self.delivery.sink.count)
        return gaps

    def open(self) -> None:
        """Make the working file, unless it is open, was refused, or has only just failed."""
        if self.delivery.is_open or self.refusal or time.monotonic() < self._reopen_at_s:
            return
        try:
            self._make_directory()
            if self.collection.series and not self.delivery.sink.count:
                self._judge_space()
            self.delivery.open()
            self._device = self._directory.stat().st_dev
            self._claim_space()
            self._open_failure = None
        except durable.NoRoomError as error:
            self.refusal = self._open_failure = durable.cause_of(error)
            self._report(Refused(self.collection.id, self.refusal))
        except OSError as error:
            self._open_failure = durable.cause_of(error)
            self._reopen_at_s = time.monotonic() + _REOPEN_S

    def write_queued(self) -> None:
        """Write the queue's frames and gaps in order. After a rescue, only release the frames."""
        while item := self.queue.take(self._most_frames):
            try:
                if not self._runner.published:
                    self._write_item(item)
            finally:
                if isinstance(item, Batch):
                    self._release(item)

    def publish(self, may_commit: MayCommit) -> list[Path]:
        """Write what is queued, and publish in the collection's own directory."""
        self.write_queued()
        self._context.claims.release_space(self.collection.id)
        self._make_directory()
        return self.delivery.publish(self._directory, may_commit=may_commit)

    def _write_item(self, item: Batch | Gap) -> None:
        if isinstance(item, Gap):
            self.delivery.add_gap(item)
        elif cause := self._write_frames(item.frames):
            gap = item.as_gap(cause)
            self.delivery.add_gap(gap)
            self._report_lost(gap)

    def _write_frames(self, frames: list[Frame]) -> Cause | None:
        """Write frames, or else return why they are lost."""
        self.open()
        if self.refusal or (self.delivery.sink.needs_part and not self.delivery.is_open):
            return self._open_failure
        shape = self.description.shape
        items = [(each.stamp, self._pools.pixels(each).reshape(shape)) for each in frames]
        try:
            self.delivery.write(items)
        except OSError as error:
            return durable.cause_of(error)
        self._claim_space()
        return None

    def _release(self, batch: Batch) -> None:
        for frame in batch.frames:
            self._pools.release(frame)

    def _report_lost(self, gap: Gap) -> None:
        self.note_loss(gap.typed_cause)
        self._report(Missing(self.collection.id, gap))

    def _make_directory(self) -> None:
        """Check that the disk is mounted, and make the directory if the collection is a turn.

        Whoever gave `add` a directory that has since gone would not want it back.
        """
        check_mounted(self._context.config, self._directory)
        if self.collection.series:
            durable.make_directory(self._directory)

    def _bytes_left(self) -> int:
        collection = self.collection
        frames = collection.frames - self.delivery.accounted
        return sink_for(collection).bytes_needed(collection, self.description, frames)

    def _judge_space(self) -> None:
        needed = self._bytes_left() + self._context.claims.space_claimed(self._directory)
        try:
            durable.check_room(self._directory, needed)
        except durable.NoRoomError:
            raise
        except CommandError:  # opening gives the true errno
            return

    def _claim_space(self) -> None:
        if self._device is not None:
            self._context.claims.claim_space(self.collection.id, self._device, self._bytes_left())
