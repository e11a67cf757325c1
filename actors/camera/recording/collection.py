"""One collection, from its `Begin` or `Resume` until its outcome is known."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from pixelyard.actors.camera.recording.outcome import CollectionOutcome
from pixelyard.actors.camera.recording.writing import CollectionWriter
from pixelyard.actors.delivery.context import DeliveryContext
from pixelyard.actors.delivery.delivery import Delivery
from pixelyard.actors.delivery.gaps import missing_in
from pixelyard.actors.delivery.journal import MakeLane
from pixelyard.actors.delivery.published import published_files
from pixelyard.actors.delivery.runner import DeliveryRunner, DirectoryLanes, Published
from pixelyard.drivers.host.tuning import return_free_memory
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.drivers.storage.durable import cause_of
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.errors import explain
from pixelyard.protocol.jobs.causes import Cause
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Frame

RETRY_S = 2.0
_CHECKPOINT_EARLY_S = 1.5  # ticks may be late, and frames for products wait for their batch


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

    The recorder's thread calls the public methods, and none of them waits for a disk. Frames are
    written on the runner's lane. Resuming and publishing are waited for on a second lane, which
    touches no disk, and are tried again until they succeed. Meanwhile the outcome is provisional.
    """

    def __init__(self, links: RecordingLinks, delivery: Delivery) -> None:
        self.is_done = False
        self.held_for: Cause | None = None  # why it has ended and is not done
        self.retry_at_s = 0.0
        lanes = DirectoryLanes(links.context, links.make_lane)
        period_s = links.checkpoint_s - _CHECKPOINT_EARLY_S
        self.runner = DeliveryRunner(links.context, delivery, lanes, period_s)
        self.writer = CollectionWriter(links.context, self.runner, links.pools, links.report)
        self.collection = self.writer.collection
        self._links = links
        self._register = links.context.register
        self._delivery = delivery
        self._timeout_s = lanes.timeout_s
        self._lane = self.runner.lane
        self._waiting_lane = links.make_lane(self.collection.id)
        self._needs_resume = False
        self._has_nothing_to_resume = False
        self._end: m.End | None = None
        self._has_replied = False

    @property
    def has_ended(self) -> bool:
        return self._end is not None

    @property
    def is_over(self) -> bool:
        """Whether the recorder may forget it."""
        return self.is_done if self._end else self._has_nothing_to_resume

    @property
    def is_working(self) -> bool:
        """Whether a lane has work that may still be expected to end."""
        return self._lane.is_working(self._timeout_s) or self._waiting_lane.is_working(math.inf)

    @property
    def holds_frames_in_memory(self) -> bool:
        return bool(self._delivery.sink.count) and not self._delivery.sink.needs_part

    def begin(self) -> None:
        """Make the working file."""
        self._submit(self._lane, self.writer.open)
        self._submit(self._lane, self._write)  # since `_write_soon` counts on any work that waits

    def resume(self) -> None:
        """Take over the output of an earlier process, and answer with `Resumed`."""
        self._needs_resume = True
        self._submit(self._waiting_lane, self._advance)

    def look_for_files(self) -> None:
        """Answer with `Resumed`, after looking for files that the journal does not know of."""
        self._submit(self._waiting_lane, self._look_for_files)

    def add_frames(self, frames: list[Frame]) -> None:
        """Queue frames for writing, taking over one hold on each."""
        self.writer.put_frames(frames)
        self._write_soon()

    def add_gap(self, gap: m.Gap) -> None:
        self.writer.put_gap(gap)
        self._write_soon()

    def end(self, end: m.End) -> None:
        for gap in end.gaps:
            self.writer.put_gap(gap)
        self._end = end
        self._submit(self._waiting_lane, self._advance)

    def tick(self) -> None:
        """Do what is due: give up frames that wait for a hung disk, checkpoint, or try again."""
        if not self._end and not self._needs_resume:
            self._write_soon()
        elif time.monotonic() >= self.retry_at_s and not self._waiting_lane.is_working(math.inf):
            self._submit(self._waiting_lane, self._advance)

    def close(self) -> None:
        """Save what there is, and leave the collection to the journal."""
        self.is_done = True
        self._submit(self._lane, self._save_and_close)

    def let_go(self) -> None:
        """Stop trying. If it has saved frames, the next start tries again."""
        assert self.held_for
        has_saved_frames = self._needs_resume or self._delivery.sink.count
        if not has_saved_frames:
            self._register.end(self._outcome_if_held(self.held_for).job(self._register.instrument))
        self.close()

    def _write_soon(self) -> None:
        if self._lane.stalled_s > self._timeout_s:
            self.writer.drop_newest(self.writer.queue.frames, self.writer.hang())
        if not len(self._lane):
            self._submit(self._lane, self._write)

    def _submit(self, lane: Lane, work: Callable[[], object]) -> None:
        def guarded() -> None:
            try:
                work()
            except Exception as error:  # a bug on a lane is a crash of the actor
                self._links.crash(error)

        lane.submit(guarded)

    # The runner's lane

    def _write(self) -> None:
        if not self._needs_resume:
            self.writer.write_queued()
            if not self._end and not self.runner.published:
                self.runner.start_checkpoint_if_due()

    def _resume(self) -> None:
        if not self._needs_resume:  # an attempt that had hung has done it
            return
        last_time_s, done = self.runner.resume(), self._delivery.accounted
        self.writer.queue.position = max(self.writer.queue.position, done)
        self._needs_resume = False
        if self.runner.published:
            self._links.report(m.Resumed(self.collection.id, None, self.collection.frames))
        elif not self._end:
            description = self.writer.description
            self._links.report(m.Resumed(self.collection.id, description, done, last_time_s))

    def _save_and_close(self) -> None:
        if not self._needs_resume and not self.runner.published:
            self.writer.write_queued()
            self.runner.save_now()
        self._delivery.sink.close()

    # The waiting lane

    def _look_for_files(self) -> None:
        found = None
        with suppress(OSError):
            found = self.runner.call(partial(published_files, self.collection))
        if found:
            self.runner.published = Published(list(found.files), found.written, found.gaps)
            self._finish(self.runner.published)
        self._has_nothing_to_resume = not found
        done = self.collection.frames if found else 0
        self._links.report(m.Resumed(self.collection.id, None, done))

    def _advance(self) -> None:
        """Resume the collection if need be, and publish it if it has ended."""
        self.retry_at_s = time.monotonic() + RETRY_S
        try:
            if self._needs_resume:
                self.runner.call(self._resume)
            if self.is_done or not (self._end or self.runner.published):
                return
            published = self.runner.publish_or_rescue(
                self.writer.publish, gaps_so_far=self.writer.give_up_queued
            )
        except OSError as error:
            self._delay(error)
        else:
            self._finish(published)

    def _delay(self, error: OSError) -> None:
        cause = cause_of(error)
        if not self._end:
            self.writer.note_loss(cause)
            self._links.report(m.ResumeDelayed(self.collection.id, cause))
        elif self.held_for is None:
            self.held_for = cause
            failure = self._failure_text(error, "it will be tried again")
            self._announce(replace(self._outcome_if_held(cause), failure=failure), is_final=False)

    def _finish(self, published: Published) -> None:
        failure = ""
        if published.rescued_after:
            where = f"saved in {self._links.context.rescue_directory}"
            failure = self._failure_text(published.rescued_after, where)
        outcome = CollectionOutcome(
            self.collection,
            due=published.count + missing_in(published.gaps),
            written=published.count,
            gaps=published.gaps,
            files=published.files,
            failure=failure,
            refusal=self.writer.refusal,
            cancelled=bool(self._end and self._end.cancelled),
        )
        self.runner.discard()  # before the journal can forget where the working file is
        self._links.context.claims.release_space(self.collection.id)
        self.held_for = None
        self._announce(outcome, is_final=True)
        self.is_done = True
        return_free_memory()

    def _failure_text(self, error: OSError, sequel: str) -> str:
        return f"cannot write {self.collection.label}: {explain(error)}; {sequel}"

    def _outcome_if_held(self, cause: Cause) -> CollectionOutcome:
        writer = self.writer
        gaps = [] if self._needs_resume else writer.give_up_queued()
        return CollectionOutcome(
            self.collection, writer.queue.position, 0, gaps, refusal=writer.refusal, held_for=cause
        )

    def _announce(self, outcome: CollectionOutcome, is_final: bool) -> None:
        """Report an outcome to the catalogue, the log and whoever asked.

        These do not go through the demon, which is the first to end at a shutdown.
        """
        instrument = self._register.instrument
        self._register.end(outcome.job(instrument), provisional=not is_final)
        messages: list[Message] = [m.Finished(self.collection.id)]
        messages += outcome.events(instrument, self.writer.description.time_source)
        if not self._has_replied:
            messages += outcome.replies()
        self._has_replied = True
        for message in messages:
            self._links.report(message)
