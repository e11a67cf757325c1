"""One collection, from its `Begin` or `Resume` until its outcome is known."""

import random
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from pixelyard.actors.camera.recording.frame_queue import Batch, FrameQueue
from pixelyard.actors.camera.recording.outcome import CollectionOutcome
from pixelyard.actors.camera.recording.writing import CollectionWriter, Published
from pixelyard.actors.delivery.context import DeliveryContext
from pixelyard.actors.delivery.delivery import Delivery, SupersededError
from pixelyard.actors.delivery.gaps import missing_in, with_gap
from pixelyard.actors.delivery.journal import MakeLane
from pixelyard.drivers.host.tuning import return_free_memory
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.drivers.storage.durable import cause_of
from pixelyard.drivers.storage.lanes import HungError, Lane
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.errors import explain
from pixelyard.protocol.jobs.causes import Cause
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Event, Frame

RETRY_S = 2.0
_CHECKPOINT_EARLY_S = 1.5  # ticks may be late, and frames for products wait for their batch
_BATCH_SHARE = 16  # a write that hangs keeps at most this fraction of the pool


@dataclass(frozen=True)
class RecordingLinks:
    """What every recording of a camera needs. Any thread may call `report` and `crash`."""

    context: DeliveryContext
    pools: Pools
    checkpoint_s: float
    report: Callable[[Message], object]
    crash: Callable[[BaseException], object]
    make_lane: MakeLane = Lane


