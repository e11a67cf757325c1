"""Taking on collections: from `add`, from the repeating schedule, and from the journal."""

import os
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from pixelyard.actors.camera.distributor import FrameDistributor
from pixelyard.actors.camera.pixel_lists import AwaitedLists, Pixels
from pixelyard.actors.camera.reporter import CameraReporter
from pixelyard.actors.camera.schedule import CollectionSlot, StartPolicy
from pixelyard.actors.camera.state import CameraState
from pixelyard.actors.camera.timetable import MissedTurns, Timetable, Turn, series_of
from pixelyard.actors.command_actor import Answer, Replier
from pixelyard.drivers.files.access import resolve_path
from pixelyard.drivers.files.durable import low_space
from pixelyard.drivers.files.journal import Journal
from pixelyard.drivers.recording import preflight
from pixelyard.protocol.camera.messages import Collection, CollectionKind, Resume
from pixelyard.protocol.camera.names import argus_name
from pixelyard.protocol.codec import Message
from pixelyard.protocol.config import CameraConfig, Config
from pixelyard.protocol.errors import CommandError, FormatError, explain
from pixelyard.protocol.messages import Call, Origin

LIST_PATIENCE_S = 30.0


@dataclass(frozen=True)
class RequestLinks:
    """What collection requests need from their demon."""

    replier: Replier
    reporter: CameraReporter
    to_destination: Callable[[str, Message], object]


