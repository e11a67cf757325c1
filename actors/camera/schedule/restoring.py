"""Putting an earlier process's collections back in the schedule."""

import time

from pixelyard.actors.camera.demon.distributor import FrameDistributor
from pixelyard.actors.camera.demon.requests import RequestLinks
from pixelyard.actors.camera.demon.state import CameraState
from pixelyard.actors.camera.schedule.repeating import RepeatingCollections
from pixelyard.actors.camera.schedule.slots import StartPolicy
from pixelyard.protocol.camera import messages as m
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import Job
from pixelyard.protocol.jobs.journal import CameraEntry, JobState

# A planned turn that is older joins the run of missed turns, and gets no gaps file. The clock may
# be ahead, and the file would then be false, and would hold the name when the turn does come.
_LONG_PAST_S = 86400.0


class CollectionRestorer:
    """Resumes the collections that the journal finds, on the demon's thread.

    They may come at any time, as from a disk that mounts late.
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
        """Restore whatever the journal has found since the last call."""
        found = self._register.unfinished()
        entries = [entry for entry in found.entries if isinstance(entry, CameraEntry)]
        dropped = [entry for entry in entries if self._is_no_longer_due(entry, entries)]
        kept = [entry for entry in entries if entry.job.turns and entry not in dropped]
        self._repeats.inherit(found.marks, kept, dropped)
        for entry in dropped:
            self._register.withdraw(entry.job)
        for entry in kept:
            if entry.state is JobState.HELD:
                self._finish_held(entry.job, entry.collection)
            elif entry.state is not JobState.ENDED:
                self._put_in_slot(entry)

    def _is_no_longer_due(self, entry: CameraEntry, entries: list[CameraEntry]) -> bool:
        """Whether it is a turn that had not begun, and is to be planned anew or counted missed."""
        if entry.state is not JobState.PLANNED or not entry.job.series:
            return False
        if entry.job.due_s < time.time() - _LONG_PAST_S:
            return True
        others = [each for each in entries if each.job.series == entry.job.series]
        is_superseded = any(_supersedes(other, entry) for other in others if other is not entry)
        return is_superseded or not self._repeats.is_still_due(entry.collection)

    def _put_in_slot(self, entry: CameraEntry) -> None:
        collection = entry.collection
        try:
            slot = self._frames.schedule.add(collection)
        except CommandError:  # every slot is in use
            self._register.journal.unclaim(collection.id)
            return
        slot.period_s = self._repeats.period_of(collection)
        if collection.id in self._suspended:
            slot.allowance = 0
        is_due = collection.start_s <= time.time()
        if not is_due:
            slot.start_policy = StartPolicy.AT_ITS_TIME
        elif self._frames.count:  # the camera has been running while the journal was out of reach
            slot.held_up = True
            slot.excuse = Cause(CauseKind.DISK_ABSENT, "the journal's disk was not there")
        # One that was only planned may be finished all the same, if the journal is from a backup.
        has_pixels = collection.kind != "stack" or collection.pixels
        if (is_due and has_pixels) or entry.state is JobState.RUNNING:
            slot.waiting = slot.resuming = True
            self._to_destination(collection.kind, m.Resume(collection))

    def _finish_held(self, job: Job, collection: m.Collection) -> None:
        """Try again to write a collection that had ended. A gap covers what is not found."""
        step_s = (collection.skip + 1) * self._frames.interval_s
        last_s = job.due_s + (job.frames_due - 1) * step_s
        cause = job.cause or Cause(CauseKind.UNKNOWN)
        self._to_destination(collection.kind, m.Resume(collection))
        gap = m.Gap.of(0, job.frames_due, job.due_s, last_s, cause)
        self._to_destination(collection.kind, m.End(collection, [gap]))


def _supersedes(other: CameraEntry, planned: CameraEntry) -> bool:
    """Whether another turn of the series shows that this one was planned anew.

    Either it is the same turn, or its process had started by this one's time.
    """
    if other.job.turns and other.job.due_s == planned.job.due_s:
        return other.state is not JobState.PLANNED or other.job.id > planned.job.id
    is_later = planned.job.due_s < other.job.due_s
    return is_later and planned.planner_started_s < other.planner_started_s < planned.job.due_s
