"""Following a RECOVER until every array has answered, or the time is up."""

from dataclasses import dataclass, field

from pixelyard.protocol.array.messages import Recovered
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.messages import Origin


@dataclass
class Attempt:
    """One RECOVER. `awaited` are the arrays that have yet to answer it."""

    origin: Origin
    awaited: set[str]
    errors: list[str] = field(default_factory=list)


class Recovery:
    """Owns the RECOVER under way, on the monitor's thread.

    An answer counts only for the RECOVER that it answers. What it says was delivered is kept,
    however late it comes, for the reply of the next one that succeeds.
    """

    def __init__(self) -> None:
        self.attempt: Attempt | None = None
        self._notes: list[str] = []

    def begin(self, origin: Origin, arrays: set[str]) -> None:
        if self.attempt:
            raise CommandError("a RECOVER is already under way")
        self.attempt = Attempt(origin, set(arrays))

    def answered(self, answer: Recovered) -> None:
        self._notes += [note for note in answer.notes if note not in self._notes]
        if self.attempt and self.attempt.origin == answer.origin:
            self.attempt.awaited.discard(answer.source)
            if answer.error:
                self.attempt.errors.append(answer.error)

    def went_down(self, actor: str) -> None:
        """Stop waiting for an array that has gone, since it will start afresh."""
        if self.attempt:
            self.attempt.awaited.discard(actor)

    def time_out(self, origin: Origin, waited_s: float) -> None:
        """Fail that RECOVER, if it is still under way."""
        if self.attempt is None or self.attempt.origin != origin:
            return
        for array in sorted(self.attempt.awaited):
            self.attempt.errors.append(f"{array} is still busy after {waited_s:g} s")
        self.attempt.errors.append("RECOVER may be given again")
        self.attempt.awaited.clear()

    def take_finished(self) -> Attempt | None:
        """Return the attempt and forget it, if it waits for nothing more. Otherwise None."""
        attempt = self.attempt
        if attempt is None or attempt.awaited:
            return None
        self.attempt = None
        return attempt

    def take_notes(self) -> list[str]:
        notes, self._notes = self._notes, []
        return notes
