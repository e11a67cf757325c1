"""Messages that have not reached all of a URL's recipients yet."""

from collections import Counter
from collections.abc import Iterable

from msgspec import Struct

from pixelyard.protocol.wire.alert_attempts import (
    WHOLE_URL,
    Attempt,
    Failure,
    Notice,
    Outcome,
    Receipt,
)

MAX_HELD_NOTICES = 200
REFUSALS_TO_SET_ASIDE = 3
LOSS_WARNS_S = 86400.0
_MOST_RETRY_S = 300.0


class Debt(Struct):
    """One recipient's lack of one message."""

    refusals: int = 0  # in a row
    is_overtaken: bool = False  # the recipient has since taken a later message

    @property
    def is_set_aside(self) -> bool:
        return self.refusals >= REFUSALS_TO_SET_ASIDE


class HeldNotice(Notice, frozen=True, omit_defaults=True):
    """A message, and how far it has got."""

    receipts: set[Receipt] = set()  # the pieces that each recipient has taken
    owed: dict[str, Debt] = {}  # by recipient; empty until the message is tried
    given_up: set[str] = set()  # recipients that refuse it, and take others


class Outbox:
    """One URL's messages, oldest first. Past the limit, the oldest but one is dropped.

    Each recipient gets them in order, and waits for no other recipient. A message that it has
    refused three times is set aside, so that later ones may pass. If it takes one of those and
    then refuses the first again, that message is to blame, and is given up.

    What has failed waits for the next round. A new message starts one, and so does a timer whose
    period doubles up to five minutes. Times are monotonic.
    """

    def __init__(self, held: list[HeldNotice], first_retry_s: float) -> None:
        self.held = held
        self._first_retry_s = self._retry_s = first_retry_s
        self._next_round_s: float | None = None
        self._failed_in_round: set[tuple[int, str]] = set()  # a message's id(), and a recipient
        self._failures: dict[str, Failure] = {}
        self._losses: Counter[str] = Counter()
        self._last_loss_s = 0.0
        self._sending: HeldNotice | None = None

    def add(self, notices: Iterable[Notice], now_s: float) -> None:
        self.held.extend(HeldNotice(each.level, each.title, each.body) for each in notices)
        while len(self.held) > MAX_HELD_NOTICES:
            del self.held[2 if self.held[1] is self._sending else 1]
            self._count_loss(f"more than {MAX_HELD_NOTICES} were held", now_s)
        self._failed_in_round.clear()

    def next_to_send(self, now_s: float) -> Attempt | None:
        """Return the attempt that is due, if any. `record` must follow it."""
        if self._sending:
            return None
        if self._next_round_s is not None and now_s >= self._next_round_s:
            self._next_round_s = None
            self._failed_in_round.clear()
        blocked: set[str] = set()
        passed: set[str] = set()
        for held in self.held:
            skip = blocked | held.given_up
            for recipient, debt in held.owed.items():
                # Only the oldest that is set aside is tried, so a dead recipient costs little.
                must_wait = debt.is_set_aside and recipient in passed and not debt.is_overtaken
                if must_wait or (id(held), recipient) in self._failed_in_round:
                    skip.add(recipient)
                (passed if debt.is_set_aside else blocked).add(recipient)
            if WHOLE_URL not in skip and (not held.owed or held.owed.keys() - skip):
                self._sending = held
                notice = Notice(held.level, held.title, held.body)
                return Attempt(notice, frozenset(held.receipts), frozenset(skip))
        return None

    def record(self, outcome: Outcome, now_s: float) -> None:
        """Take the outcome of the attempt that `next_to_send` gave."""
        held, self._sending = self._sending, None
        assert held
        held.receipts.update(outcome.receipts)
        takers = {receipt.recipient for receipt in outcome.receipts}
        if takers:
            self._note_takers({WHOLE_URL, *takers} - outcome.failures.keys(), held)
        owed = (outcome.failures.keys() | outcome.skipped) - held.given_up
        if WHOLE_URL in owed:  # it did not come to the others
            owed |= held.owed.keys() - takers
        debts = {recipient: held.owed.get(recipient, Debt()) for recipient in owed}
        held.owed.clear()
        held.owed.update(debts)
        for recipient, failure in outcome.failures.items():
            self._note_failure(held, recipient, failure, now_s)
        if not held.owed or WHOLE_URL in held.given_up:
            self.held[:] = [other for other in self.held if other is not held]
        if not self.held:
            self._retry_s = self._first_retry_s

    def troubles(self, url_name: str, now_s: float) -> list[str]:
        """Say what is held for whom, and what has lately been dropped."""
        texts = []
        for recipient, failure in self._failures.items():
            if any(recipient in held.owed for held in self.held):
                count = sum(recipient in held.owed or not held.owed for held in self.held)
                whom = failure.recipient_at(url_name)
                texts.append(f"{count} messages are held for {whom}: {failure.reason}")
        if now_s - self._last_loss_s < LOSS_WARNS_S:
            for why, count in self._losses.items():
                texts.append(f"{count} messages for {url_name} were dropped: {why}")
        return texts

    def _note_takers(self, takers: set[str], taken: HeldNotice) -> None:
        """Give the messages that these recipients have passed over one last try, at once."""
        for held in self.held:
            if held is taken:
                return
            for recipient in takers & held.owed.keys():
                held.owed[recipient].is_overtaken = True
                self._failed_in_round.discard((id(held), recipient))

    def _note_failure(
        self, held: HeldNotice, recipient: str, failure: Failure, now_s: float
    ) -> None:
        debt = held.owed[recipient]
        if failure.is_refusal and debt.is_set_aside and debt.is_overtaken:
            del held.owed[recipient]
            held.given_up.add(recipient)
            self._count_loss(f"{failure.name or 'it'} refuses them, and takes others", now_s)
            return
        held.owed[recipient] = Debt(debt.refusals + 1 if failure.is_refusal else 0)
        self._failures[recipient] = failure
        self._failed_in_round.add((id(held), recipient))
        if self._next_round_s is None:
            self._next_round_s = now_s + self._retry_s
            self._retry_s = min(2 * self._retry_s, _MOST_RETRY_S, 20 * self._first_retry_s)

    def _count_loss(self, why: str, now_s: float) -> None:
        if now_s - self._last_loss_s >= LOSS_WARNS_S:
            self._losses.clear()
        self._losses[why] += 1
        self._last_loss_s = now_s
