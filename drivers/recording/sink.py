"""The sink of a camera's collections: every frame due ends on disk, or in a gap with its cause."""

import os
import random
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import msgspec
from msgspec.structs import replace

from pixelyard.drivers.files.durable import write_new
from pixelyard.drivers.files.journal import Journal
from pixelyard.drivers.host.tuning import return_free_memory
from pixelyard.drivers.ipc.pool import Pools
from pixelyard.drivers.recording.preflight import directory_of
from pixelyard.drivers.recording.writers import Job, Taken, Writer, make_writer
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.codec import Message
from pixelyard.protocol.config import CameraConfig, Config
from pixelyard.protocol.errors import FormatError, explain
from pixelyard.protocol.messages import Event, Gauges, Reply

GAPS_VERSION = 1
GAPS_SUFFIX = ".gaps.json"
MAX_UNWRITTEN = 16
_RETRY_S = 5.0


@dataclass
class _Recording:
    collection: m.Collection
    description: Description
    writer: Writer
    saved_at_s: float
    gaps: list[m.Gap] = field(default_factory=list)
    missing: int = 0
    saving: bool = False
    failed: bool = False

    def add_gap(self, gap: m.Gap) -> None:
        last = self.gaps[-1] if self.gaps else None
        if last and (last.index + last.count, last.cause) == (gap.index, gap.cause):
            self.gaps[-1] = replace(last, count=last.count + gap.count, last_time_s=gap.last_time_s)
        else:
            self.gaps.append(gap)
        self.missing += gap.count


