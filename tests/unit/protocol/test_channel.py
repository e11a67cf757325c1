from hypothesis import given
from hypothesis import strategies as st

from pixelyard.protocol.codec import decode
from pixelyard.protocol.messages import Inject
from pixelyard.protocol.nodes import Channel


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
