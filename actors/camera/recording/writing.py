"""The disk work of one collection, from its first frame to its final files."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from pixelyard.actors.camera.recording.frame_queue import Batch
from pixelyard.actors.delivery.context import DeliveryContext
from pixelyard.actors.delivery.delivery import Delivery
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.drivers.sinks.registry import sink_for
from pixelyard.drivers.storage import durable
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.camera.messages import Gap
from pixelyard.protocol.errors import CommandError, explain
from pixelyard.protocol.jobs.causes import Cause
from pixelyard.protocol.jobs.outputs import CollectionSpec

_REOPEN_S = 0.25


@dataclass(frozen=True)
class Published:
    """Where a collection's files went. With no `files` they went nowhere, for `cause`."""

    files: list[Path] | None
    failure: str = ""
    cause: Cause | None = None


class CollectionWriter:
    """Opens, writes and publishes one collection's delivery.

    Its methods block, and run on the collection's lane. A failing disk raises nothing here.
    A turn is judged for space as it opens. If it cannot fit, `refusal` is set and none of its
    frames is written. Any other failure costs only the frames that meet it.
    """

    def __init__(self, context: DeliveryContext, delivery: Delivery, pools: Pools) -> None:
        spec = delivery.output.spec
        assert isinstance(spec, CollectionSpec)
        self.delivery = delivery
        self.refusal: Cause | None = None
        self.description = spec.description
        self.collection = spec.collection
        self._directory = Path(spec.collection.directory)
        self._context = context
        self._pools = pools
        self._device: int | None = None
        self._open_failure: Cause | None = None
        self._reopen_at_s = 0.0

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
        except OSError as error:
            self._open_failure = durable.cause_of(error)
            self._reopen_at_s = time.monotonic() + _REOPEN_S

    def write(self, batch: Batch) -> Gap | None:
        """Write a batch. If that fails, its frames become a gap, which is returned."""
        self.open()
        cause = self.refusal
        if self.delivery.sink.needs_part and not self.delivery.is_open:
            cause = self._open_failure
        if cause is None:
            cause = self._write(batch)
        if cause is None:
            return None
        gap = batch.as_gap(cause)
        self.delivery.add_gap(gap)
        return gap

    def publish(self, may_commit: Callable[[], bool]) -> Published:
        """Publish in the collection's own directory, or else in data_dir/rescued."""
        self._context.claims.release_space(self.collection.id)
        try:
            self._make_directory()
            return Published(self.delivery.publish(self._directory, may_commit=may_commit))
        except OSError as error:
            return self.rescue(error, may_commit)

    def rescue(
        self, error: OSError, may_commit: Callable[[], bool], gaps: list[Gap] | None = None
    ) -> Published:
        """Publish in data_dir/rescued, since the collection's own directory gave `error`."""
        failure = f"cannot write {self.collection.label}: {explain(error)}"
        try:
            files = self.delivery.rescue(may_commit=may_commit, gaps=gaps)
        except OSError:
            return Published(None, f"{failure}; it will be tried again", durable.cause_of(error))
        return Published(files, f"{failure}; saved in {self._context.rescue_directory}")

    def check_disk(self) -> None:
        check_mounted(self._context.config, self._directory)

    def _write(self, batch: Batch) -> Cause | None:
        shape = self.description.shape
        items = [(each.stamp, self._pools.pixels(each).reshape(shape)) for each in batch.frames]
        try:
            self.delivery.write(items)
        except OSError as error:
            return durable.cause_of(error)
        self._claim_space()
        return None

    def _make_directory(self) -> None:
        """Check that the disk is mounted, and make the directory if the collection is a turn.

        Whoever gave `add` a directory that has since gone would not want it back.
        """
        self.check_disk()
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