class CollectionSink:
    """Finishing a collection and saving checkpoints are left to a second thread, so that they
    never hold up the frames of the others."""

    def __init__(
        self,
        kind: str,
        config: Config,
        camera: CameraConfig,
        pools: Pools,
        report: Callable[[Message], None],
    ) -> None:
        self._kind = kind
        self._camera = camera
        self._rescue_dir = Path(config.data_dir, "rescued")
        self._journal = Journal(config, camera.name)
        self._pools = pools
        self._report = report
        self._open: dict[str, _Recording] = {}
        self._unwritten: deque[_Recording] = deque()
        self._retried_at_s = 0.0
        self._finisher = ThreadPoolExecutor(1, f"{camera.name}/{kind}-finisher")
        self._jobs: deque[Future[object]] = deque()
        self._written = 0

    def gauges(self) -> Gauges:
        return {"open": len(self._open), "written": self._written, "held": len(self._unwritten)}

    def take(self, message: Message) -> None:
        match message:
            case m.Record():
                self._record(message)
            case m.Begin(collection, description):
                self._begin(collection, description)
                self._in_journal(partial(self._journal.enter, collection, description))
            case m.Resume(collection):
                self._resume(collection)
            case m.Missing(collection_id, gap):
                self._add_gap(self._open[collection_id], gap)
            case m.End(collection, gap):
                nothing = Description("", 1, 1, "mono8")
                recording = self._open.get(collection.id) or self._begin(collection, nothing)
                if gap:
                    self._add_gap(recording, gap)
                self._later(partial(self._finish, self._open.pop(collection.id)))
            case _:
                raise TypeError(f"a destination cannot handle {type(message).__name__}")

    def tick(self) -> None:
        while self._jobs and self._jobs[0].done():
            self._jobs.popleft().result()  # a bug on the other thread is a crash of this actor
        now_s = time.monotonic()  # ticks are a second apart
        for recording in self._open.values():
            if (
                now_s - recording.saved_at_s >= self._camera.checkpoint_s - 1
                and not recording.saving
            ):
                self._checkpoint(recording)
        if self._unwritten and not self._jobs and now_s - self._retried_at_s > _RETRY_S:
            self._retried_at_s = now_s
            self._later(partial(self._finish, self._unwritten.popleft()))

    def close(self, final: bool) -> None:
        """What is still open stays in the journal, for the next start to resume."""
        self._finisher.shutdown()
        for recording in [*self._open.values(), *self._unwritten]:
            self._in_journal(recording.writer.checkpoint())
            recording.writer.close()

    def _begin(self, collection: m.Collection, description: Description) -> _Recording:
        writer = make_writer(collection, description, self._journal)
        # Cameras that start together should not all go to the disk together.
        saved_at_s = time.monotonic() - random.uniform(0, self._camera.checkpoint_s / 2)
        recording = _Recording(collection, description, writer, saved_at_s)
        self._open[collection.id] = recording
        return recording

    def _resume(self, collection: m.Collection) -> None:
        try:
            description = self._journal.read(collection.id)[1]
        except (OSError, FormatError):
            description = None
        if description is None:
            return self._report(m.Resumed(collection.id, None))
        recording = self._begin(collection, description)
        recording.writer.resume()
        frames, last_s = recording.writer.frames, recording.writer.last_time_s
        for gap in self._journal.gaps(collection.id):
            if gap.index - recording.missing > frames:  # it follows frames that did not survive
                break
            recording.add_gap(gap)
            if gap.index + gap.count == frames + recording.missing:
                last_s = gap.last_time_s
        self._in_journal(partial(self._journal.set_gaps, collection.id, recording.gaps))
        return self._report(
            m.Resumed(collection.id, description, frames + recording.missing, last_s)
        )

    def _record(self, record: m.Record) -> None:
        wanted: dict[str, Taken] = {}
        for frame, ids in record.frames:
            for collection_id in ids:
                shape = self._open[collection_id].description.shape
                pixels = self._pools.pixels(frame).reshape(shape)
                wanted.setdefault(collection_id, []).append((frame.stamp, pixels))
        for collection_id, taken in wanted.items():
            recording = self._open[collection_id]
            try:
                recording.writer.write(taken)
                self._written += len(taken)
            except OSError as error:
                index = recording.writer.frames + recording.missing
                cause = f"write failed: {error.strerror}"
                gap = m.Gap(index, len(taken), taken[0][0].time_s, taken[-1][0].time_s, cause)
                self._add_gap(recording, gap)
                self._report(m.Missing(collection_id, gap))
        for frame, _ in record.frames:
            self._pools.release(frame)
        self._report(m.Recorded(self._kind, len(record.frames)))

    def _add_gap(self, recording: _Recording, gap: m.Gap) -> None:
        recording.add_gap(gap)
        with suppress(OSError):  # it is still in memory, and only a crash would need this copy
            self._journal.add_gap(recording.collection.id, gap)

    def _later(self, job: Job) -> None:
        self._jobs.append(self._finisher.submit(job))
        self._finisher.submit(return_free_memory)

    def _checkpoint(self, recording: _Recording) -> None:
        save = recording.writer.checkpoint()

        def job() -> None:
            self._in_journal(save)
            recording.saved_at_s, recording.saving = time.monotonic(), False

        recording.saving = True
        self._later(job)

    def _in_journal(self, job: Job) -> None:
        try:
            job()
        except FileNotFoundError:  # nothing has been written yet
            pass
        except OSError as error:
            text = f"a crash now would cost frames: {explain(error)}"
            self._report(Event(self._camera.name, "journal", text, "warning"))

    def _finish(self, recording: _Recording) -> None:
        c = recording.collection
        directory = directory_of(c)
        files: list[Path] | None = None
        error = ""
        try:
            files = self._finish_in(directory, recording)
        except OSError as first:
            error = f"cannot write {c.name}: {explain(first)}"
            with suppress(OSError):
                self._rescue_dir.mkdir(parents=True, exist_ok=True)
                files = self._finish_in(self._rescue_dir, recording)
                error += f"; saved in {self._rescue_dir}"
        if files is None:
            self._hold(recording)
            error += "; it will be tried again"
        else:
            recording.writer.close()
            self._in_journal(partial(self._journal.remove, c.id))
            if not recording.writer.frames and not error:
                cause = recording.gaps[0].cause if recording.gaps else "it was removed"
                error = f"no frames for {c.name}: {cause}"
        if files is not None or not recording.failed:
            self._announce(recording, files or [], error)
        recording.failed = True

    def _announce(self, recording: _Recording, files: list[Path], error: str) -> None:
        """Not through the demon, which is the first to go at a shutdown."""
        c, name = recording.collection, self._camera.name
        paths = [str(path) for path in files]
        self._report(m.Finished(c.id))
        if error:
            self._report(Event(name, "lost", error, "error"))
        if files:
            count = f"{recording.writer.frames} frames, {recording.missing} missing"
            count += f", stamped by {recording.description.time_source}"
            self._report(Event(name, "wrote", f"{' '.join(paths)} ({count})", files=paths))
        if c.origin and not recording.failed:
            for path in paths:
                self._report(Reply(c.origin, wire.FILE, path))
            code = wire.REFUSED if error else wire.FINISHED
            self._report(Reply(c.origin, code, error or "all done, go ahead"))

    def _hold(self, recording: _Recording) -> None:
        self._unwritten.append(recording)
        if len(self._unwritten) > MAX_UNWRITTEN:
            oldest = self._unwritten.popleft()
            oldest.writer.close()
            text = f"{oldest.collection.name} is left to the journal until the next start"
            self._report(Event(self._camera.name, "lost", text, "error"))

    def _finish_in(self, directory: Path, recording: _Recording) -> list[Path]:
        sidecars: list[Path] = []

        def write_gaps(name: Path) -> None:
            """Before the data, so that the data is never seen without it."""
            if not recording.gaps:
                return
            report = {
                "version": GAPS_VERSION,
                "name": name.name,
                "due": recording.writer.frames + recording.missing,
                "written": recording.writer.frames,
                "missing": recording.missing,
                "time_source": recording.description.time_source,
                "gaps": recording.gaps,
            }
            data = msgspec.json.format(msgspec.json.encode(report)) + b"\n"
            names = [Path(f"{name}{GAPS_SUFFIX}"), Path(f"{name}.{os.getpid()}{GAPS_SUFFIX}")]
            sidecars.append(write_new(data, names, directory))

        try:
            return recording.writer.finish(directory, write_gaps) + sidecars
        except OSError:
            for sidecar in sidecars:
                sidecar.unlink(missing_ok=True)
            raise
