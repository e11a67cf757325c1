"""The destination of one kind of collection: every frame due ends on disk, or in a gap."""

import time
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.camera.recording.collection import CollectionRecording, RecordingLinks
from pixelyard.actors.delivery.delivery import Delivery
from pixelyard.drivers.sinks.preflight import clipped_to
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import collection_job
from pixelyard.protocol.jobs.outputs import CollectionSpec
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Event, Frame, Gauges, Problem

MAX_HELD = 200
MAX_HELD_IN_MEMORY = 16
RETRIES_A_TICK = 4
_POOL_SHARE = 0.75  # past this, frames are dropped for whichever collection is furthest behind
_USUAL_QUEUE_SHARE = 8
_STALLED_S = 2.0
_POLL_S = 0.01
_NO_FRAMES = Description("", 1, 1, "mono8")


class Recorder:
    """Owns a camera's recordings of one kind. One thread calls it, and only `close` waits.

    A recording whose disk is slow or hung loses only its own frames.
    """

    def __init__(self, kind: m.CollectionKind, links: RecordingLinks) -> None:
        self._kind = kind
        self._links = links
        self._register = links.context.register
        self._recordings: dict[str, CollectionRecording] = {}
        self._reported_hung: set[str] = set()
        self._retried: list[CollectionRecording] = []
        self._taken = 0

    def gauges(self) -> Gauges:
        recordings = list(self._recordings.values())
        return {
            "open": len(recordings),
            "taken": self._taken,
            "held": sum(1 for each in recordings if each.held_for),
            "queued": sum(each.writer.queue.frames for each in recordings),
        }

    def problems(self) -> list[Problem]:
        """Return one problem for each directory that fails, and for each cause of lost frames."""
        troubles: dict[str, Cause] = {}
        losing: dict[Cause, list[str]] = {}
        for each in list(self._recordings.values()):
            cause = each.writer.hang() if each.runner.is_hung else each.held_for
            if cause and not each.is_done:
                troubles[each.collection.directory] = cause
            elif not each.has_ended and (cause := each.writer.losing_for):
                losing.setdefault(cause, []).append(each.collection.label)
        name = self._register.instrument
        problems = [
            Problem(name, "disk", f"cannot write in {directory}: {cause}")
            for directory, cause in troubles.items()
        ]
        for cause, (first, *others) in losing.items():
            jobs = f"{first} and {len(others)} more" if others else first
            problems.append(Problem(name, "losing", f"frames of {jobs} are being lost: {cause}"))
        return problems

    def take(self, message: Message) -> None:
        match message:
            case m.Record(frames):
                self._record(frames)
            case m.Begin(collection, description):
                self._begin(collection, description)
            case m.Resume(collection):
                self._resume(collection)
            case m.Missing(collection_id, gap):
                self._recordings[collection_id].add_gap(gap)
            case m.End(collection):
                self._end(collection, message)
            case _:
                raise TypeError(f"a recorder cannot handle {type(message).__name__}")

    def tick(self) -> None:
        held = []
        for collection_id, recording in list(self._recordings.items()):
            if recording.is_over:
                del self._recordings[collection_id]
            elif recording.held_for and not recording.is_done and not recording.runner.is_hung:
                held.append(recording)
            elif not recording.is_done:
                recording.tick()
        self._retry(held)
        self._report_hung()
        self._limit_held()

    def close(self, final: bool) -> None:
        """Finish what has ended. What has not stays in the journal, for the next start."""
        self._wait_for_lanes()
        for recording in self._recordings.values():
            recording.close()
        self._wait_for_lanes()

    def _wait_for_lanes(self) -> None:
        while any(recording.is_working for recording in self._recordings.values()):
            time.sleep(_POLL_S)

    def _new_recording(
        self, collection: m.Collection, description: Description
    ) -> CollectionRecording:
        spec = CollectionSpec(collection, description)
        directory = Path(collection.directory)
        delivery = Delivery.new(self._links.context, collection.id, collection.id, spec, directory)
        recording = self._recordings[collection.id] = CollectionRecording(self._links, delivery)
        return recording

    def _begin(self, collection: m.Collection, description: Description) -> None:
        was_placed = collection.placement is not None
        collection, moved = clipped_to(collection, description)
        if was_placed and not collection.placement:
            text = f"{collection.name} has no coordinates: its instrument does not fit the frame"
            self._links.report(Event(self._register.instrument, "pixels", text, "error"))
        if moved:
            text = f"{moved} pixels of {collection.list_name} were moved to the frame's edge"
            self._links.report(Event(self._register.instrument, "clipped", text, "warning"))
        job = collection_job(collection, self._register.instrument)
        self._register.update(replace(job, result="running"))
        self._new_recording(collection, description).begin()

    def _resume(self, collection: m.Collection) -> None:
        entry = self._register.journal.entry(collection.id)
        if entry is None or collection.id not in entry.outputs:
            self._new_recording(collection, _NO_FRAMES).look_for_files()
            return
        delivery = Delivery(self._links.context, collection.id, entry.outputs[collection.id])
        self._recordings[collection.id] = CollectionRecording(self._links, delivery)
        self._recordings[collection.id].resume()

    def _end(self, collection: m.Collection, end: m.End) -> None:
        recording = self._recordings.get(collection.id)
        if recording is None:
            recording = self._new_recording(collection, _NO_FRAMES)
        recording.end(end)

    def _record(self, frames: list[tuple[Frame, list[str]]]) -> None:
        pools = self._links.pools
        frames_by_id: dict[str, list[Frame]] = {}
        for frame, ids in frames:
            for collection_id in ids:
                pools.retain(frame)
                frames_by_id.setdefault(collection_id, []).append(frame)
        for collection_id, wanted in frames_by_id.items():
            self._recordings[collection_id].add_frames(wanted)
            self._taken += len(wanted)
        for frame, _ in frames:
            pool = pools.pool(frame)
            pool.release(frame.slot)
        if pool.in_use > _POOL_SHARE * pool.slots:
            self._make_room(len(frames), pool.slots)
        self._links.report(m.Recorded(self._kind, len(frames)))

    def _make_room(self, frames: int, slots: int) -> None:
        """Drop as many frames as have come, from each recording that is well behind."""
        for recording in self._recordings.values():
            writer = recording.writer
            if recording.runner.lane.stalled_s > _STALLED_S:
                writer.drop_newest(frames, writer.hang())
            elif writer.queue.frames > max(slots // _USUAL_QUEUE_SHARE, frames):
                writer.drop_newest(frames, Cause(CauseKind.FELL_BEHIND, self._kind))

    def _retry(self, held: list[CollectionRecording]) -> None:
        """Retry held recordings a few at a time and in turn, and more as they succeed.

        Hundreds at once would take the processor from the upload that could make room for them.
        """
        succeeded = sum(1 for each in self._retried if each.is_done)
        longest_waiting = sorted(held, key=lambda each: each.retry_at_s)
        self._retried = longest_waiting[: RETRIES_A_TICK + 2 * succeeded]
        for recording in self._retried:
            recording.tick()

    def _report_hung(self) -> None:
        hung = {
            each.collection.directory for each in self._recordings.values() if each.runner.is_hung
        }
        for directory in hung - self._reported_hung:
            text = f"a write in {directory} has hung; collections there lose their frames"
            self._links.report(Event(self._register.instrument, "disk", text, "error"))
        self._reported_hung = hung

    def _limit_held(self) -> None:
        """Let go of the oldest held recordings, if there are too many.

        The catalogue has their outcomes, and the journal their files.
        """
        held = [each for each in self._recordings.values() if each.held_for and not each.is_done]
        in_memory = [each for each in held if each.holds_frames_in_memory]
        for recording in {*held[:-MAX_HELD], *in_memory[:-MAX_HELD_IN_MEMORY]}:
            if not recording.is_working:
                recording.let_go()
