"""The outbox against recipients that take, refuse or cannot be reached."""

import random
from collections import defaultdict

import msgspec
import pytest

from pixelyard.actors.alerts.outbox import LOSS_WARNS_S, MAX_HELD_NOTICES, Outbox
from pixelyard.actors.alerts.state import AlertsState
from pixelyard.protocol.wire.alert_attempts import WHOLE_URL, Failure, Notice, Outcome, Receipt

DOWN = Failure("down")
REFUSED = Failure("refused", is_refusal=True)


class Bench:
    """`fault(recipient, title)` gives each failure. A URL with `url_fault` comes to nobody."""

    def __init__(self, *recipients, fault=lambda recipient, title: None):
        self.recipients, self.fault, self.url_fault = recipients or [WHOLE_URL], fault, None
        self.outbox, self.now_s, self.attempts = Outbox([], first_retry_s=15), 0, 0
        self.got = defaultdict(list)

    def post(self, *titles):
        self.outbox.add([Notice("info", str(title), "") for title in titles], self.now_s)

    def run(self, seconds=15):
        for _ in range(seconds // 15):
            while attempt := self.outbox.next_to_send(self.now_s):
                self.attempts += 1
                self.outbox.record(self.outcome(attempt), self.now_s)
            self.now_s += 15

    def outcome(self, attempt):
        if self.url_fault:
            return Outcome(failures={WHOLE_URL: self.url_fault})
        lacking = {each for each in self.recipients if Receipt(each) not in attempt.receipts}
        faults = {each: self.fault(each, attempt.notice.title) for each in lacking - attempt.skip}
        takers = [each for each, fault in faults.items() if not fault]
        for taker in takers:
            self.got[taker].append(attempt.notice.title)
        failures = {each: fault for each, fault in faults.items() if fault}
        return Outcome(frozenset(map(Receipt, takers)), failures, lacking & attempt.skip)

    def restart(self):
        stored = msgspec.json.encode(AlertsState(held={"url": self.outbox.held}))
        self.outbox = Outbox(msgspec.json.decode(stored, type=AlertsState).held["url"], 15)

    def troubles(self):
        return self.outbox.troubles("URL", self.now_s)


@pytest.mark.parametrize("failure", [DOWN, REFUSED])
def test_a_bad_recipient_delays_nobody_and_gets_everything_once_it_is_mended(failure):
    bench = Bench("good", "bad", fault=lambda who, _: failure if who == "bad" else None)
    for count, title in enumerate("abcde", 1):
        bench.post(title)
        bench.run()
        assert len(bench.got["good"]) == count
        bench.run(3600)
        bench.restart()
    bench.run()
    assert bench.troubles() == [f"5 messages are held for URL: {failure.reason}"]
    bench.fault = lambda *_: None
    bench.run(315)
    assert bench.got == {"good": list("abcde"), "bad": list("abcde")}
    assert (bench.outbox.held, bench.troubles()) == ([], [])


@pytest.mark.parametrize("failure", [DOWN, REFUSED])
@pytest.mark.parametrize("recipients", [(), ("one", "two")])
def test_days_of_outage_or_of_a_wrong_password_lose_nothing_and_cost_little(failure, recipients):
    bench = Bench(*recipients)
    bench.url_fault = failure
    bench.post(*range(20))
    bench.run(86400)
    bench.attempts = 0
    bench.run(86400)
    assert bench.attempts == 86400 // 300
    bench.url_fault = None
    bench.post(20)
    bench.run()
    assert list(bench.got.values()) == [list(map(str, range(21)))] * len(bench.recipients)


@pytest.mark.parametrize("recipients", [(), ("fussy", "easy")])
def test_messages_that_are_always_refused_are_given_up_and_reported_for_a_day(recipients):
    bench = Bench(
        *recipients, fault=lambda who, title: REFUSED if who != "easy" and title == "X" else None
    )
    bench.post(*"aXXbXc")
    bench.run(3600)
    assert bench.got[bench.recipients[0]] == list("abc")
    assert bench.got["easy"] == (list("aXXbXc") if recipients else [])
    assert bench.troubles() == [
        "3 messages for URL were dropped: it refuses them, and takes others"
    ]
    bench.now_s += LOSS_WARNS_S
    assert (bench.outbox.held, bench.troubles()) == ([], [])


def test_a_message_that_was_passed_just_as_the_service_came_back_is_not_lost():
    answers = iter([REFUSED] * 3)
    bench = Bench(fault=lambda *_: next(answers, None))
    bench.post(*"ab")
    bench.run(300)
    assert (bench.got[WHOLE_URL], bench.troubles()) == (list("ba"), [])


@pytest.mark.parametrize("seed", range(20))
def test_a_flaky_link_a_dead_mailbox_and_restarts_change_nothing_for_the_rest(seed):
    chance = random.Random(seed)

    def fault(who, _):
        if who == "dead":
            return REFUSED
        return DOWN if chance.random() < 0.4 else None

    bench = Bench("one", "dead", "two", fault=fault)
    for number in range(30):
        bench.post(number)
        bench.url_fault = chance.choice([None, None, DOWN])
        bench.run(chance.choice([0, 15, 900]))
        if chance.random() < 0.2:
            bench.restart()
    bench.url_fault = None
    bench.run(20_000)
    assert bench.got["one"] == bench.got["two"] == list(map(str, range(30)))


def test_one_attempt_runs_at_a_time_and_what_passes_the_limit_is_reported():
    bench = Bench()
    bench.post(0)
    attempt = bench.outbox.next_to_send(0)
    bench.post(*range(1, MAX_HELD_NOTICES + 5))
    assert bench.outbox.next_to_send(0) is None
    bench.outbox.record(bench.outcome(attempt), 0)
    bench.run()
    assert bench.got[WHOLE_URL] == list(map(str, [0, *range(6, MAX_HELD_NOTICES + 5)]))
    assert bench.troubles() == ["5 messages for URL were dropped: more than 200 were held"]


def test_a_state_file_that_knows_no_recipients_opens():
    stored = (
        b'{"version":1,"faults":{},"summarised_s":5.0,"held":{"url":['
        b'{"level":"failure","title":"a","body":"x"},{"level":"info","title":"b","body":"y"}]}}'
    )
    bench = Bench("one", "two")
    bench.outbox = Outbox(msgspec.json.decode(stored, type=AlertsState).held["url"], 15)
    bench.run()
    assert bench.got == {"one": ["a", "b"], "two": ["a", "b"]}
