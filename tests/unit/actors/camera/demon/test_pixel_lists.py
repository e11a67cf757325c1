import pytest
from msgspec.structs import replace

from pixelyard.actors.camera.demon.pixel_lists import AwaitedLists
from pixelyard.protocol.errors import CommandError
from support.replier import USER


@pytest.fixture
def lists(bench):
    return AwaitedLists(bench.frames.schedule, lambda *_: None)


def expect(bench, lists, origin=USER):
    slot = bench.add(1, kind="stack")
    slot.collection = replace(slot.collection, origin=origin)
    return lists.expect(slot, 2)


def test_each_list_goes_to_its_senders_stack(bench, lists):
    other = replace(USER, client="other", pid=8)
    first, second = expect(bench, lists), expect(bench, lists, other)
    assert lists.add(other, [1, 2]) is lists.add(other, [3, 4]) is None
    assert lists.add(other, []) is second
    assert (second.pixels(), first.numbers) == ([(1, 2), (3, 4)], [])
    assert (lists.abandon(second, OSError()), lists.abandon(first, OSError())) == (False, True)
    assert bench.frames.schedule.all() == [second.slot]


@pytest.mark.parametrize("numbers", [[], [1, 2, 3], [1, 2, 3, 4, 5, 6]])
def test_a_wrong_list_removes_its_stack(bench, lists, numbers):
    expect(bench, lists)
    with pytest.raises(CommandError, match="stack removed"):
        lists.add(USER, numbers)
    assert bench.frames.schedule.all() == []


def test_another_gateway_cannot_supply_a_list(bench, lists):
    expect(bench, lists)
    with pytest.raises(CommandError, match="no stack is waiting"):
        lists.add(replace(USER, gateway="gateway/tcp"), [1, 2])
