"""One result's way from its sink to its final files, whatever becomes of the process or disk."""

import errno
import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from msgspec.structs import replace

from pixelyard.actors.delivery import gaps as gap_files
from pixelyard.actors.delivery.context import DeliveryContext
from pixelyard.actors.delivery.published import published_files
from pixelyard.actors.delivery.strays import salvage, salvage_text
from pixelyard.drivers.sinks.interface import CollectionSink, Survivors
from pixelyard.drivers.sinks.registry import make_sink
from pixelyard.drivers.storage import durable
from pixelyard.drivers.storage.journal.version_2 import SPARE_SUFFIX
from pixelyard.drivers.storage.lanes import note_progress
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.camera.messages import Gap
from pixelyard.protocol.jobs.journal import GapAdded, Output, OutputDelivered, OutputSaved, Staged
from pixelyard.protocol.jobs.outputs import CollectionSpec, OutputSpec

Names = Callable[[int], list[str]]  # for each attempt


class SupersededError(Exception):
    """Another thread has taken over a delivery whose own had hung."""


class Delivery:
    """Owns one sink, with its gaps. Its methods block, so a lane runs them.

    No file is overwritten, and none has its name until it is whole and synced. A gap is in the
    journal before any later frame is written. Files that are about to be named are in the journal
    first, so that after a crash `resume` knows a finished result from a lost one.
    """

    def __init__(self, context: DeliveryContext, job_id: str, output: Output) -> None:
        self.output = output
        self.sink = make_sink(output.spec, Path(output.part))
        self.files: list[Path] | None = None  # once it has been published
        self.damaged = 0  # items of the working file that `resume` could not use
        self.attempt = 0  # at which the search for free names begins, and then where it ended
        self._context = context
        self._journal = context.register.journal
        self._job_id = job_id
        self._has_unsynced_gap = False
        self._entered_place: str | None = None
        self._serial = itertools.count()

    @classmethod
    def new(
        cls,
        context: DeliveryContext,
        job_id: str,
        output_id: str,
        spec: OutputSpec,
        directory: Path,
        destination: str = "",
    ) -> "Delivery":
        """Make the delivery of a new output, whose working file will be in `directory`.

        No disk is touched yet.
        """
        suffix = make_sink(spec, directory / output_id).part_suffix
        part = directory / f".{output_id}{suffix}"
        return cls(context, job_id, Output(output_id, spec, str(part), destination))

    @property
    def gaps(self) -> list[Gap]:
        return self.output.gaps

    @property
    def accounted(self) -> int:
        """The frames that have been written or are in a gap."""
        return self.sink.count + gap_files.missing_in(self.gaps)

    @property
    def published_count(self) -> int:
        """The number of items in `files`.

        A write that had hung may since have raised the sink's own count.
        """
        if self.output.staged:
            return self.output.staged.count
        return self.sink.count

    @property
    def is_open(self) -> bool:
        return self.output.place is not None

    def enter(self) -> None:
        """Put the output in the journal as it is now."""
        self._enter(self.output)

    def _enter(self, output: Output) -> None:
        self._journal.note(self._job_id, OutputSaved(replace(output, gaps=list(output.gaps))))

    def open(self) -> None:
        """Make the working file. It may be tried again."""
        part = self.sink.part
        check_mounted(self._context.config, part.parent)
        place = durable.place_of(part.parent)
        self._salvage_stray_part()
        if place != self._entered_place:  # first, so that no working file is without an entry
            self._entered_place = place
            self._enter(replace(self.output, place=place))
            self._journal.note_directory(part.parent)
            self._journal.sync()
        self.sink.create()
        try:
            durable.sync(part.parent)
        except OSError:
            self.sink.remove()
            raise
        self.output.place = place

    def resume(self) -> float:
        """Take over from an earlier process, and return the time of the last frame accounted for.

        That process may have finished, which sets `files`. If the working file is on a disk that
        is not there, this raises OSError, changes nothing and may be tried again.
        """
        check_mounted(self._context.config, self.sink.part)
        was_finished = self._finish_naming()
        self.remove_staged_files(self.sink.part.parent)
        if was_finished:
            return 0.0
        self.output.staged = None
        try:
            survivors = self.sink.reopen()
        except FileNotFoundError:
            self._start_afresh()
            survivors = Survivors()
        else:
            self.output.place = self.output.place or ""
        if self.files is not None:
            return 0.0
        if isinstance(self.sink, CollectionSink):
            self._place_gaps_around(survivors, self.sink.collection.start_s)
        self.damaged = len(survivors.damaged)
        self.enter()
        self._has_unsynced_gap = True
        if self.gaps and self.gaps[-1].end == self.accounted:
            return max(self.gaps[-1].last_time_s, survivors.last_time_s)
        return survivors.last_time_s

    def write(self, items: list[Any]) -> None:
        """Write items to the sink, after syncing any new gap to the journal."""
        if self._has_unsynced_gap:
            self._journal.sync()
            self._has_unsynced_gap = False
        self.sink.write(items)

    def add_gap(self, gap: Gap) -> None:
        """Add a gap where the frames and gaps so far end, and note it in the journal."""
        accounted = self.accounted
        self.output.gaps = gap_files.with_gap(self.gaps, gap, self.sink.count)
        if self.accounted > accounted or not gap.count:
            added = replace(gap, index=accounted, count=self.accounted - accounted)
            self._journal.note(self._job_id, GapAdded(self.output.id, added))
            self._has_unsynced_gap = True

    def publish(
        self,
        directory: Path,
        names: Names | None = None,
        may_commit: Callable[[], bool] = lambda: True,
        gaps: list[Gap] | None = None,
    ) -> list[Path]:
        """Put the result in `directory`, under the first names that are free, or raise OSError.

        The gaps file is last in the list, and first on the disk. A second thread may publish
        elsewhere while the first is hung, so long as `may_commit` lets only one of them finish.
        """
        check_mounted(self._context.config, directory)
        if not self.is_open and directory == self.sink.part.parent:
            self._salvage_stray_part()
        names = names or self.sink.names
        if gaps is None:
            gaps = self.gaps
        with self._free_attempt(directory, names) as attempt:
            moves: list[tuple[Path, Path]] = []
            try:
                self._stage(directory, names(attempt), attempt, gaps, moves)
                count = self.sink.count_in(moves[-1][0]) if moves else 0
                if not may_commit():
                    raise SupersededError
                if count and isinstance(self.sink, CollectionSink):
                    gap_files.set_aside_earlier(directory, self.sink.gaps_stem(attempt))
                self._note_staged(moves, count, gaps)
                files = self.files = self._give_names(moves, bool(gaps), names, attempt)
            finally:
                for temporary, _ in moves:
                    if temporary != self.sink.part:
                        durable.remove_if_possible(temporary)
        self._journal.note_directory(directory)
        return files  # `self.files` may by now be another thread's

    def rescue(
        self,
        names: Names | None = None,
        may_commit: Callable[[], bool] = lambda: True,
        gaps: list[Gap] | None = None,
    ) -> list[Path]:
        """Publish in data_dir/rescued."""
        directory = self._context.rescue_directory
        check_mounted(self._context.config, directory)
        durable.make_directory(directory)
        return self.publish(directory, names, may_commit, gaps)

    def as_file(self, directory: Path) -> BinaryIO:
        """Return the result as one open file with no name, for sending elsewhere."""
        check_mounted(self._context.config, directory)
        if self.sink.complete_in_place():
            return open(self.sink.part, "rb")
        with durable.staged(directory) as temporary:
            self.sink.export(0, self.sink.names(0)[0], temporary)
            return open(temporary, "rb")

    def note_delivered(self, files: list[Path]) -> None:
        """Have the journal count the output towards its job."""
        if self.output.staged is None:
            self.enter()
        note = OutputDelivered(self.output.id, list(map(str, files)), self.published_count)
        self._journal.note(self._job_id, note)

    def discard(self) -> None:
        """Remove the working file, once the result is safe."""
        self.sink.remove()
        durable.remove_if_possible(self.sink.part.with_suffix(SPARE_SUFFIX))
        durable.sync_removals(self.sink.part.parent)

    def remove_staged_files(self, directory: Path) -> None:
        """Remove what an earlier process was staging in a directory. Call `resume` first."""
        for path in directory.glob(f".{self.output.id}.staged-*{durable.PART}"):
            durable.remove_if_possible(path)

    def _place_gaps_around(self, survivors: Survivors, start_s: float) -> None:
        self.output.gaps = gap_files.surviving_gaps(self.gaps, self.sink.count, survivors)
        if survivors.is_unreadable:
            self.output.gaps.insert(0, Gap.of(0, 0, start_s, start_s, gap_files.UNREADABLE))
        if survivors.is_unreadable or survivors.damaged:
            text = f"the working file {self.sink.part} is damaged; what could be read is used"
            self._context.register.report_damage(text)

    def _salvage_stray_part(self) -> None:
        if self.sink.needs_part and (salvaged := salvage(self.sink.part)):
            self._context.register.report_damage(salvage_text(salvaged))

    def _start_afresh(self) -> None:
        """Carry on without the working file, which is missing.

        Raises OSError if it may be missing only because its disk is away.
        """
        if self.is_open and not self._is_in_place():
            raise OSError(errno.ENODEV, "its disk is not there", str(self.sink.part.parent))
        if self.is_open and isinstance(self.sink, CollectionSink):
            if earlier := published_files(self.sink.collection):
                self.files, self.sink.count, self.output.gaps = earlier
        self.output.place = None

    def _is_in_place(self) -> bool:
        directory = self.sink.part.parent
        if not directory.is_dir():
            return False
        if not self.output.place:  # an empty directory may be a mount point
            return any(directory.iterdir())
        return self.output.place == durable.place_of(directory)

    @contextmanager
    def _free_attempt(self, directory: Path, names: Names) -> Iterator[int]:
        for attempt in itertools.count(self.attempt):
            paths = [directory / name for name in names(attempt)]
            if isinstance(self.sink, CollectionSink) and self.sink.collection.series:
                paths.append(gap_files.beside(directory, self.sink.gaps_stem(attempt)))
            with self._context.claims.names(paths) as are_free:
                if are_free:
                    yield attempt
                    return
            note_progress()

    def _stage(
        self,
        directory: Path,
        names: list[str],
        attempt: int,
        gaps: list[Gap],
        moves: list[tuple[Path, Path]],
    ) -> None:
        """Write every file under a hidden name, adding each to `moves` before it is begun."""
        sink, spec = self.sink, self.output.spec
        if gaps:
            assert isinstance(sink, CollectionSink) and isinstance(spec, CollectionSpec)
            stem = sink.gaps_stem(attempt)
            temporary = self._staging_path(directory)
            name_report = gap_files.beside if sink.count else gap_files.free_name
            moves.append((temporary, name_report(directory, stem)))
            temporary.write_bytes(gap_files.gaps_file(spec, stem, sink.count, gaps))
        if sink.count and directory == sink.part.parent and sink.complete_in_place():
            moves.append((sink.part, directory / names[0]))
        elif sink.count:
            for index, name in enumerate(names):
                temporary = self._staging_path(directory)
                moves.append((temporary, directory / name))
                sink.export(index, name, temporary)
                note_progress()
        for temporary, _ in moves:
            durable.sync(temporary)

    def _staging_path(self, directory: Path) -> Path:
        """Return a hidden name to stage a file under.

        It is new each time, since two threads may be staging in one directory.
        """
        return directory / f".{self.output.id}.staged-{next(self._serial)}{durable.PART}"

    def _note_staged(self, moves: list[tuple[Path, Path]], count: int, gaps: list[Gap]) -> None:
        staged = Staged([(str(old), str(new)) for old, new in moves], count)
        self.output.staged = staged
        self._journal.note(self._job_id, OutputSaved(replace(self.output, gaps=list(gaps))))
        self._journal.sync()

    def _give_names(
        self, moves: list[tuple[Path, Path]], has_report: bool, names: Names, attempt: int
    ) -> list[Path]:
        """Give the staged files their final names, and return those.

        All get their names or none does, so that the next try makes one whole set.
        """
        files: list[Path] = []
        reports: list[Path] = []
        try:
            if has_report:
                (temporary, name), *moves = moves
                reports.append(durable.give_name(temporary, [name]))
                durable.sync(name.parent)
            for index, (temporary, name) in enumerate(moves):
                # Another process may have taken the name since it was found free.
                later = (name.with_name(names(each)[index]) for each in itertools.count(attempt))
                files.append(durable.give_name(temporary, later))
        except OSError:
            for path in [*files, *reports]:
                durable.remove_if_possible(path)
            raise
        if files:
            durable.sync(files[0].parent)
        self.attempt = attempt
        return files + reports

    def _finish_naming(self) -> bool:
        """Finish naming the files if an earlier process had them all ready. True if it had."""
        staged = self.output.staged
        if staged is None:
            return False
        moves = [(Path(old), Path(new)) for old, new in staged.moves]
        if not all(old.exists() or new.exists() for old, new in moves):
            return False
        files = []
        for old, new in moves:
            if old.exists() and not (new.exists() and old.samefile(new)):
                others = (new.with_stem(f"{new.stem}_{n}") for n in itertools.count(2))
                new = durable.publish(old, itertools.chain([new], others))
            durable.remove_if_possible(old)
            files.append(new)
        if self.gaps:
            files.append(files.pop(0))
        self.sink.count = staged.count
        self.files = files
        return True
