"""Taking on the collections that `add` asks for."""

import os
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.camera.demon.askers import Askers
from pixelyard.actors.camera.demon.distributor import FrameDistributor
from pixelyard.actors.camera.demon.pixel_lists import AwaitedLists, Pixels
from pixelyard.actors.camera.demon.reporter import CameraReporter
from pixelyard.actors.camera.demon.state import CameraState
from pixelyard.actors.camera.demon.status_text import slot_status
from pixelyard.actors.camera.schedule.slots import CollectionSlot, StartPolicy
from pixelyard.actors.core.command_actor import Answer, Replier
from pixelyard.actors.delivery.context import DeliveryContext
from pixelyard.drivers.sinks import preflight
from pixelyard.drivers.storage.access import resolve_path
from pixelyard.drivers.storage.durable import low_space, refusal_cause_of
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection, CollectionKind
from pixelyard.protocol.camera.pixel_list import padded, padding_warning
from pixelyard.protocol.config.system import CameraConfig, Config
from pixelyard.protocol.errors import CommandError, explain
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import JobResult, collection_job
from pixelyard.protocol.jobs.journal import CameraEntry
from pixelyard.protocol.wire import queue_wire as wire
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Call, Origin

LIST_PATIENCE_S = 30.0
_RESTORE_PATIENCE_S = 10.0  # for the journal to give back what the last demon had accepted
_REMOVED = "removed by cleanSlot"


@dataclass(frozen=True)
class RequestLinks:
    """What the objects that take on collections need from their demon."""

    replier: Replier
    reporter: CameraReporter
    to_destination: Callable[[str, Message], object]
    deliveries: DeliveryContext


def draft_collection(
    camera: CameraConfig,
    state: CameraState,
    collection_id: str,
    kind: CollectionKind,
    name: str,
    frames: int,
) -> Collection:
    """Return a collection with the camera's settings, and as yet no path or start."""
    return Collection(
        id=collection_id,
        kind=kind,
        name=name,
        path="",
        frames=frames,
        skip=0,
        start_s=0.0,
        camera=state.number,
        site=camera.site,
        version=camera.version,
        png=state.png,
        long_names=camera.long_names,
    )