class CollectionRequests:
    """Puts collections in the schedule, on the demon's thread.

    One is accepted only once it has been checked and is in the journal. Until then its slot waits.
    """

    def __init__(
        self,
        config: Config,
        camera: CameraConfig,
        state: CameraState,
        frames: FrameDistributor,
        links: RequestLinks,
    ) -> None:
        self.resuming: set[str] = set()
        self._config = config
        self._camera = camera
        self._state = state
        self._frames = frames
        self._schedule = frames.schedule
        self._replier = links.replier
        self._reporter = links.reporter
        self._to_destination = links.to_destination
        self._journal = Journal(config, camera.name)
        self._lists = AwaitedLists(frames.schedule)
        self._timetable = Timetable(camera)

    def restore(self) -> None:
        """Put the journal's collections back in their slots."""
        self._journal.tidy()
        collections = []
        for collection_id in self._journal.ids():
            try:
                collection, begun = self._journal.read(collection_id)
            except (OSError, FormatError) as error:
                self._reporter.event("journal", f"cannot restore: {explain(error)}", "error")
                continue
            series = series_of(collection_id)
            if series and series not in self._timetable and not begun:
                self._journal.remove(collection_id)  # it has left the configuration
                continue
            collections.append(collection)
            if series:
                self._timetable.restore(series, collection.start_s)
        for collection in sorted(collections, key=lambda collection: collection.start_s):
            self._schedule.add(collection).waiting = True
            self.resuming.add(collection.id)
            self._to_destination(collection.kind, Resume(collection))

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
            self._draft(secrets.token_hex(8), "raw", output, frames, skip),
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
            if pixels > 0:
                self._await_list(origin, slot, pixels, self._acceptance(collection, origin))
            else:
                self._commit(origin, slot, listed, self._acceptance(collection, origin))
            return None

        self._replier.run_io_then_reply(origin, read_disk, reserve)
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
        self._replier.run_io(partial(self._journal.remove, slot.collection.id))
        if slot.collection.origin:
            self._replier.refuse(slot.collection.origin, "removed by cleanSlot")

    def plan_repeats(self) -> None:
        """Keep the next turn of every repeating collection in a slot, and so in the journal."""
        for item in self._timetable.advance(time.time()):
            if isinstance(item, MissedTurns):
                span = f"from {item.first_s:.0f} to {item.until_s:.0f}"
                text = f"every {item.repeat.kind} collection {span} was missed"
                why = "pixelyard was down, or the clock jumped"
                self._reporter.note("lost", f"{text}: {why}", "error")
            else:
                self._plan_turn(item)

    def _start_policy(self, is_in_future: bool) -> StartPolicy:
        if is_in_future:
            return StartPolicy.AT_ITS_TIME
        if self._frames.starting:
            return StartPolicy.WITH_FIRST_FRAME
        return StartPolicy.ONCE_SET_UP

    def _with_path(self, draft: Collection, origin: Origin) -> Collection:
        """A raw collection whose output is a directory is one of products."""
        path = resolve_path(self._config, draft.name, origin.trusted)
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

    def _plan_turn(self, turn: Turn) -> None:
        repeat, name = turn.repeat, self._name_of(turn)
        collection = replace(
            self._draft(turn.id, repeat.kind, name, repeat.frames, repeat.skip),
            path=str(Path(self._config.data_dir, name)),
            start_s=turn.start_s,
            debayer=repeat.debayer,
            list_name=os.path.basename(repeat.pixels),
        )
        origin = Origin(self._camera.name, f"the {repeat.kind} collection at {turn.start_s:.0f}")

        def read_disk() -> Pixels:
            Path(self._config.data_dir, repeat.directory).mkdir(parents=True, exist_ok=True)
            if not repeat.pixels:
                return []
            return preflight.load_pixels(Path(repeat.pixels), None)

        def reserve(pixels: Pixels) -> Answer:
            self._commit(origin, self._reserve(collection), pixels, "")
            return None

        self._replier.run_io_then_reply(origin, read_disk, reserve)

    def _name_of(self, turn: Turn) -> str:
        repeat = turn.repeat
        if repeat.kind == "products":
            return repeat.directory
        ending = "raw" if repeat.kind == "raw" else f"stack.{repeat.format}"
        site = self._camera.site if self._camera.long_names else None
        name = argus_name(int(turn.start_s), self._state.number, ending, site)
        return os.path.join(repeat.directory, name)

    def _draft(
        self, collection_id: str, kind: CollectionKind, name: str, frames: int, skip: int
    ) -> Collection:
        return Collection(
            id=collection_id,
            kind=kind,
            name=name,
            path="",
            frames=frames,
            skip=skip,
            start_s=0.0,
            camera=self._state.number,
            site=self._camera.site,
            version=self._camera.version,
            png=self._state.png,
            long_names=self._camera.long_names,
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

            def give_up() -> None:
                if self._lists.abandon(awaited):
                    text = f"no pixel list came for {slot.collection.name}"
                    self._reporter.note("lost", text, "error")

            self._replier.after(LIST_PATIENCE_S, give_up)
            return answer

        check = partial(preflight.check_output, slot.collection, 0)
        remove = partial(self._schedule.remove, slot)
        self._replier.run_io_then_reply(origin, check, expect_list, remove)

    def _commit(self, origin: Origin, slot: CollectionSlot, pixels: Pixels, answer: Answer) -> None:
        """Check that there is room, and answer once the promise is on disk."""
        description = self._frames.description
        active = [other for other in self._schedule.all() if other.active and other is not slot]
        promised = [(other.collection, other.due - other.done) for other in active]

        def enter() -> tuple[Collection, int]:
            inside, moved = preflight.clipped(pixels, description)
            collection = replace(slot.collection, pixels=inside)
            needed = preflight.bytes_needed(collection, description, collection.frames)
            for other, frames_left in promised:
                if _same_disk(other, collection):
                    needed += preflight.bytes_needed(other, description, frames_left)
            preflight.check_output(collection, needed)
            self._journal.enter(collection)
            warning = low_space(preflight.directory_of(collection), self._config.min_free_mb)
            if warning:
                self._reporter.event("disk", warning, "warning")
            return collection, moved

        def entered(result: tuple[Collection, int]) -> Answer:
            slot.collection, moved = result
            slot.waiting = False
            if slot not in self._schedule:  # cleanSlot came in between
                self._replier.run_io(partial(self._journal.remove, slot.collection.id))
            if moved:
                name = slot.collection.list_name
                text = f"{moved} pixels of {name} were moved to the frame's edge"
                self._reporter.note("clipped", text, "warning")
            return answer

        remove = partial(self._schedule.remove, slot)
        self._replier.run_io_then_reply(origin, enter, entered, remove)


def _same_disk(one: Collection, other: Collection) -> bool:
    try:
        disks = [os.stat(preflight.directory_of(each)).st_dev for each in (one, other)]
    except OSError:
        return False
    return disks[0] == disks[1]
