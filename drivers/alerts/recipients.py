"""Sending one message through apprise, with an outcome for each recipient of the URL."""

import copy
import hashlib
from collections.abc import Callable, Iterator
from typing import Any

import apprise
from apprise.plugins.email import NotifyEmail

from pixelyard.drivers.alerts.answers import Answers
from pixelyard.protocol.wire.alert_attempts import WHOLE_URL, Attempt, Failure, Outcome, Receipt


def services_of(url: str) -> list[tuple[str, Any]]:
    """Return apprise's services for a URL, each after a name that is safe to show.

    Each mail address gets its own, since apprise fails a whole mail for one bad `cc` or `bcc`.
    """
    parsed = apprise.Apprise()
    if not parsed.add(url):
        return []
    services: list[tuple[str, Any]] = []
    for number, service in enumerate(parsed, 1):
        if isinstance(service, NotifyEmail) and service.targets:
            services += _one_for_each_address(service)
        else:
            services.append((f"service {number}" if len(parsed) > 1 else "", service))
    return services


def _one_for_each_address(mail: Any) -> Iterator[tuple[str, Any]]:
    names = {address: name for name, address in mail.targets}
    for address in dict.fromkeys([*names, *sorted(mail.cc | mail.bcc)]):
        single = copy.copy(mail)
        single.targets, single.cc, single.bcc = [(names.get(address), address)], set(), set()
        yield f"{address[:2]}...@{address.rpartition('@')[2]}", single


class AlertDelivery:
    """Makes one attempt. `on_receipt` hears of each receipt at once, in case the rest hangs."""

    def __init__(
        self, url: str, attempt: Attempt, answers: Answers, on_receipt: Callable[[Receipt], None]
    ) -> None:
        self._url = url
        self._attempt = attempt
        self._answers = answers
        self._on_receipt = on_receipt
        self._receipts: set[Receipt] = set()
        self._failures: dict[str, Failure] = {}
        self._skipped: set[str] = set()

    def send(self, services: list[tuple[str, Any]]) -> Outcome:
        for number, (name, service) in enumerate(services):
            recipient = str(number) if len(services) > 1 else WHOLE_URL
            if recipient in self._attempt.skip:
                self._skipped.add(recipient)
            else:
                self._send_to_service(recipient, name, service)
        return Outcome(frozenset(self._receipts), self._failures, frozenset(self._skipped))

    def _send_to_service(self, recipient: str, name: str, service: Any) -> None:
        targets = _Targets(self._url, recipient, self._attempt, self._note_receipt)
        targets.attach(service)
        self._answers.clear()
        notice, sender = self._attempt.notice, apprise.Apprise()
        sender.add(service)
        kind, text = apprise.NotifyType(notice.level), apprise.NotifyFormat.TEXT
        is_sent = sender.notify(notice.body, notice.title, kind, body_format=text)
        self._skipped |= targets.skipped
        if is_sent:
            return
        is_refusal = not self._answers.is_outage
        reason = "it does not take the message" if is_refusal else "it cannot be reached"
        for target, number in targets.unconfirmed().items():
            self._failures[target] = Failure(reason, is_refusal, f"{name} target {number}".strip())
        if not targets.unconfirmed() and not targets.skipped:
            self._failures[recipient] = Failure(reason, is_refusal, name)

    def _note_receipt(self, receipt: Receipt) -> None:
        self._receipts.add(receipt)
        self._on_receipt(receipt)


class _Targets:
    """Stands in for the memory by which apprise's own retries skip the targets that were reached.

    A service asks `is_delivered` before each target, and calls `mark_delivered` if it succeeds.
    apprise does the same around each piece of a message, with a bare `object` as the key.
    """

    def __init__(
        self, url: str, service_id: str, attempt: Attempt, on_receipt: Callable[[Receipt], None]
    ) -> None:
        self.skipped: set[str] = set()
        self._url = url
        self._service_id = service_id
        self._attempt = attempt
        self._on_receipt = on_receipt
        self._numbers: dict[str, int] = {}
        self._tried: set[Receipt] = set()
        self._piece = 0
        self._is_one_target = False

    def attach(self, service: Any) -> None:
        self._is_one_target = isinstance(service, NotifyEmail)
        service.is_delivered, service.mark_delivered = self._is_delivered, self._mark_delivered
        service.retry = 0  # its own retries would be counted as further pieces

    def unconfirmed(self) -> dict[str, int]:
        """Return the targets that were tried in vain, each with its place in apprise's order."""
        return {receipt.recipient: self._numbers[receipt.recipient] for receipt in self._tried}

    def _is_delivered(self, key: object, per_message: bool = False) -> bool:
        if type(key) is object:
            self._piece += 1
            return Receipt(self._service_id, self._piece) in self._attempt.receipts
        if self._is_one_target:
            return False
        receipt = self._receipt_for(key)
        self._numbers.setdefault(receipt.recipient, len(self._numbers) + 1)
        if receipt in self._attempt.receipts or (per_message and self._piece > 1):
            return True
        if receipt.recipient in self._attempt.skip:
            self.skipped.add(receipt.recipient)
            return True
        self._tried.add(receipt)
        return False

    def _mark_delivered(self, key: object, per_message: bool = False) -> None:
        if type(key) is object:
            if not self.skipped:
                self._on_receipt(Receipt(self._service_id, self._piece))
        elif not self._is_one_target:
            self._tried.discard(self._receipt_for(key))
            self._on_receipt(self._receipt_for(key))

    def _receipt_for(self, key: object) -> Receipt:
        secret = repr((self._url, self._service_id, key))
        return Receipt(hashlib.sha256(secret.encode()).hexdigest()[:12], self._piece)