class CollectionRequests:
    """Puts collections in the schedule, on the demon's thread.

    One is accepted once it has been checked and entered in the journal. Until then its slot waits.
    One that is refused is in the catalogue too, since a script may not be looking at the reply.
    """

    def __init__(
        self,
        config: Config,
        camera: CameraConfig,
        state: CameraState,
        frames: FrameDistributor,
        links: RequestLinks,
        askers: Askers,
    ) -> None:
        self._config = config
        self._camera = camera
        self._state = state
        self._frames = frames
        self._schedule = frames.schedule
        self._replier = links.replier
        self._reporter = links.reporter
        self._register = links.deliveries.register
        self._claims = links.deliveries.claims
        self._askers = askers
        self._lists = AwaitedLists(frames.schedule, self._record_refusal)

    def camera_add(
        self,
        call: Call,
        output: str,
        frames: int,
        skip: int,
        start: float,
        pixels: int,
        file: str,
        debayer: bool,
    ) -> Answer:
        if pixels and not file:
            raise CommandError("missing pixel file from add command")
        if not output:
            raise CommandError("missing output from add command")
        origin, now_s = call.origin, time.time()
        draft = replace(
            draft_collection(
                self._camera, self._state, secrets.token_hex(8), "raw", output, frames
            ),
            skip=skip,
            start_s=max(start, now_s),
            origin=origin,
            list_name=os.path.basename(file),
        )
        if pixels:
            draft = replace(draft, kind="stack", debayer=debayer)
        elif os.path.basename(output) in ("", ".", ".."):  # it can only mean a directory
            draft = replace(draft, kind="products")
        start_policy = self._start_policy(is_in_future=start >= now_s)

        def read_disk() -> tuple[Collection, Pixels]:
            nonlocal draft  # a refusal is recorded with all that had been found out
            draft = self._with_path(draft, origin)
            self._check_path(draft)
            if pixels >= 0:
                return draft, []
            list_path = resolve_path(self._config, file, origin.trusted)
            check_mounted(self._config, list_path)
            return draft, preflight.load_pixels(list_path, -pixels)

        def reserve(found: tuple[Collection, Pixels]) -> Answer:
            collection, listed = found
            slot = self._reserve(collection)
            slot.start_policy = start_policy
            if len(listed) < -pixels:
                text = padding_warning(collection.list_name, len(listed), -pixels)
                self._reporter.note("padded", text, "warning")
                listed = padded(listed, -pixels)
            if pixels > 0:
                self._await_list(origin, slot, pixels, self._acceptance(collection, origin))
            else:
                self._commit(origin, slot, listed, self._acceptance(collection, origin))
            return None

        def failed(error: Exception) -> None:
            self._record_refusal(draft, error)

        self._replier.run_io_then_reply(origin, read_disk, reserve, failed)
        return None

    def camera_pixlist(self, call: Call, numbers: list[int]) -> Answer:
        ended = self._lists.add(call.origin, numbers)
        if ended is None:
            return "pixlist go ahead"
        self._commit(call.origin, ended.slot, ended.pixels(), "pixlist accepted", wire.FINISHED)
        return None

    def cancel(self, slot: CollectionSlot) -> None:
        """Remove a collection that has not begun."""
        self._schedule.remove(slot)
        self._record(slot.collection, "cancelled", Cause(CauseKind.STOPPED, "cleanSlot"))
        is_being_added = slot.waiting and slot.collection.id not in self._askers
        if not is_being_added:  # or else its next step refuses it
            self._askers.refuse(slot.collection, _REMOVED)

    def end_stacks_without_lists(self, cause: Cause) -> None:
        """End the stacks that still await their pixel lists, as their demon is going or gone."""
        for accepted in self._askers.all():
            if accepted.awaits_list:
                collection = accepted.collection
                self._record(collection, "missed", cause)
                self._askers.refuse(collection, f"no frames for {collection.label}: {cause}")

    def inherit_askers(self) -> None:
        """Answer those who asked the last demon for collections that have not come back."""
        self.end_stacks_without_lists(self._frames.downtime)
        text = f"{self._camera.name} restarted, and has lost track of it; see the history"
        self._replier.after(_RESTORE_PATIENCE_S, partial(self._refuse_lost, text))

    def dismiss_askers(self) -> None:
        """Answer those who wait for collections that will not begin, as the camera has exited."""
        for slot in self._schedule.all():
            if slot.collection.id in self._askers:
                text = f"{self._camera.name} has exited; this stays scheduled for its next start"
                self._askers.refuse(slot.collection, text)

    def _refuse_lost(self, text: str) -> None:
        for accepted in self._askers.all():
            collection = accepted.collection
            if not self._schedule.find(collection.id) and collection.id not in self._frames.closing:
                self._askers.refuse(collection, f"{collection.label}: {text}")

    def _start_policy(self, is_in_future: bool) -> StartPolicy:
        if is_in_future:
            return StartPolicy.AT_ITS_TIME
        if self._frames.starting:
            return StartPolicy.WITH_FIRST_FRAME
        return StartPolicy.ONCE_SET_UP

    def _with_path(self, draft: Collection, origin: Origin) -> Collection:
        """Return the collection with its path resolved.

        A raw collection whose output is a directory becomes one of products.
        """
        path = resolve_path(self._config, draft.name, origin.trusted)
        if draft.kind == "raw" and path.is_dir():
            return replace(draft, kind="products", path=str(path))
        return replace(draft, path=str(path))

    def _check_path(self, collection: Collection) -> None:
        path = Path(collection.path)
        check_mounted(self._config, path)
        if collection.kind == "products" and not path.is_dir():
            raise CommandError(f"{collection.name} is not a directory")
        if collection.kind == "stack" and collection.name.endswith("/"):
            raise CommandError(f"a stack needs a file name, not {collection.name}")

    def _acceptance(self, collection: Collection, origin: Origin) -> str:
        frame_bytes = 0
        if self._frames.description:
            frame_bytes = self._frames.description.frame_bytes
        return (
            f"added output to file {collection.name} for {collection.frames} frames "
            f"of size {frame_bytes} requestor {origin.pid} (0x{origin.pid:08x}) "
            f"at {collection.start_s:f}\n"
        )

    def _reserve(self, collection: Collection) -> CollectionSlot:
        others = [slot.collection for slot in self._schedule.all()]
        others += self._frames.closing.values()
        if collection.kind != "products" and collection.path in [other.path for other in others]:
            raise CommandError(f"{collection.name} is already being collected")
        slot = self._schedule.add(collection)
        slot.waiting = True
        return slot

    def _await_list(self, origin: Origin, slot: CollectionSlot, count: int, answer: str) -> None:
        def expect_list(_: None) -> Answer:
            self._require_scheduled(slot)
            awaited = self._lists.expect(slot, count)
            self._askers.remember(slot.collection, awaits_list=True)

            def give_up(numbers_before: int) -> None:
                if len(awaited.numbers) > numbers_before:  # a long list, on a slow link
                    self._replier.after(LIST_PATIENCE_S, partial(give_up, len(awaited.numbers)))
                    return
                text = f"no pixel list came for {slot.collection.name}"
                if self._lists.abandon(awaited, CommandError(text)):
                    self._reporter.note("lost", text, "error")

            self._replier.after(LIST_PATIENCE_S, partial(give_up, 0))
            return answer

        check = partial(preflight.check_output, slot.collection, 0)
        failed = partial(self._remove, slot, origin)
        self._replier.run_io_then_reply(origin, check, expect_list, failed)

    def _commit(
        self,
        origin: Origin,
        slot: CollectionSlot,
        pixels: Pixels,
        answer: str,
        code: int = wire.ACCEPTED,
    ) -> None:
        """Check that there is room, and answer once the journal has the collection."""
        description = self._frames.description
        collection = replace(slot.collection, pixels=preflight.packed(pixels))
        moved = 0
        if description:
            collection, moved = preflight.clipped_to(collection, description)

        def enter(_: None) -> Answer:
            self._require_scheduled(slot)
            slot.collection = collection
            self._register.open(
                CameraEntry(collection_job(collection, self._camera.name), collection)
            )
            if collection.id in self._askers:  # it was accepted before its list came
                self._askers.remember(collection, awaits_list=False)
            self._replier.run_io_then(self._register.journal.sync, reply, reply)
            return None

        def reply(_: object) -> None:
            self._replier.answer(origin, accept)

        def accept() -> Answer:
            self._require_scheduled(slot)
            self._askers.remember(collection, awaits_list=False)
            slot.waiting = False
            if slot.allowance == 0:
                undo = "takeRaw" if collection.kind == "raw" else "goStack"
                self._reporter.note("suspended", f"{collection.label} waits for {undo}", "warning")
            if moved:
                text = f"{moved} pixels of {collection.list_name} were moved to the frame's edge"
                self._reporter.note("clipped", text, "warning")
            number = next(n for n, each in self._schedule.slots.items() if each is slot)
            self._replier.reply(origin, answer, code, added=slot_status(number, slot))
            return None

        check = partial(self._check_disk, collection, description)
        self._replier.run_io_then_reply(origin, check, enter, partial(self._remove, slot, origin))

    def _require_scheduled(self, slot: CollectionSlot) -> None:
        """Refuse to go on with a slot that was removed while the disk was being asked."""
        if slot not in self._schedule:
            raise CommandError(_REMOVED)

    def _check_disk(self, collection: Collection, description: Description | None) -> None:
        directory = Path(collection.directory)
        needed = preflight.bytes_needed(collection, description, collection.frames)
        preflight.check_output(collection, needed + self._claims.space_claimed(directory))
        warning = low_space(directory, self._config.min_free_mb)
        if warning:
            self._reporter.event("disk", warning, "warning")

    def _remove(self, slot: CollectionSlot, told: Origin, error: Exception) -> None:
        if slot in self._schedule:  # or else it has its outcome already
            self._schedule.remove(slot)
            self._record_refusal(slot.collection, error, told)

    def _record_refusal(
        self, collection: Collection, error: Exception, told: Origin | None = None
    ) -> None:
        """Record a refusal, and tell whoever had the collection accepted, unless that is `told`."""
        self._record(collection, "refused", refusal_cause_of(error))
        if collection.id in self._askers:
            self._askers.refuse(collection, explain(error), told)

    def _record(self, collection: Collection, result: JobResult, cause: Cause) -> None:
        job = collection_job(collection, self._camera.name)
        self._register.end(replace(job, result=result, cause=cause))
