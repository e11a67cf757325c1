"""Taking on the collections that `add` asks for."""

import os
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.camera.demon.distributor import FrameDistributor
from pixelyard.actors.camera.demon.pixel_lists import AwaitedLists, Pixels
from pixelyard.actors.camera.demon.reporter import CameraReporter
from pixelyard.actors.camera.demon.state import CameraState
from pixelyard.actors.camera.schedule.slots import CollectionSlot, StartPolicy
from pixelyard.actors.core.command_actor import Answer, Replier
from pixelyard.actors.delivery.context import DeliveryContext
from pixelyard.drivers.sinks import preflight
from pixelyard.drivers.storage.access import resolve_path
from pixelyard.drivers.storage.durable import cause_of, low_space
from pixelyard.drivers.storage.mounts import check_mounted
from pixelyard.protocol.camera.description import Description
from pixelyard.protocol.camera.messages import Collection, CollectionKind
from pixelyard.protocol.camera.pixel_list import padded, padding_warning
from pixelyard.protocol.config.system import CameraConfig, Config
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.jobs.job import JobResult, collection_job
from pixelyard.protocol.jobs.journal import JournalEntry
from pixelyard.protocol.wire.codec import Message
from pixelyard.protocol.wire.messages import Call, Origin

LIST_PATIENCE_S = 30.0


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
        start_policy = self._start_policy(is_in_future=start >= now_s)

        def read_disk() -> tuple[Collection, Pixels]:
            collection = self._with_path(draft, origin)
            if pixels >= 0:
                return collection, []
            list_path = resolve_path(self._config, file, origin.trusted)
            return collection, preflight.load_pixels(list_path, -pixels)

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

        failed = partial(self._record_refusal, draft)
        self._replier.run_io_then_reply(origin, read_disk, reserve, failed)
        return None

    def camera_pixlist(self, call: Call, numbers: list[int]) -> Answer:
        ended = self._lists.add(call.origin, numbers)
        if ended is None:
            return "pixlist go ahead"
        self._commit(call.origin, ended.slot, ended.pixels(), ["pixlist accepted"])
        return None

    def cancel(self, slot: CollectionSlot) -> None:
        """Remove a collection that has not begun."""
        self._schedule.remove(slot)
        self._record(slot.collection, "cancelled", Cause(CauseKind.STOPPED, "cleanSlot"))
        if slot.collection.origin:
            self._replier.refuse(slot.collection.origin, "removed by cleanSlot")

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
        check_mounted(self._config, path)
        if draft.kind == "raw" and path.is_dir():
            return replace(draft, kind="products", path=str(path))
        if draft.name.endswith("/") and draft.kind == "raw":
            raise CommandError(f"{draft.name} is not a directory")
        if draft.name.endswith("/"):
            raise CommandError(f"a stack needs a file name, not {draft.name}")
        return replace(draft, path=str(path))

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
            awaited = self._lists.expect(slot, count)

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
        self._replier.run_io_then_reply(origin, check, expect_list, partial(self._remove, slot))

    def _commit(self, origin: Origin, slot: CollectionSlot, pixels: Pixels, answer: Answer) -> None:
        """Check that there is room, and answer once the journal has the collection."""
        description = self._frames.description
        collection = replace(slot.collection, pixels=preflight.packed(pixels))
        moved = 0
        if description:
            collection, moved = preflight.clipped_to(collection, description)

        def enter(_: None) -> Answer:
            if slot not in self._schedule:  # cleanSlot came in between, and has answered
                return None
            slot.collection = collection
            self._register.open(
                JournalEntry(collection_job(collection, self._camera.name), collection)
            )
            self._replier.run_io_then(self._register.journal.sync, accept, accept)
            return None

        def accept(_: object) -> None:
            slot.waiting = False
            if slot.allowance == 0:
                undo = "takeRaw" if collection.kind == "raw" else "goStack"
                self._reporter.note("suspended", f"{collection.label} waits for {undo}", "warning")
            if moved:
                text = f"{moved} pixels of {collection.list_name} were moved to the frame's edge"
                self._reporter.note("clipped", text, "warning")
            self._replier.answer(origin, lambda: answer)

        check = partial(self._check_disk, collection, description)
        self._replier.run_io_then_reply(origin, check, enter, partial(self._remove, slot))

    def _check_disk(self, collection: Collection, description: Description | None) -> None:
        directory = Path(collection.directory)
        needed = preflight.bytes_needed(collection, description, collection.frames)
        preflight.check_output(collection, needed + self._claims.space_claimed(directory))
        warning = low_space(directory, self._config.min_free_mb)
        if warning:
            self._reporter.event("disk", warning, "warning")

    def _remove(self, slot: CollectionSlot, error: Exception) -> None:
        self._schedule.remove(slot)
        self._record_refusal(slot.collection, error)

    def _record_refusal(self, collection: Collection, error: Exception) -> None:
        self._record(collection, "refused", cause_of(error))

    def _record(self, collection: Collection, result: JobResult, cause: Cause) -> None:
        job = collection_job(collection, self._camera.name)
        self._register.end(replace(job, result=result, cause=cause))