class CollectionRecording:
    """Sees one collection's frames onto the disk, and reports its outcome.

    The recorder's thread calls the public methods, and none of them waits for a disk.
    The work is done on lanes of its own, so a disk that hangs holds up no other collection. Once it
    has ended it gets an outcome, which is provisional for as long as its files cannot be written.
    """

    def __init__(self, links: RecordingLinks, delivery: Delivery, is_resumed: bool = False) -> None:
        self.queue = FrameQueue()
        self.is_done = False
        self.held_for: Cause | None = None  # why it has ended and is not done
        self._links = links
        self._register = links.context.register
        self._delivery = delivery
        self._writer = CollectionWriter(links.context, delivery, links.pools)
        self.collection = self._writer.collection
        self._lane = links.make_lane(self.collection.directory)
        self._checkpoint_lane = links.make_lane(self.collection.directory)
        self._rescue_lane = links.make_lane(links.context.rescue_directory)
        self._needs_resume = is_resumed
        self._end: m.End | None = None
        self._commit_lock = threading.Lock()
        self._is_let_go = False
        self._has_replied = False
        self._has_warned = False
        self._most_frames = 1
        self.retry_at_s = 0.0
        self._saving: Future[object] | None = None
        # Cameras that start together should not all go to the disk together.
        self._checkpoint_at_s = time.monotonic() + links.checkpoint_s * random.uniform(0.4, 0.9)

    @property
    def stalled_s(self) -> float:
        return self._lane.stalled_s

    @property
    def has_ended(self) -> bool:
        return self._end is not None

    @property
    def is_hung(self) -> bool:
        stalled_s = max(self._lane.stalled_s, self._checkpoint_lane.stalled_s)
        return stalled_s > self._links.context.config.write_timeout_s

    @property
    def is_working(self) -> bool:
        """Whether a lane has work that may still be expected to end."""
        timeout_s = self._links.context.config.write_timeout_s
        return self._lane.is_working(timeout_s) or self._rescue_lane.is_working(timeout_s)

    @property
    def holds_frames_in_memory(self) -> bool:
        return bool(self._delivery.sink.count) and not self._delivery.sink.needs_part

    def wake(self) -> None:
        """Have the lane do whatever is waiting."""
        if not len(self._lane):
            self._submit(self._lane, self._work)

    def add_frames(self, frames: list[Frame]) -> None:
        """Queue frames for writing, taking over one hold on each."""
        self._most_frames = max(self._links.pools.pool(frames[0]).slots // _BATCH_SHARE, 1)
        for frame in frames:
            self.queue.put_frame(frame)
        if self.stalled_s > self._links.context.config.write_timeout_s:
            self.drop_newest(self.queue.frames, self.hang())
        self.wake()

    def add_gap(self, gap: m.Gap) -> None:
        self.queue.put_gap(gap)
        self.wake()

    def end(self, end: m.End) -> None:
        for gap in end.gaps:
            self.queue.put_gap(gap)
        self._end = end
        self.wake()

    def drop_newest(self, count: int, cause: Cause) -> None:
        """Turn the newest `count` queued frames into gaps, and release them."""
        for batch in self.queue.drop_newest(count, cause):
            self._release(batch)
            self._links.report(m.Missing(self.collection.id, batch.as_gap(cause)))

    def hang(self) -> Cause:
        """Return the cause to give for this collection's disk having hung."""
        return cause_of(HungError(self.collection.directory))

    def tick(self) -> None:
        """Do what is due: work around a hung lane, try again, or start a checkpoint."""
        now_s = time.monotonic()
        if self.stalled_s > self._links.context.config.write_timeout_s:
            self._do_without_lane()
        elif self._end or self._needs_resume:
            if now_s >= self.retry_at_s:
                self.wake()
        elif now_s >= self._checkpoint_at_s and (not self._saving or self._saving.done()):
            self._checkpoint_at_s = now_s + self._links.checkpoint_s - _CHECKPOINT_EARLY_S
            self._submit(self._lane, self._start_checkpoint)

    def close(self) -> None:
        """Save what there is, and leave the collection to the journal."""
        self._submit(self._lane, self._save_and_close)

    def let_go(self) -> None:
        """Stop trying. If it has saved frames, the next start tries again."""
        assert self.held_for
        has_saved_frames = self._needs_resume or self._delivery.sink.count
        if not has_saved_frames:
            self._register.end(self._outcome_if_held(self.held_for).job(self._register.instrument))
        self._is_let_go = self.is_done = True
        self.close()

    # The recorder's thread, while the lane is hung

    def _do_without_lane(self) -> None:
        self.drop_newest(self.queue.frames, self.hang())
        if self.is_done:
            return
        if self._needs_resume and not self._end:
            self._links.report(m.ResumeDelayed(self.collection.id, self.hang()))
        elif self._end and not self._needs_resume and not self._commit_lock.locked():
            self._rescue_from_hung_lane()
        elif self._end:
            self._hold(self.hang(), self._failure_text(self.hang()))

    def _rescue_from_hung_lane(self) -> None:
        timeout_s = self._links.context.config.write_timeout_s
        if self._rescue_lane.stalled_s > timeout_s:
            self._hold(self.hang(), self._failure_text(self.hang()))
        elif not self._rescue_lane.is_working(timeout_s) and time.monotonic() >= self.retry_at_s:
            self._submit(self._rescue_lane, partial(self._rescue, self._lane.progress_at_s))

    # Lanes

    def _rescue(self, hung_since_s: float | None) -> None:
        gaps = self._gaps_if_nothing_more_is_written()

        def is_still_hung() -> bool:
            return hung_since_s is not None and self._lane.progress_at_s == hung_since_s

        error = HungError(self.collection.directory)
        self._publish(partial(self._writer.rescue, error, gaps=gaps), gaps, is_still_hung)
        if self.is_done:
            self.wake()  # to remove the working file, if its disk has answered meanwhile

    def _work(self) -> None:
        if self._needs_resume and not self.is_done and not self._resume():
            return
        if not self._end and not self.is_done:
            self._writer.open()
        end = self._end  # everything that came before it is in the queue
        self._drain()
        if end and not self.is_done:
            if self._saving:
                wait([self._saving])
            self._publish(self._writer.publish, self._delivery.gaps, lambda: True)
        if self.is_done and not self._is_let_go:
            self._delivery.discard()
            return_free_memory()

    def _resume(self) -> bool:
        delivery, collection_id = self._delivery, self.collection.id
        try:
            last_time_s = delivery.resume()
        except OSError as error:
            self.retry_at_s = time.monotonic() + RETRY_S
            if self._end:
                self._hold(cause_of(error), self._failure_text(explain(error)))
            else:
                self._links.report(m.ResumeDelayed(collection_id, cause_of(error)))
            return False
        self._needs_resume = False
        self.queue.position = max(self.queue.position, delivery.accounted)
        if delivery.files is not None:
            self._finish(Published(delivery.files), delivery.gaps)
            self._links.report(m.Resumed(collection_id, None, self.collection.frames))
        elif not self._end:
            description = self._writer.description
            self._links.report(
                m.Resumed(collection_id, description, delivery.accounted, last_time_s)
            )
        return True

    def _drain(self) -> None:
        while item := self.queue.take(self._most_frames):
            if isinstance(item, Batch):
                self._write(item)
            elif not self.is_done:
                self._delivery.add_gap(item)

    def _write(self, batch: Batch) -> None:
        try:
            gap = None if self.is_done else self._writer.write(batch)
        finally:
            self._release(batch)
        if gap:
            self._links.report(m.Missing(self.collection.id, gap))

    def _publish(
        self,
        publish: Callable[[Callable[[], bool]], Published],
        gaps: list[m.Gap],
        is_allowed: Callable[[], bool],
    ) -> None:
        """Publish the files and finish, or hold the collection if they cannot be written.

        Of two lanes that try at once, only the one that gets the lock names any file.
        """
        has_lock = False

        def may_commit() -> bool:
            nonlocal has_lock
            has_lock = has_lock or (is_allowed() and self._commit_lock.acquire(blocking=False))
            return has_lock

        self.retry_at_s = time.monotonic() + RETRY_S
        with suppress(SupersededError):
            published = publish(may_commit)
            if published.cause:
                self._hold(published.cause, published.failure)
            else:
                self._finish(published, gaps)
                return
        if has_lock:
            self._commit_lock.release()

    def _finish(self, published: Published, gaps: list[m.Gap]) -> None:
        written = self._delivery.published_count
        outcome = CollectionOutcome(
            self.collection,
            due=written + missing_in(gaps),
            written=written,
            gaps=gaps,
            files=published.files or [],
            failure=published.failure,
            refusal=self._writer.refusal,
            cancelled=bool(self._end and self._end.cancelled),
        )
        if self.stalled_s < self._links.context.config.write_timeout_s:
            self._delivery.discard()  # before the journal can forget where the working file is
        self.held_for = None
        self._announce(outcome, is_final=True)
        self.is_done = True

    def _start_checkpoint(self) -> None:
        if not self._end and self._delivery.sink.count:
            save = self._delivery.sink.checkpoint()
            self._saving = self._submit(self._checkpoint_lane, partial(self._save, save))

    def _save(self, save: Callable[[], object]) -> None:
        try:
            self._writer.check_disk()
            save()
        except OSError as error:
            text = f"a crash now would cost frames of {self.collection.label}: {explain(error)}"
            if not self._has_warned:
                self._links.report(Event(self._register.instrument, "journal", text, "warning"))
            self._has_warned = True

    def _save_and_close(self) -> None:
        if not self._needs_resume and not self.is_done:
            self._drain()
            if self._saving:
                wait([self._saving])
            if self._delivery.sink.count:
                self._save(self._delivery.sink.checkpoint())
        self._is_let_go = self.is_done = True
        self._delivery.sink.close()

    # Either

    def _submit(self, lane: Lane, work: Callable[[], object]) -> Future[object]:
        def guarded() -> None:
            try:
                work()
            except Exception as error:  # a bug on a lane is a crash of the actor
                self._links.crash(error)

        return lane.submit(guarded)

    def _release(self, batch: Batch) -> None:
        for frame in batch.frames:
            self._links.pools.release(frame)

    def _gaps_if_nothing_more_is_written(self) -> list[m.Gap]:
        gaps = self._delivery.gaps
        for gap in self.queue.as_gaps(self.hang()):
            gaps = with_gap(gaps, gap, self._delivery.sink.count)
        return gaps

    def _failure_text(self, why: object) -> str:
        return f"cannot write {self.collection.label}: {why}; it will be tried again"

    def _outcome_if_held(self, cause: Cause) -> CollectionOutcome:
        gaps = [] if self._needs_resume else self._gaps_if_nothing_more_is_written()
        refusal = self._writer.refusal
        return CollectionOutcome(
            self.collection, self.queue.position, gaps=gaps, refusal=refusal, held_for=cause
        )

    def _hold(self, cause: Cause, failure: str) -> None:
        if self.held_for is None and not self.is_done:
            self.held_for = cause
            self._announce(replace(self._outcome_if_held(cause), failure=failure), is_final=False)

    def _announce(self, outcome: CollectionOutcome, is_final: bool) -> None:
        """Report an outcome to the catalogue, the log and whoever asked.

        These do not go through the demon, which is the first to end at a shutdown.
        """
        instrument = self._register.instrument
        self._register.end(outcome.job(instrument), provisional=not is_final)
        messages: list[Message] = [m.Finished(self.collection.id)]
        messages += outcome.events(instrument, self._writer.description.time_source)
        if not self._has_replied:
            messages += outcome.replies()
        self._has_replied = True
        for message in messages:
            self._links.report(message)
