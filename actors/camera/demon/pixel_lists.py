"""Stacks whose pixels are still arriving, in `pixlist` commands."""

from collections.abc import Callable
from dataclasses import dataclass, field

from pixelyard.actors.camera.schedule.slots import CollectionSlot, Schedule
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.messages import Origin

Pixels = list[tuple[int, int]]


@dataclass(eq=False)
class AwaitedList:
    """A stack's pixel list that is still arriving.

    `numbers` are the U and V received so far, of `count` pixels.
    """

    slot: CollectionSlot
    count: int
    numbers: list[int] = field(default_factory=list)

    def pixels(self) -> Pixels:
        return list(zip(self.numbers[::2], self.numbers[1::2], strict=True))

    def likeness(self, sender: Origin) -> int:
        """Score how surely `sender` added the stack: 1 to 3, or 0 if its gateway differs."""
        adder = self.slot.collection.origin
        assert adder
        if adder.gateway != sender.gateway:
            return 0
        return 1 + int(adder.client == sender.client) + int(adder.pid == sender.pid)


class AwaitedLists:
    """Gives each `pixlist` to its sender's oldest stack. A wrong list removes its stack.

    `on_removed` gets that stack, the reason, and the sender of the list if it was wrong.
    """

    def __init__(
        self,
        schedule: Schedule,
        on_removed: Callable[[Collection, Exception, Origin | None], object],
    ) -> None:
        self._on_removed = on_removed
        self._schedule = schedule
        self._lists: list[AwaitedList] = []

    def expect(self, slot: CollectionSlot, count: int) -> AwaitedList:
        self._lists.append(AwaitedList(slot, count))
        return self._lists[-1]

    def abandon(self, awaited: AwaitedList, why: Exception, sender: Origin | None = None) -> bool:
        """Remove a stack whose list has not ended. False if it had."""
        if awaited not in self._lists:
            return False
        self._lists.remove(awaited)
        if awaited.slot in self._schedule:
            self._schedule.remove(awaited.slot)
            self._on_removed(awaited.slot.collection, why, sender)
        return True

    def add(self, sender: Origin, numbers: list[int]) -> AwaitedList | None:
        """Add numbers to the sender's list.

        An empty `numbers` ends the list, which is then returned.
        """
        self._lists = [awaited for awaited in self._lists if awaited.slot in self._schedule]
        candidates = [awaited for awaited in self._lists if awaited.likeness(sender)]
        if not candidates:
            raise CommandError("no stack is waiting for a pixel list")
        awaited = max(candidates, key=lambda candidate: candidate.likeness(sender))
        awaited.numbers += numbers
        received = len(awaited.numbers) / 2
        if numbers and len(numbers) % 2 == 0 and received <= awaited.count:
            return None
        if received != awaited.count:
            error = CommandError(
                f"pixlist has {received:g} pixels, not {awaited.count}; stack removed"
            )
            self.abandon(awaited, error, sender)
            raise error
        self._lists.remove(awaited)
        return awaited
