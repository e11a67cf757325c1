"""The actor that every job's record is sent to."""

import itertools
import time
from collections.abc import Callable
from concurrent.futures import wait
from functools import partial
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from pixelyard.actors.catalogue.parts import CatalogueParts
from pixelyard.actors.catalogue.reconciler import Reconciler
from pixelyard.actors.core.command_actor import Answer, CommandActor
from pixelyard.actors.health.node_gauges import upload_backlogs
from pixelyard.actors.otp.actor import Context
from pixelyard.actors.planview.rounds import CameraCondition
from pixelyard.drivers.catalogue.rebuild.scan_process import ScanBatch
from pixelyard.drivers.storage.lanes import Lane
from pixelyard.protocol.archive.kept_files import CheckCatalogue
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.geometry.planview import PLANVIEW
from pixelyard.protocol.geometry.selfcheck import REVIEW
from pixelyard.protocol.jobs.history import History, with_backlogs
from pixelyard.protocol.jobs.history_command import query_of
from pixelyard.protocol.jobs.history_records import CatalogueRecord, within_limits
from pixelyard.protocol.jobs.job import Job, RecordJob
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import CATALOGUE, Call, Gauges, Problem
from pixelyard.protocol.wire.nodes import ChangesRead, ReadChanges

MAX_WAITING_READS = 32
FLUSH_S = 3.0
_RETRY_S = 2.0
_BETWEEN_COMMITS_S = 0.1
_CHECK_S = 0.5
_READ_S = 5.0

Result = TypeVar("Result")


