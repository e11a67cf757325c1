"""Putting an earlier process's collections back in the schedule."""

import time
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.camera.demon.distributor import FrameDistributor
from pixelyard.actors.camera.demon.requests import RequestLinks
from pixelyard.actors.camera.demon.state import CameraState
from pixelyard.actors.camera.schedule.repeating import RepeatingCollections
from pixelyard.actors.camera.schedule.slots import StartPolicy
from pixelyard.drivers.sinks.registry import sink_for
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import Job, withdrawn
from pixelyard.protocol.jobs.journal import JournalEntry

# A planned turn that is older joins the run of missed turns, and gets no gaps file. The clock may
# be ahead, and the file would then be false, and would hold the name when the turn does come.
_LONG_PAST_S = 86400.0


class CollectionRestorer:
    """Puts the journal's collections back in the schedule, on the demon's thread.

    Entries may come at any time, as from a disk that is mounted late.
    """

    def __init__(
        self,
        state: CameraState,
        frames: FrameDistributor,
        repeats: RepeatingCollections,
        links: RequestLinks,
    ) -> None:
        self._suspended = set(state.suspended)
        self._frames = frames
        self._repeats = repeats
        self._to_destination = links.to_destination
        self._register = links.deliveries.register

    def restore(self) -> None:
        """Resume, finish or drop each job that the journal has found since the last call."""
        entries = self._register.unfinished()
        dropped = [entry for entry in entries if self._is_no_longer_due(entry, entries)]
        kept = [entry for entry in entries if entry.job.turns and entry not in dropped]
        self._repeats.inherit(entries, kept)
        for entry in dropped:
            assert entry.collection
            self._register.abandon(self._outcome_of(entry.job, kept), _part_of(entry.collection))
        for entry in kept:
            if entry.collection and not entry.job.is_final:
                self._put_in_slot(entry.collection, has_begun=bool(entry.outputs))
            elif entry.collection and not entry.is_settled:
                self._finish_held(entry.job, entry.collection)

    def _is_no_longer_due(self, entry: JournalEntry, entries: list[JournalEntry]) -> bool:
        """Whether an entry is to be dropped. Only a turn that had not begun can be."""
        if not entry.collection or not entry.job.series or entry.outputs:
            return False
        if entry.job.is_final:  # it was being dropped when its process ended
            return entry.provisional and not entry.job.turns
        if entry.ledger and entry.job.due_s < time.time() - _LONG_PAST_S:
            return True
        others = [each for each in entries if each.job.series == entry.job.series]
        is_superseded = any(_supersedes(other, entry) for other in others if other is not entry)
        return is_superseded or not self._repeats.is_still_due(entry.collection)

    def _outcome_of(self, dropped: Job, kept: list[JournalEntry]) -> Job:
        """Return the outcome of a dropped turn: missed, or withdrawn.

        If the turn also has a record that has left the journal, the catalogue keeps the better.
        """
        turn = dropped.series, dropped.due_s
        has_twin = any((entry.job.series, entry.job.due_s) == turn for entry in kept)
        if dropped.turns and self._repeats.came_before_this_process(dropped) and not has_twin:
            return replace(dropped, result="missed", cause=self._frames.downtime)
        return withdrawn(dropped)

    def _put_in_slot(self, collection: m.Collection, has_begun: bool) -> None:
        try:
            slot = self._frames.schedule.add(collection)
        except CommandError:  # every slot is in use
            self._register.journal.unclaim(collection.id)
            return
        slot.period_s = self._repeats.period_of(collection)
        if collection.id in self._suspended:
            slot.allowance = 0
        if collection.start_s > time.time():
            slot.start_policy = StartPolicy.AT_ITS_TIME
        elif self._frames.count:  # the camera has been running while the journal was out of reach
            slot.held_up = True
            slot.excuse = Cause(CauseKind.DISK_ABSENT, "the journal's disk was not there")
        if has_begun:
            slot.waiting = slot.resuming = True
            self._to_destination(collection.kind, m.Resume(collection))

    def _finish_held(self, job: Job, collection: m.Collection) -> None:
        """Finish a collection that had ended, but whose files could not be written.

        One gap covers whatever frames are not found.
        """
        step_s = (collection.skip + 1) * self._frames.interval_s
        last_s = job.due_s + (job.frames_due - 1) * step_s
        cause = job.cause or Cause(CauseKind.UNKNOWN)
        self._to_destination(collection.kind, m.Resume(collection))
        gap = m.Gap.of(0, job.frames_due, job.due_s, last_s, cause)
        self._to_destination(collection.kind, m.End(collection, [gap]))


def _part_of(collection: m.Collection) -> Path:
    return Path(collection.directory, f".{collection.id}{sink_for(collection).part_suffix}")


def _supersedes(other: JournalEntry, planned: JournalEntry) -> bool:
    """Whether another turn of the series shows that this one was planned anew.

    Either it is the same turn, or its process had started by this one's time.
    """
    if other.job.turns and other.job.due_s == planned.job.due_s:
        return bool(other.outputs) or other.job.is_final or other.job.id > planned.job.id
    is_later = planned.job.due_s < other.job.due_s
    return is_later and planned.planner_started_s < other.planner_started_s < planned.job.due_s
