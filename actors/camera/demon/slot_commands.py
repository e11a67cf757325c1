"""The commands that act on collections which a camera has already accepted."""

from collections.abc import Callable

from pixelyard.actors.camera.demon.distributor import FrameDistributor
from pixelyard.actors.camera.demon.reporter import CameraReporter
from pixelyard.actors.camera.demon.state import CameraState
from pixelyard.actors.camera.schedule.slots import CollectionSlot
from pixelyard.actors.core.command_actor import Answer
from pixelyard.drivers.formats.argus.ras_file import pixel_pairs
from pixelyard.protocol.camera.messages import CollectionKind
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.messages import Call

_HOTM_SLOTS = 64


class SlotCommands:
    """Serves the commands that end, suspend or list collections, on the demon's thread.

    `cancel` removes a collection that has not begun.
    """

    def __init__(
        self,
        state: CameraState,
        frames: FrameDistributor,
        reporter: CameraReporter,
        cancel: Callable[[CollectionSlot], object],
        save_state: Callable[[], object],
    ) -> None:
        self._state = state
        self._frames = frames
        self._schedule = frames.schedule
        self._reporter = reporter
        self._cancel = cancel
        self._save_state = save_state

    def camera_endall(self, call: Call) -> Answer:
        released = dict.fromkeys(self._schedule.allowances, False)
        self._state.changes_by(call.origin).paused.update(released)
        self._schedule.end_active()
        self._save_state()
        return call.verb

    def camera_cleanslot(self, call: Call, slot: int) -> Answer:
        found = self._schedule.slots.get(slot)
        if found is None:
            if not 0 <= slot < _HOTM_SLOTS:  # HOTM takes any empty slot in its table
                raise CommandError("invalid slot")
        elif found.begun or found.resuming:
            self._frames.end(found, cancelled=True)
        else:
            self._cancel(found)
        return call.verb

    def camera_pauseraw(self, call: Call) -> Answer:
        return self._allow(call, "raw", 0)

    def camera_takeraw(self, call: Call, count: int) -> Answer:
        return self._allow(call, "raw", None if count < 0 else count)

    def camera_stopstack(self, call: Call) -> Answer:
        return self._allow(call, "stack", 0)

    def camera_gostack(self, call: Call) -> Answer:
        return self._allow(call, "stack", None)

    def camera_dodump(self, call: Call, on: bool) -> Answer:
        if on:
            self._reporter.note("doDump", "sums are not dumped; products are made", "warning")
        return call.verb

    def camera_dumppixlist(self, call: Call) -> Answer:
        collections = {number: slot.collection for number, slot in self._schedule.slots.items()}

        def make_text() -> str:
            lines = ["pixel lists:"]
            for number, collection in collections.items():
                if collection.pixels:
                    lines.append(f"slot {number} {collection.name}")
                    lines += [f"{u} {v}" for u, v in pixel_pairs(collection)]
            return "\n".join(lines)

        self._reporter.write_then_reply(call, make_text)
        return None

    def _allow(self, call: Call, kind: CollectionKind, frames: int | None) -> Answer:
        self._schedule.allow(kind, frames)
        self._state.changes_by(call.origin).paused[kind] = frames is not None
        self._save_state()
        return call.verb