class CatalogueActor(CommandActor):
    """Takes records into memory on its own thread, which never touches the disk.

    One lane stores them, one reads, and one reconciles. A disk may hang any of those for ever, so
    the actor never waits for one without a limit. A fault of the file is a warning, never a crash.
    Since it hears of every collection's end, it also orders plan views and reviews.
    """

    def __init__(self, context: Context, config: Config, parts: CatalogueParts) -> None:
        super().__init__(context)
        self._config = config
        self._tally = parts.tally
        self._held = parts.held
        self._keeper = parts.keeper
        self._reader = parts.reader
        self._rounds = parts.rounds
        self._has_review = config.local().has_review
        self._reconciler = Reconciler(config, parts.keeper, self._on_batch)
        self._reads = Lane(CATALOGUE, on_failure=self.crash)
        self._unanswered: set[int] = set()
        self._read_numbers = itertools.count()
        self._was_failing = False

    def setup(self) -> None:
        self._storing = self.run_on_own_lane(self._store_records)
        self.run_on_own_lane(self._reconciler.run)
        self.every(_CHECK_S, self._announce_changes)
        if self._rounds:
            self.every(_CHECK_S, self._order_plan_views)

    def receive(self, message: Message) -> None:
        match message:
            case RecordJob(job, reply_to):
                self._hold(job, reply_to)
                if self._rounds:
                    self._rounds.note(job, time.monotonic())
                    self._order_plan_views()
                if self._is_for_review(job):
                    self.tell(REVIEW, RecordJob(job))
            case ReadChanges(asked, reply_to):
                self._read(
                    partial(self._reader.changes, asked),
                    partial(self._reader.changes_in_memory, asked),
                    lambda changes: self.tell(reply_to, ChangesRead(changes)),
                )
            case CheckCatalogue():
                self._keeper.suspect_damage()
            case Call():
                self.serve(message)
            case _:
                super().receive(message)

    def on_unread(self, message: Message) -> None:
        if isinstance(message, RecordJob):
            self.receive(message)  # for the next actor to store

    def sm_history(self, call: Call, changes: dict[str, Any]) -> Answer:
        def send(answer: History) -> None:
            if query.summary:
                statuses = self.context.directory.statuses()
                answer = with_backlogs(answer, upload_backlogs(self._config, statuses))
            self.reply(call.origin, msgspec.json.encode(answer).decode())

        query = query_of(changes)
        why = "the catalogue's disk is too slow to answer"
        in_memory = partial(self._reader.history_in_memory, query, why)
        self._read(partial(self._reader.history, query), in_memory, send)
        return None

    def gauges(self) -> Gauges:
        about = self._keeper.about
        return {"held": len(self._held), "rebuilding": int(bool(about and about.needs_rebuild))}

    def problems(self) -> list[Problem]:
        problems = []
        fault = self._fault()
        if fault:
            text = f"cannot be written: {fault}; {len(self._held)} jobs are held in memory"
            if self._held.turned_away:
                text += f", and {self._held.turned_away} records were turned away"
            problems.append(Problem(CATALOGUE, "unwritable", text))
        if self._reconciler.fault:
            text = f"cannot be checked against the files: {self._reconciler.fault}"
            problems.append(Problem(CATALOGUE, "rebuild", text))
        return problems

    def teardown(self, final: bool) -> None:
        if final and self._rounds:
            for job in self._rounds.shut_down():
                self._hold(replace(job, ended_s=time.time()))
        self._reconciler.stop()
        self._held.arrived.set()
        wait([self._storing], FLUSH_S)
        if final and len(self._held):
            self.event("catalogue", f"{len(self._held)} records could not be stored", "warning")

    def _hold(self, job: Job, reply_to: str = "") -> None:
        job = within_limits(replace(job, node=self._config.here))
        self._tally.count(job)
        self._held.hold(CatalogueRecord(job), reply_to)

    def _is_for_review(self, job: Job) -> bool:
        is_collection = job.kind in ("products", "stack") and job.instrument != REVIEW
        return self._has_review and is_collection and job.is_final

    def _order_plan_views(self) -> None:
        assert self._rounds
        now_s = time.monotonic()
        self._rounds.close_rounds(now_s, self._condition_of)
        for job in self._rounds.give_up(now_s):
            self._hold(replace(job, ended_s=time.time()))
        order = self._rounds.order_to_send(now_s)
        if order:
            self.tell(PLANVIEW, order)

    def _condition_of(self, camera: str) -> CameraCondition:
        if not self._is_running(camera):
            return CameraCondition.DOWN
        if not self._is_running(f"{camera}/capture"):
            return CameraCondition.NO_FRAMES
        return CameraCondition.WORKING

    def _is_running(self, actor: str) -> bool:
        status = self.context.directory.status(actor)
        return status is not None and status.state == "running"

    def _store_records(self) -> None:
        is_last = False
        while not is_last:
            self._held.arrived.clear()
            is_last = self.ending.is_set()
            for address, receipt in self._keeper.step():
                self.call_soon(partial(self.tell, address, receipt))
            if self._keeper.fault:
                self.ending.wait(_RETRY_S)
            elif not self.ending.wait(_BETWEEN_COMMITS_S):
                self._held.arrived.wait(_RETRY_S)

    def _read(
        self,
        from_disk: Callable[[], Result],
        in_memory: Callable[[], Result],
        then: Callable[[Result], object],
    ) -> None:
        """Read from the disk, or from memory if the disk is slow, and call `then` with the result.

        `then` is called once, on the actor's thread.
        """
        number = next(self._read_numbers)
        self._unanswered.add(number)

        def answer(result: Callable[[], Result]) -> None:
            if number in self._unanswered:
                self._unanswered.remove(number)
                then(result())

        def read() -> None:
            if number in self._unanswered:
                result = from_disk()
                self.call_soon(partial(answer, lambda: result))

        if len(self._reads) >= MAX_WAITING_READS:
            answer(in_memory)
        else:
            self._reads.submit(read)
            self.after(_READ_S, partial(answer, in_memory))

    def _fault(self) -> str:
        if self._keeper.busy_s() > self._config.write_timeout_s:
            return f"{self._keeper.path}: its disk does not answer"
        return self._keeper.fault

    def _announce_changes(self) -> None:
        while self._keeper.notices:
            self.event("catalogue", self._keeper.notices.pop(0), "warning")
        fault = self._fault()
        if fault and not self._was_failing:
            self.event("catalogue", f"jobs are held in memory: {fault}", "warning")
        elif self._was_failing and not fault:
            self.event("catalogue", "it is being written again")
        self._was_failing = bool(fault)

    def _on_batch(self, batch: ScanBatch) -> None:
        for job in batch.outcomes:
            self._hold(replace(job, ended_s=job.ended_s or time.time()))
        for text in batch.notices:
            self.event("catalogue", text, "warning")
