import pytest

from pixelyard.actors.array.acquire.progress import SequenceProgress
from pixelyard.protocol.array.plan import Plan
from pixelyard.protocol.array.settings import Settings


def test_the_time_remaining_falls_and_a_stop_leaves_only_the_exposure_in_hand():
    plan = Plan(Settings(integrate=9900, exposures=3), 100_000, {"ff": "a"})
    sequence = SequenceProgress(plan, 0)
    sequence.issued(1, sequence.next_part(), 0)
    assert [sequence.remaining_s(now_s) for now_s in (0, 4, 99)] == pytest.approx([30, 26, 20])
    sequence.stopping = True
    assert sequence.remaining_s(4) == pytest.approx(6)


def test_the_fraction_can_be_read_while_another_thread_issues_a_part():
    plan = Plan(Settings(integrate=9900, exposures=3), 100_000, {"ff": "a"})
    sequence = SequenceProgress(plan, 0)
    first, second, _ = plan.parts()
    waiting = []

    class InterruptedPart:
        """Stands for a switch of threads at the moment when the reader looks at this part."""

        def __getattr__(self, name):
            if waiting:
                sequence.issued(2, waiting.pop(), 0)
            return getattr(first, name)

    sequence.issued(1, InterruptedPart(), 0)
    waiting.append(second)
    assert sequence.fraction(3) == pytest.approx(0.1)
    assert waiting == []
