"""Decides, from the cameras' job records, when a plan view is due and of which images."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto

from msgspec.structs import replace

from pixelyard.actors.planview.expected import ExpectedProducts
from pixelyard.imaging.camera.product_kinds import SINGLE_FRAME_KINDS
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.geometry.planview import (
    PLANVIEW,
    SAME_ROUND_S,
    MakePlanView,
    Round,
    argus_image,
    round_of,
)
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import Job

MAX_ROUNDS = 256  # that are remembered, open or not
MAX_WAITING_ORDERS = 64
LONGEST_COLLECTION_WAIT_S = 3600.0
GIVE_UP_S = 900.0
_RESEND_S = 2.0


class CameraCondition(Enum):
    """How much of a camera is running."""

    WORKING = auto()
    NO_FRAMES = auto()  # it takes commands, and records what becomes of them
    DOWN = auto()


ConditionOf = Callable[[str], CameraCondition]  # takes a camera's name


@dataclass
class _Collections:
    """The products of one due time, by camera. `ended_s` is when the latest of them ended."""

    due_s: float
    jobs: dict[int, Job] = field(default_factory=dict)
    ended_s: float | None = None
    is_closed: bool = False


class PlanViewRounds:
    """Groups the cameras' product collections into rounds, and orders their plan views.

    It belongs to the tree, so no restart of an actor or a process loses a round.
    The catalogue's thread makes every call, and none does I/O. Each order ends as a job: the plan
    view process records it, or else this gives it up. `now_s` is monotonic.
    """

    def __init__(self, config: Config) -> None:
        assert config.planview
        self._plan = config.planview
        cameras = config.planview_cameras
        self._numbers = {camera.name: camera.number for camera in cameras}
        repeats = [each for camera in cameras for each in camera.collect if each.kind == "products"]
        self._within_s = min([SAME_ROUND_S, *(each.every_minutes * 60 / 2 for each in repeats)])
        self._expected = ExpectedProducts(cameras, self._within_s, time.time())
        self._rounds: deque[_Collections] = deque(maxlen=MAX_ROUNDS)
        self._orders: deque[MakePlanView] = deque()
        self._first_sent_s: float | None = None
        self._sent_s = 0.0

    def note(self, job: Job, now_s: float) -> None:
        """Take any record that reaches the catalogue."""
        if self._orders and (job.instrument, job.id) == (PLANVIEW, self._orders[0].id):
            self._take_first_order()
        if job.kind != "products" or job.instrument not in self._numbers:
            return
        if job.result == "refused" and not job.series and _has_cause(job, CauseKind.BAD_REQUEST):
            return  # a mistyped `add` must not take the place of the one that corrects it
        self._expected.note(job)
        was_down = _has_cause(job, CauseKind.NOT_RUNNING) and not job.files
        if job.result == "planned" or job.turns != 1 or was_down:
            return
        camera = self._numbers[job.instrument]
        collections = self._round_for(camera, job)
        had_images = any(each.frames_written for each in collections.jobs.values())
        if collections.is_closed and job.frames_written and not had_images:
            collections.is_closed = False  # an early refusal or a held job does not end the round
        collections.jobs[camera] = job
        if job.is_final:
            collections.ended_s = now_s

    def close_rounds(self, now_s: float, condition_of: ConditionOf) -> None:
        """Order the plan views of each round that has nothing more to wait for."""
        for collections in self._rounds:
            if not collections.is_closed and self._is_over(collections, now_s, condition_of):
                collections.is_closed = True
                self._orders += self._orders_for(collections, condition_of)

    def give_up(self, now_s: float) -> Iterator[Job]:
        """Give up the orders that are overdue or have no room, and yield their outcomes."""
        if self._first_sent_s is not None and now_s - self._first_sent_s > GIVE_UP_S:
            cause = Cause(CauseKind.UNKNOWN, f"it was not made within {GIVE_UP_S:.0f} s")
            yield missed_job(self._take_first_order(), cause)
        while len(self._orders) > MAX_WAITING_ORDERS:
            yield missed_job(self._orders.pop(), Cause(CauseKind.FELL_BEHIND, PLANVIEW))

    def order_to_send(self, now_s: float) -> MakePlanView | None:
        """Return the oldest order, if it is time to send it.

        It is sent again and again until it ends, since the process may have lost it.
        """
        if not self._orders:
            return None
        if self._first_sent_s is None:
            self._first_sent_s = now_s
        elif now_s - self._sent_s < _RESEND_S:
            return None
        self._sent_s = now_s
        return self._orders[0]

    def shut_down(self) -> Iterator[Job]:
        """Give up every plan view that is still to be made, and yield their outcomes."""
        for collections in self._rounds:
            if not collections.is_closed and collections.ended_s is not None:
                collections.is_closed = True
                self._orders += self._orders_for(collections, lambda _: CameraCondition.WORKING)
        while self._orders:
            yield missed_job(self._take_first_order(), Cause(CauseKind.SHUTDOWN))

    def _take_first_order(self) -> MakePlanView:
        self._first_sent_s = None
        return self._orders.popleft()

    def _round_for(self, camera: int, job: Job) -> _Collections:
        near = [each for each in self._rounds if abs(each.due_s - job.due_s) <= self._within_s]
        for each in near:
            if camera in each.jobs and each.jobs[camera].id == job.id:
                return each
        free = [each for each in near if camera not in each.jobs]
        if free:
            return min(free, key=lambda each: abs(each.due_s - job.due_s))
        self._rounds.append(_Collections(job.due_s))
        return self._rounds[-1]

    def _is_over(self, collections: _Collections, now_s: float, condition_of: ConditionOf) -> bool:
        if collections.ended_s is None:
            return False
        running = [job for job in collections.jobs.values() if not job.is_final]
        if not running and len(collections.jobs) == len(self._numbers):
            return True
        if any(condition_of(job.instrument) is CameraCondition.WORKING for job in running):
            return now_s - collections.ended_s >= LONGEST_COLLECTION_WAIT_S
        return now_s - collections.ended_s >= self._plan.wait_s

    def _orders_for(
        self, collections: _Collections, condition_of: ConditionOf
    ) -> Iterator[MakePlanView]:
        """Yield a round's order for each kind of image.

        Only a camera that was asked for that kind can be missing.
        """
        owed = self._jobs_owed(collections, condition_of)
        for kind in dict.fromkeys(self._plan.kinds):
            asked = {n: job for n, job in collections.jobs.items() if _was_asked_for(job, kind)}
            if not asked:
                continue
            named = [argus_image(path) for job in asked.values() for path in job.files]
            images = [image for image in named if image and image.kind == kind]
            round = round_of(images) if images else Round("", kind, collections.due_s, [])
            silent = [n for n, job in owed.items() if _was_asked_for(job, kind)]
            missing = sorted({*asked, *silent} - round.images.keys())
            if missing:
                cause = _why_missing(missing[0], asked.get(missing[0]))
                round = replace(round, missing=missing, cause=cause)
            first = asked[min(asked)]
            yield MakePlanView(f"{kind}-{first.id}", first.due_s, round)

    def _jobs_owed(self, collections: _Collections, condition_of: ConditionOf) -> dict[int, Job]:
        """Return what each camera owes a round, if it has failed and sent no record of it."""
        first = collections.jobs[min(collections.jobs)]
        owed = {}
        for name, number in self._numbers.items():
            condition = condition_of(name)
            if number in collections.jobs or condition is CameraCondition.WORKING:
                continue
            job = self._expected.owed_job(name, first, condition is CameraCondition.NO_FRAMES)
            if job:
                owed[number] = job
        return owed


def missed_job(order: MakePlanView, cause: Cause | None) -> Job:
    """Return the job of a plan view that was not made.

    Its frames are its cameras' images, and its series is their kind.
    """
    round = order.round
    job = Job(order.id, PLANVIEW, "planview", round.kind, order.due_s, "missed", cause)
    return replace(job, frames_due=len(round.images) + len(round.missing), series=round.kind)


def _has_cause(job: Job, kind: CauseKind) -> bool:
    return job.cause is not None and job.cause.kind is kind


def _was_asked_for(job: Job, kind: str) -> bool:
    if job.result == "cancelled" and not job.files:
        return False
    return job.frames_due != 1 or kind in SINGLE_FRAME_KINDS


def _why_missing(camera: int, job: Job | None) -> Cause:
    kind = CauseKind.CAMERA_FAILED
    if job and job.cause and job.cause.kind is not CauseKind.FELL_BEHIND:
        kind = job.cause.kind
    return Cause(kind, f"no image from camera{camera}")
