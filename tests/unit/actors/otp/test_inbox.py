import queue

import pytest

from pixelyard.actors.otp.inbox import InboxWithTimers


@pytest.fixture
def inbox(clock, monkeypatch):
    class Queue(queue.SimpleQueue):
        """Waiting on it moves the fake clock."""

        def get(self, timeout=None):
            if self.empty():
                assert timeout is not None, "it would wait for ever"
                clock.sleep(timeout)
            return self.get_nowait()

    monkeypatch.setattr(queue, "SimpleQueue", Queue)
    return InboxWithTimers()


def test_timers_run_on_time_and_ties_in_the_order_set(inbox, clock):
    start_s = clock.monotonic()
    for delay_s, name in [(2, "late"), (1, "z"), (1, "a")]:
        inbox.add_timer(delay_s, name)
    ran = [(inbox.get().message, clock.monotonic() - start_s) for _ in range(3)]
    assert ran == [("z", 1), ("a", 1), ("late", 2)]


def test_messages_go_ahead_of_a_timer_only_until_it_is_due(inbox, clock):
    inbox.add_timer(1, "timer")
    inbox.put("first")
    inbox.put("second")
    assert inbox.get() == "first"
    clock.sleep(1)
    assert inbox.get().message == "timer"
    assert inbox.get() == "second"


def test_setting_the_system_clock_moves_no_timer(inbox, clock):
    inbox.add_timer(10, "timer")
    inbox.put("message")
    clock.step(3600)
    assert inbox.get() == "message"


def test_timers_are_no_backlog(inbox):
    inbox.add_timer(0, "timer")
    assert (len(inbox), inbox.empty()) == (0, True)
    inbox.put("message")
    assert (len(inbox), inbox.empty()) == (1, False)
