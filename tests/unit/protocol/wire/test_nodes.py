from hypothesis import given
from hypothesis import strategies as st

from pixelyard.protocol.wire import nodes
from pixelyard.protocol.wire.codec import decode
from pixelyard.protocol.wire.messages import Inject
from pixelyard.protocol.wire.nodes import Channel


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["put", "send", "retry", "answer", "deliver"]), st.integers(0, 50)
        ),
        min_size=30,
    )
)
def test_items_arrive_once_and_in_order_whatever_is_lost_or_repeated(steps):
    sender, receiver, envelopes, sent, got = Channel("a"), Channel("b"), [], [], []
    for step, number in [*steps, ("retry", 0), ("deliver", -1)]:
        if step == "put":
            sent.append(Inject("", len(sent)))
            sender.put(sent[-1])
        elif step == "answer":
            sender.open(receiver.envelope(0))
        elif step == "deliver":
            got += receiver.open(envelopes[number % len(envelopes)]) if envelopes else []
        else:
            if step == "retry":
                sender.rewind()
            envelopes.append(sender.envelope(0))
    assert list(map(decode, got)) == sent


def test_a_command_runs_neither_late_nor_again_after_a_restart():
    controller, node = Channel("c"), Channel("n")
    controller.open(node.envelope(100))
    controller.put(Inject("go"))
    envelope = controller.envelope(0)
    assert node.open(envelope, not_before_s=101) == []
    assert Channel("n").open(envelope, not_before_s=0) == []
    assert len(node.open(envelope, not_before_s=99)) == 1
    assert node.open(envelope, not_before_s=99) == []


def put(channel, *values):
    for value in values:
        channel.put(Inject("", value))


def deliver(sender, receiver):
    return [decode(item).value for item in receiver.open(sender.envelope(0))]


def test_only_what_is_unacknowledged_is_sent_again():
    sender, receiver = Channel("a"), Channel("b")
    put(sender, 1)
    assert deliver(sender, receiver) == [1]
    deliver(receiver, sender)
    put(sender, 2)
    lost = sender.envelope(0)
    assert sender.envelope(0).items == []
    sender.rewind()
    assert sender.envelope(0).items == lost.items


def test_nothing_is_taken_past_a_lost_envelope():
    sender, receiver = Channel("a"), Channel("b")
    put(sender, 1)
    sender.envelope(0)
    put(sender, 2)
    assert deliver(sender, receiver) == []
    sender.rewind()
    assert deliver(sender, receiver) == [1, 2]


def test_abandoned_items_never_arrive_and_hold_nothing_up():
    sender, receiver = Channel("a"), Channel("b")
    put(sender, 1, 2)
    sender.abandon()
    put(sender, 3)
    assert deliver(sender, receiver) == [3]


def test_an_overflow_drops_the_oldest_and_is_counted(monkeypatch):
    monkeypatch.setattr(nodes, "MAX_UNACKNOWLEDGED", 2)
    sender = Channel("a")
    put(sender, 1, 2, 3)
    assert deliver(sender, Channel("b")) == [2, 3]
    assert sender.overflowed == 1


def test_a_backlog_goes_in_several_envelopes():
    sender, receiver = Channel("a"), Channel("b")
    put(sender, *range(250))
    assert [len(deliver(sender, receiver)) for _ in range(3)] == [200, 50, 0]


def test_a_restarted_sender_starts_afresh_and_ignores_old_acknowledgements():
    before, after, receiver = Channel("a"), Channel("a"), Channel("b")
    put(before, 1)
    deliver(before, receiver)
    put(after, 2)
    deliver(receiver, after)
    assert deliver(after, receiver) == [2]


def test_a_loose_message_comes_first_and_is_not_sent_again():
    sender = Channel("a")
    put(sender, 1)
    envelope = sender.envelope(0, loose=Inject("", 9))
    messages = nodes.contents(envelope, Channel("b").open(envelope))
    assert [message.value for message in messages] == [9, 1]
    sender.rewind()
    assert sender.envelope(0).loose == b""
