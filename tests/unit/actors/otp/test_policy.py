import pytest

from pixelyard.actors.otp.policy import FailureHistory, Policy, Restart, Strategy


@pytest.mark.parametrize(
    ("strategy", "expected"),
    [
        (Strategy.ONE_FOR_ONE, [1]),
        (Strategy.REST_FOR_ONE, [1, 2, 3]),
        (Strategy.ONE_FOR_ALL, [0, 1, 2, 3]),
    ],
)
def test_which_siblings_restart(strategy, expected):
    assert list(strategy.affected(failed=1, children=4)) == expected


def test_which_children_are_started_again():
    assert [kind for kind in Restart if kind.wanted(crashed=False)] == [Restart.PERMANENT]
    assert [kind for kind in Restart if not kind.wanted(crashed=True)] == [Restart.TEMPORARY]


def test_back_off_doubles_and_is_forgotten_after_steady_running():
    history = FailureHistory(Policy(intensity=None, max_backoff_s=0.5, steady_s=5))
    waits = [history.failed("a", 0, ran_s) for ran_s in (0, 0, 0, 0, 0, 4.9, 5, 0)]
    assert waits == [0, 0.1, 0.2, 0.4, 0.5, 0.5, 0, 0.1]


def test_each_child_has_its_own_back_off_but_all_count_towards_giving_up():
    history = FailureHistory(Policy(intensity=3))
    assert [history.failed(child, 0, 0) for child in "aabc"] == [0, 0.1, 0, None]


def test_intensity_counts_only_recent_restarts():
    history = FailureHistory(Policy(intensity=2, period_s=10))
    assert [history.failed("a", now_s, 99) for now_s in (0, 6, 12, 13)] == [0, 0, 0, None]
