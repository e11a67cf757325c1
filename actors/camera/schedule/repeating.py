"""Keeps the next turn of each repeating collection in the schedule, and records those missed."""

import os
import re
import secrets
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.camera.demon.distributor import FrameDistributor
from pixelyard.actors.camera.demon.requests import RequestLinks, draft_collection
from pixelyard.actors.camera.demon.state import CameraState
from pixelyard.actors.camera.placement.turn_placements import TurnPlacements
from pixelyard.actors.camera.schedule.slots import CollectionSlot, StartPolicy
from pixelyard.actors.camera.schedule.timetable import Timetable, Turn
from pixelyard.drivers.sinks import preflight
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.camera.names import argus_name
from pixelyard.protocol.config.folders import folder_for
from pixelyard.protocol.config.system import CameraConfig, Config
from pixelyard.protocol.errors import CommandError, explain
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import Job, collection_job
from pixelyard.protocol.jobs.journal import CameraEntry, Marks
from pixelyard.protocol.jobs.series import SeriesMark, missed_text
from pixelyard.protocol.jobs.turn_records import SAME_TURN_S

_MAX_LIST_NAME = 40


class RepeatingCollections:
    """Plans the turns of a camera's series.

    It runs on the demon's thread, and waits for no disk: a turn is due from exactly its start.
    Each turn ends in the catalogue. One that has no slot in time is among a run of missed turns.
    `now_s` gives the time, and must show no step of the clock before `clock_stepped` is called.
    """

    def __init__(
        self,
        config: Config,
        camera: CameraConfig,
        state: CameraState,
        frames: FrameDistributor,
        links: RequestLinks,
        now_s: Callable[[], float],
    ) -> None:
        self._now_s = now_s
        self._config = config
        self._camera = camera
        self._state = state
        self._frames = frames
        self._schedule = frames.schedule
        self._links = links
        self._register = links.deliveries.register
        self._timetable = Timetable(camera, config.data_dir, self._now_s())
        self._inherited: set[str] = set()  # the series that have had an earlier process's mark
        self._pixels: dict[str, bytes] = {}  # each series' list, as it was last read
        self._placements = TurnPlacements(
            Path(config.site_file), frames, links, self._save, self._refuse
        )

    def plan(self, cause: Cause | None = None) -> None:
        """Plan each series' next turn if it is time to, and record the turns that have gone by.

        `cause` is why they went by. The default is that this process was not being run.
        """
        cause = cause or Cause(CauseKind.NOT_RUNNING)
        for series in self._timetable.repeats:
            missed, turn = self._timetable.advance(series, self._now_s(), cause)
            self._record_missed(missed)
            if turn:
                self._plan_turn(turn)
        self._register.journal.set_marks(self._timetable.marks)
        for slot in self._schedule.all():
            if not (slot.collection.pixels or slot.waiting or slot.begun):
                self._find_pixels(slot)
        self._placements.tick()

    def is_still_due(self, collection: Collection) -> bool:
        """Whether a turn that an earlier process only planned is to be kept.

        One that starts after this process did is planned anew.
        """
        is_configured = collection.series in self._timetable.repeats
        return is_configured and collection.start_s <= self._timetable.started_s

    def period_of(self, collection: Collection) -> float | None:
        """Return the seconds between the turns of a collection's series, or None if it has none."""
        repeat = self._timetable.repeats.get(collection.series)
        if repeat is None:
            return None
        return repeat.every_minutes * 60

    def inherit(
        self, found: list[Marks], kept: list[CameraEntry], dropped: list[CameraEntry]
    ) -> None:
        """Record the turns missed since earlier processes' marks.

        Their `kept` turns get records of their own, and the `dropped` ones do not.
        """
        now_s = self._now_s()
        for entry in reversed([*kept, *dropped]):
            self._placements.remember(entry.collection)
        marks = [pair for each in found for pair in each.series.items()]
        self._inherited.update(series for series, _ in marks)
        marks += self._marks_of_turns([*kept, *dropped], now_s)
        for series, mark in marks:
            kept_s = {entry.job.due_s for entry in kept if entry.job.series == series}
            dropped_s = {entry.job.due_s for entry in dropped if entry.job.series == series}
            mark = mark.around(kept_s, dropped_s)
            self._record_missed(self._timetable.inherit(series, mark, now_s, self._frames.downtime))
        self._register.journal.set_marks(self._timetable.marks, found)

    def note_cancelled(self, collection: Collection) -> None:
        """Keep a turn that an operator has cancelled from coming back after a restart."""
        self._timetable.note_cancelled(collection.series, collection.start_s)
        self._register.journal.set_marks(self._timetable.marks)

    def _marks_of_turns(
        self, entries: list[CameraEntry], now_s: float
    ) -> list[tuple[str, SeriesMark]]:
        """Return a mark at the newest turn of each series whose own is lost, or was never kept."""
        marks = {}
        for entry in sorted(entries, key=lambda entry: entry.job.due_s):
            series, before_s = entry.job.series, entry.job.due_s - SAME_TURN_S
            repeat = self._timetable.repeats.get(series)
            if repeat and series not in self._inherited and before_s < now_s:
                marks[series] = SeriesMark.starting(repeat, self._camera, before_s)
        self._inherited.update(marks)
        return list(marks.items())

    def _record_missed(self, run: Job | None) -> None:
        if run:
            self._register.end(run)
            self._links.reporter.note("lost", missed_text(run), "error")

    def clock_stepped(self, step_s: float) -> None:
        """Give up or withdraw the planned turns that a step of the clock upsets, and plan again."""
        now_s = self._now_s()
        cause = Cause(CauseKind.CLOCK_STEPPED, f"by {step_s:+.0f} s")
        for slot in self._schedule.all():
            if slot.begun or slot.resuming or slot.collection.series not in self._timetable.repeats:
                continue
            start_s, end_s = slot.collection.start_s, slot.end_s(self._frames.interval_s)
            was_due = start_s <= now_s - step_s
            if was_due and start_s > now_s:
                self._frames.give_up(slot, cause)
            elif not was_due and (step_s < 0 or end_s < now_s):
                self._withdraw(slot)
        self._timetable.clock_stepped(now_s, step_s)
        self.plan(cause)

    def _withdraw(self, slot: CollectionSlot) -> None:
        self._schedule.remove(slot)
        self._register.withdraw(collection_job(slot.collection, self._camera.name))
        self._timetable.take_back(slot.collection.series, slot.collection.start_s)

    def _plan_turn(self, turn: Turn) -> None:
        collection = self._collection_of(turn)
        self._register.open(self._entry_of(collection))
        try:
            slot = self._schedule.add(collection)
        except CommandError as error:
            self._refuse(collection, error)
            return
        slot.start_policy = StartPolicy.AT_ITS_TIME
        slot.period_s = self.period_of(collection)
        self._find_pixels(slot)

    def _find_pixels(self, slot: CollectionSlot) -> None:
        """Start finding a turn's pixels, from its list or its pixel instrument.

        The turn is new, or an earlier process planned it and never found any.
        """
        repeat = self._timetable.repeats.get(slot.collection.series)
        if repeat and repeat.pixels:
            slot.waiting = not slot.collection.pixels
            self._read_list(slot, Path(repeat.pixels))
        elif repeat and repeat.instrument:
            self._placements.add(slot)

    def _save(self, collection: Collection) -> None:
        self._register.journal.enter(self._entry_of(collection))

    def _entry_of(self, collection: Collection) -> CameraEntry:
        job = collection_job(collection, self._camera.name)
        return CameraEntry(job, collection, self._timetable.started_s)

    def _read_list(self, slot: CollectionSlot, path: Path) -> None:
        """Read a turn's pixel list, or else keep the last good one.

        It is read for every turn, so that it may be edited.
        """

        def use(pixels: bytes) -> None:
            self._pixels[slot.collection.series] = pixels
            is_changed = pixels != slot.collection.pixels
            if is_changed and slot in self._schedule and not slot.begun:
                slot.collection = replace(slot.collection, pixels=pixels)
                self._save(slot.collection)
            slot.waiting = False

        def failed(error: Exception) -> None:
            if slot.collection.pixels:
                text = f"the last good pixel list is used: {explain(error)}"
                self._links.reporter.note("pixels", text, "warning")
            elif slot in self._schedule:
                self._schedule.remove(slot)
                self._refuse(slot.collection, error)

        def read() -> bytes:
            return preflight.packed(preflight.load_pixels(path, None))

        self._links.replier.run_io_then(read, use, failed)

    def _refuse(self, collection: Collection, error: Exception) -> None:
        job = collection_job(collection, self._camera.name)
        cause = Cause(CauseKind.BAD_REQUEST, explain(error))
        self._register.end(replace(job, result="refused", cause=cause))
        text = f"the {collection.kind} collection at {collection.start_s:.0f}: {cause.detail}"
        self._links.reporter.note("refused", text, "error")

    def _collection_of(self, turn: Turn) -> Collection:
        repeat, name = turn.repeat, self._name_of(turn)
        # The clock may pass the same time twice, and each turn must have an id of its own.
        turn_id = f"{turn.series}-{turn.start_s:.0f}-{secrets.token_hex(4)}"
        return replace(
            draft_collection(self._camera, self._state, turn_id, repeat.kind, name, repeat.frames),
            skip=repeat.skip,
            path=str(Path(self._config.data_dir, name)),
            start_s=turn.start_s,
            debayer=repeat.debayer,
            colour=repeat.colour,
            list_name=repeat.instrument.lower() or os.path.basename(repeat.pixels),
            pixels=self._pixels.get(turn.series, b""),
        )

    def _name_of(self, turn: Turn) -> str:
        """Return a turn's file name with its folders, or for products its directory.

        Of stacks that share a start, all but the first also have their list's name.
        """
        repeat = turn.repeat
        directory = repeat.directory
        if repeat.folders:
            folder = folder_for(repeat.folders, turn.start_s, self._camera.site, self._state.number)
            directory = os.path.normpath(os.path.join(directory, folder))
        if repeat.kind == "products":
            return directory
        ending = "raw"
        if repeat.kind == "stack":
            ending = f"stack.{repeat.format}"
        if turn.rank and repeat.kind == "stack":
            stem = repeat.instrument.lower() or Path(repeat.pixels).stem
            list_name = re.sub(r"[^A-Za-z0-9_-]", "_", stem)[:_MAX_LIST_NAME]
            ending = f"{list_name}.{ending}"
        site = self._camera.site if self._camera.long_names else None
        name = argus_name(int(turn.start_s), self._state.number, ending, site)
        return os.path.join(directory, name)
