"""Runs a delivery's disk work on lanes, and gets its files published even if a disk hangs."""

import math
import random
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from pixelyard.actors.delivery.context import DeliveryContext
from pixelyard.actors.delivery.delivery import Delivery, Names, SupersededError
from pixelyard.actors.delivery.journal import MakeLane
from pixelyard.drivers.storage.durable import remove_if_possible
from pixelyard.drivers.storage.lanes import HungError, Lane
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.camera.messages import Gap
from pixelyard.protocol.errors import explain
from pixelyard.protocol.wire.messages import Event

Result = TypeVar("Result")
MayCommit = Callable[[], bool]  # asked just before any file is named
Publish = Callable[[MayCommit], list[Path]]
_MAX_IDLE_LANES = 16
_POLL_S = 0.05


class DirectoryLanes(dict[Path, Lane]):
    """A lane for each directory, made on first use. A hung disk holds up only its own lanes."""

    def __init__(self, context: DeliveryContext, make_lane: MakeLane = Lane) -> None:
        self.timeout_s = context.config.write_timeout_s
        self.make_lane = make_lane

    def __missing__(self, directory: Path) -> Lane:
        if len(self) >= _MAX_IDLE_LANES:
            for idle in [key for key, lane in self.items() if not lane.stalled_s]:
                del self[idle]
        return self.setdefault(directory, self.make_lane(directory))

    def hung_directories(self) -> list[Path]:
        return [key for key, lane in self.copy().items() if lane.stalled_s > self.timeout_s]

    def commit(self, directory: Path, work: Callable[[MayCommit], Result]) -> Result:
        """Run work that names files, and return its result. Raises HungError if the lane hangs.

        The work may commit only while it is awaited. By the time that a hung one wakes, its
        result may be somewhere else.
        """
        is_awaited = True
        try:
            return self[directory].call(lambda: work(lambda: is_awaited), self.timeout_s)
        finally:
            is_awaited = False


@dataclass(frozen=True)
class Published:
    """A delivery's final files."""

    files: list[Path]
    count: int  # of the frames or planes in them
    gaps: list[Gap]
    rescued_after: OSError | None = None  # what kept them from their own directory


