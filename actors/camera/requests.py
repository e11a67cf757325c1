"""Taking on collections: from `add`, from the repeating schedule, and from the journal."""

import hashlib
import os
import secrets
import time
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
from msgspec.structs import replace

from pixelyard.actors.camera.schedule import CollectionSlot
from pixelyard.actors.command_actor import Answer
from pixelyard.drivers.files.access import resolve_path
from pixelyard.drivers.files.durable import low_space
from pixelyard.drivers.files.journal import Journal
from pixelyard.drivers.recording import preflight
from pixelyard.protocol import queue_wire as wire
from pixelyard.protocol.camera.messages import Collection, CollectionKind, Resume
from pixelyard.protocol.camera.names import argus_name
from pixelyard.protocol.camera.repeats import next_start
from pixelyard.protocol.config import RepeatConfig
from pixelyard.protocol.errors import CommandError, FormatError, explain
from pixelyard.protocol.messages import Call, Origin

if TYPE_CHECKING:
    from pixelyard.actors.camera.demon import CameraDemonActor

LIST_PATIENCE_S = 30.0
_DARK_RETRY_S = 86400.0
Pixels = list[tuple[int, int]]


@dataclass(eq=False)
class _Listing:
    """A stack whose pixels are coming in messages."""

    slot: CollectionSlot
    count: int
    numbers: list[int] = field(default_factory=list)