class DeliveryRunner:
    """Runs one delivery, for either instrument: its writes, checkpoints, publishing and rescue.

    Methods that wait for a disk do so only while it makes progress, and then raise HungError. One
    thread at a time calls them, so only one attempt to publish is ever allowed to name files. An
    attempt that hung while it was naming them cannot be stopped; if another has finished by the
    time it wakes, it removes its own.

    When to try again is the caller's policy. A camera does so by itself, and an array at RECOVER.
    """

    def __init__(
        self,
        context: DeliveryContext,
        delivery: Delivery,
        lanes: DirectoryLanes,
        checkpoint_s: float = math.inf,
    ) -> None:
        self.delivery = delivery
        self.directory = delivery.sink.part.parent
        self.published: Published | None = None
        self._context = context
        self._lanes = lanes
        self._publish_lock = threading.Lock()
        self._checkpoint_lane = lanes.make_lane(self.directory)
        self._checkpoint: Future[None] | None = None
        self._checkpoint_s = checkpoint_s
        # Jobs that start together should not all go to the disk together.
        self._checkpoint_at_s = time.monotonic() + checkpoint_s * random.uniform(0.5, 1)
        self._has_warned = False

    @property
    def lane(self) -> Lane:
        """The lane of the working file. All writing is done on it."""
        return self._lanes[self.directory]

    @property
    def is_hung(self) -> bool:
        return max(self.lane.stalled_s, self._checkpoint_lane.stalled_s) > self._lanes.timeout_s

    def call(self, work: Callable[[], Result]) -> Result:
        """Run work on the lane, and return its result."""
        return self.lane.call(work, self._lanes.timeout_s)

    def resume(self) -> float:
        """Do `Delivery.resume`, and set `published` if the result was finished. Run on the lane."""
        delivery = self.delivery
        last_time_s = delivery.resume()
        rescued = self._context.rescue_directory  # its own lane, as its disk may be another
        self._lanes[rescued].submit(partial(delivery.remove_staged_files, rescued))
        if delivery.files is not None:
            self.published = Published(delivery.files, delivery.published_count, delivery.gaps)
        return last_time_s

    def start_checkpoint_if_due(self) -> None:
        """Start making what has been written safe from a power cut. Call it between writes."""
        now_s, sink = time.monotonic(), self.delivery.sink
        is_running = self._checkpoint and not self._checkpoint.done()
        if now_s >= self._checkpoint_at_s and sink.count and not is_running:
            self._await_checkpoint()
            self._checkpoint_at_s = now_s + self._checkpoint_s
            self._checkpoint = self._checkpoint_lane.submit(partial(self._save, sink.checkpoint()))

    def save_now(self) -> None:
        """Make a checkpoint, and wait for it. Run on the lane."""
        self._await_checkpoint()
        if self.delivery.sink.count:
            self._save(self.delivery.sink.checkpoint())

    def publish(self, publish: Publish) -> Published:
        """Publish in the result's own place, after the lane's other work, or raise OSError."""

        def attempt(may_commit: MayCommit) -> Published:
            self._await_checkpoint()
            return Published(publish(may_commit), self.delivery.published_count, self.delivery.gaps)

        return self._publish_once(self.directory, attempt)

    def rescue(
        self,
        names: Names | None = None,
        gaps: list[Gap] | None = None,
        after: OSError | None = None,
        is_valid: MayCommit = lambda: True,
    ) -> Published:
        """Publish in data_dir/rescued, or raise OSError. The working file is only read."""

        def attempt(may_commit: MayCommit) -> Published:
            self.delivery.attempt = 0
            files = self.delivery.rescue(names, lambda: may_commit() and is_valid(), gaps)
            return Published(files, self.delivery.published_count, gaps or [], after)

        return self._publish_once(self._context.rescue_directory, attempt)

    def publish_or_rescue(
        self,
        publish: Publish,
        rescue_names: Names | None = None,
        gaps_so_far: Callable[[], list[Gap]] = list,
    ) -> Published:
        """Publish in the result's own place, or else in data_dir/rescued.

        If both fail, this raises the first one's OSError, and may be called again. `gaps_so_far`
        returns what would be missing if nothing more were written.
        """
        try:
            return self.publish(publish)
        except OSError as error:
            failure = error
        progress = self._progress()

        def has_not_woken() -> bool:
            return not isinstance(failure, HungError) or self._progress() == progress

        with suppress(SupersededError):
            try:
                return self.rescue(rescue_names, gaps_so_far(), failure, has_not_woken)
            except OSError:
                if has_not_woken():
                    raise failure from None
        return self.publish(publish)  # the disk has answered after all

    def discard(self) -> None:
        """Remove the working file, now or else when its disk next answers."""

        def remove() -> None:
            self._await_checkpoint()
            self.delivery.discard()

        try:
            self.call(remove)
        except HungError:
            self.lane.submit(remove)

    def _progress(self) -> tuple[float | None, int]:
        return self.lane.progress_at_s, self.delivery.sink.count

    def _publish_once(
        self, directory: Path, attempt: Callable[[MayCommit], Published]
    ) -> Published:
        """Make an attempt on a directory's lane, and return the first result that was finished."""

        def work(is_awaited: MayCommit) -> None:
            if self.published:  # by an attempt that had been given up, and was ahead on this lane
                return
            result = attempt(lambda: is_awaited() and not self.published)
            with self._publish_lock:
                self.published = self.published or result
            for path in set(result.files) - set(self.published.files):
                remove_if_possible(path)

        try:
            if not self.published:
                self._lanes.commit(directory, work)
        except (OSError, SupersededError):
            if not self.published:
                raise
        assert self.published
        return self.published

    def _await_checkpoint(self) -> None:
        """Wait for the checkpoint, whose progress counts as the lane's, and raise any bug in it."""
        if self._checkpoint:
            while not wait([self._checkpoint], _POLL_S).done:
                self.lane.progress_at_s = self._checkpoint_lane.progress_at_s or time.monotonic()
            self._checkpoint.result()

    def _save(self, save: Callable[[], object]) -> None:
        try:
            check_mounted(self._context.config, self.directory)
            save()
        except OSError as error:
            register = self._context.register
            text = f"a crash now would cost frames in {self.directory}: {explain(error)}"
            if not self._has_warned:
                register.announce(Event(register.instrument, "journal", text, "warning"))
            self._has_warned = True