class CollectionRequests:
    def __init__(self, demon: "CameraDemonActor") -> None:
        self._demon = demon
        self._schedule = demon.flow.schedule
        self._journal = Journal(demon.config, demon.camera.name)
        self.resuming: set[str] = set()
        self._listings: list[_Listing] = []
        self._repeats = {_tag(repeat): repeat for repeat in demon.camera.collect}
        self._planned_to_s: dict[str, float] = {}

    def restore(self) -> None:
        """Put the journal's collections back in their slots."""
        self._journal.tidy()
        collections = []
        for collection_id in self._journal.ids():
            try:
                collection, begun = self._journal.read(collection_id)
            except (OSError, FormatError) as error:
                self._demon.event("journal", f"cannot restore: {explain(error)}", "error")
                continue
            tag, is_repeat, _ = collection_id.partition("-")
            if is_repeat and tag not in self._repeats and not begun:
                self._journal.remove(collection_id)  # it has left the configuration
                continue
            collections.append(collection)
            if is_repeat:
                self._planned_to_s[tag] = max(self._planned_to_s.get(tag, 0), collection.start_s)
        for collection in sorted(collections, key=lambda c: c.start_s):
            self._schedule.add(collection).waiting = True
            self.resuming.add(collection.id)
            self._demon.to_part(collection.kind, Resume(collection))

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
        demon, origin = self._demon, call.origin
        if pixels and not file:
            raise CommandError("missing pixel file from add command")
        if not output:
            raise CommandError("missing output from add command")
        draft = self._draft(
            secrets.token_hex(8), "stack" if pixels else "raw", output, frames, skip
        )
        draft = replace(draft, start_s=max(start, time.time()), origin=origin)
        draft = replace(draft, list_name=os.path.basename(file), debayer=debayer and bool(pixels))
        starting = demon.flow.starting

        def prepare() -> tuple[Collection, Pixels]:
            path = resolve_path(demon.config, output, origin.trusted)
            kind: CollectionKind = "products" if not pixels and path.is_dir() else draft.kind
            if kind != "products" and output.endswith("/"):
                raise CommandError(
                    f"{output} is not a directory"
                    if not pixels
                    else f"a stack needs a file name, not {output}"
                )
            listed = []
            if pixels < 0:
                listed = preflight.load_pixels(
                    resolve_path(demon.config, file, origin.trusted), -pixels
                )
            return replace(draft, kind=kind, path=str(path)), listed

        def accepted() -> str:
            size = demon.flow.description.frame_bytes if demon.flow.description else 0
            return (
                f"added output to file {output} for {frames} frames of size {size} "
                f"requestor {origin.pid} (0x{origin.pid:08x}) at {draft.start_s:f}\n"
            )

        def prepared(result: tuple[Collection, Pixels]) -> Answer:
            slot = self._reserve(result[0])
            slot.punctual = draft.start_s == start
            slot.patient = not slot.punctual and starting
            if pixels > 0:
                return self._await_list(origin, slot, pixels, accepted())
            return self._commit(origin, slot, result[1], accepted())

        demon.run_io_then_reply(origin, prepare, prepared)
        return None

    def camera_pixlist(self, call: Call, numbers: list[int]) -> Answer:
        def rank(listing: _Listing) -> int:
            asker = listing.slot.collection.origin
            assert asker
            same = [getattr(asker, key) == getattr(call.origin, key) for key in ("client", "pid")]
            return (asker.gateway == call.origin.gateway) * (1 + sum(same))

        self._listings = [x for x in self._listings if x.slot in self._schedule.slots.values()]
        listing = max(filter(rank, self._listings), key=rank, default=None)
        if listing is None:
            raise CommandError("no stack is waiting for a pixel list")
        listing.numbers += numbers
        got = len(listing.numbers) / 2
        if numbers and got <= listing.count and not len(numbers) % 2:
            return "pixlist go ahead"
        self._listings.remove(listing)
        if got != listing.count:
            self._schedule.remove(listing.slot)
            raise CommandError(f"pixlist has {got:g} pixels, not {listing.count}; stack removed")
        pairs = [*zip(listing.numbers[::2], listing.numbers[1::2], strict=True)]
        return self._commit(call.origin, listing.slot, pairs, ["pixlist accepted"])

    def forget(self, slot: CollectionSlot) -> None:
        """Remove a collection that has not begun."""
        self._schedule.remove(slot)
        self._demon.run_io(partial(self._journal.remove, slot.collection.id))
        if origin := slot.collection.origin:
            self._demon.reply(origin, "removed by cleanSlot", wire.REFUSED)

    def plan_repeats(self) -> None:
        """Keep the next turn of every repeating collection in a slot, and so in the journal."""
        now_s = time.time()
        for tag, repeat in self._repeats.items():
            planned_s = self._planned_to_s.get(tag, now_s)
            if planned_s > now_s:
                continue
            start_s = next_start(repeat, self._demon.camera, now_s)
            self._planned_to_s[tag] = start_s or now_s + _DARK_RETRY_S
            missed_s = next_start(repeat, self._demon.camera, planned_s)
            if missed_s and missed_s <= now_s:
                text = (
                    f"every {repeat.kind} collection from {missed_s:.0f} to {now_s:.0f} was missed"
                )
                self._demon.note(
                    "lost", f"{text}: pixelyard was down, or the clock jumped", "error"
                )
            if start_s:
                self._repeat(tag, repeat, start_s)

    def _repeat(self, tag: str, repeat: RepeatConfig, start_s: float) -> None:
        demon, name = self._demon, repeat.directory
        if repeat.kind != "products":
            ending = "raw" if repeat.kind == "raw" else f"stack.{repeat.format}"
            site = demon.camera.site if demon.camera.long_names else None
            name = os.path.join(name, argus_name(int(start_s), demon.state.number, ending, site))
        path = Path(demon.config.data_dir, name)
        draft = self._draft(f"{tag}-{start_s:.0f}", repeat.kind, name, repeat.frames, repeat.skip)
        draft = replace(draft, path=str(path), start_s=start_s, debayer=repeat.debayer)
        draft = replace(draft, list_name=os.path.basename(repeat.pixels))
        origin = Origin(demon.name, f"the {repeat.kind} collection at {start_s:.0f}")

        def prepare() -> Pixels:
            Path(demon.config.data_dir, repeat.directory).mkdir(parents=True, exist_ok=True)
            return preflight.load_pixels(Path(repeat.pixels), None) if repeat.pixels else []

        demon.run_io_then_reply(
            origin, prepare, lambda got: self._commit(origin, self._reserve(draft), got, "")
        )

    def _draft(
        self, id: str, kind: CollectionKind, name: str, frames: int, skip: int
    ) -> Collection:
        camera, state = self._demon.camera, self._demon.state
        return Collection(
            id, kind, name, "", frames, skip, 0.0, state.number, camera.site, camera.version,
            png=state.png, long_names=camera.long_names,
        )  # fmt: skip

    def _reserve(self, collection: Collection) -> CollectionSlot:
        others = [slot.collection for slot in self._schedule.slots.values()]
        others += self._demon.flow.closing.values()
        if collection.kind != "products" and any(c.path == collection.path for c in others):
            raise CommandError(f"{collection.name} is already being collected")
        slot = self._schedule.add(collection)
        slot.waiting = True
        return slot

    def _await_list(self, origin: Origin, slot: CollectionSlot, count: int, answer: str) -> Answer:
        listing = _Listing(slot, count)

        def give_up() -> None:
            if listing in self._listings:
                self._listings.remove(listing)
                self._schedule.remove(slot)
                self._demon.note("lost", f"no pixel list came for {slot.collection.name}", "error")

        def checked(_: None) -> Answer:
            self._listings.append(listing)
            self._demon.after(LIST_PATIENCE_S, give_up)
            return answer

        check = partial(preflight.check_output, slot.collection, 0)
        self._demon.run_io_then_reply(origin, check, checked, partial(self._schedule.remove, slot))
        return None

    def _commit(
        self, origin: Origin, slot: CollectionSlot, pixels: Pixels, answer: Answer
    ) -> Answer:
        """Check that there is room, and answer once the promise is on disk."""
        demon, description = self._demon, self._demon.flow.description
        promised = [
            (other.collection, other.due - other.done)
            for other in self._schedule.slots.values()
            if other is not slot and other.active
        ]

        def enter() -> tuple[Collection, int]:
            data, moved = preflight.clipped(pixels, description)
            c = replace(slot.collection, pixels=data)
            jobs = [(c, c.frames), *(job for job in promised if _same_disk(job[0], c))]
            preflight.check_output(
                c, sum(preflight.bytes_needed(j, description, n) for j, n in jobs)
            )
            self._journal.enter(c)
            if warning := low_space(preflight.directory_of(c), demon.config.min_free_mb):
                demon.event("disk", warning, "warning")
            return c, moved

        def entered(result: tuple[Collection, int]) -> Answer:
            slot.collection, moved = result
            slot.waiting = False
            if slot not in self._schedule.slots.values():  # cleanSlot came in between
                demon.run_io(partial(self._journal.remove, slot.collection.id))
            if moved:
                text = (
                    f"{moved} pixels of {slot.collection.list_name} were moved to the frame's edge"
                )
                demon.note("clipped", text, "warning")
            return answer

        demon.run_io_then_reply(origin, enter, entered, partial(self._schedule.remove, slot))
        return None


def _tag(repeat: RepeatConfig) -> str:
    return hashlib.sha256(msgspec.json.encode(repeat)).hexdigest()[:8]


def _same_disk(one: Collection, other: Collection) -> bool:
    try:
        return len({os.stat(preflight.directory_of(c)).st_dev for c in (one, other)}) == 1
    except OSError:
        return False
