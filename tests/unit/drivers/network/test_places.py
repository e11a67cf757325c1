from hypothesis import given
from hypothesis import strategies as st

from pixelyard.drivers.network.places import Places


def test_a_flood_turns_over_only_the_spare_connections():
    places = Places(limit=3, spare=2)
    assert [places.admit(key) for key in range(9)] == [None] * 5 + [3, 4, 5, 6]


def test_a_newcomer_that_speaks_outlasts_the_flood():
    places = Places(limit=2, spare=2)
    for key in (*range(9), "operator"):
        places.admit(key)
    places.keep("operator")
    assert "operator" not in [places.admit(key) for key in range(10, 30)]


def test_a_guest_keeps_its_deadline_until_a_place_is_free():
    places = Places(limit=1)
    for key in "ab":
        places.admit(key, until_s=10)
        places.keep(key)
    assert (places.overdue(9), places.overdue(10)) == ([], ["b"])
    places.remove("a")
    places.keep("b")
    assert places.overdue(1e9) == []


def test_a_place_is_renewed_and_released():
    places = Places(limit=1)
    places.admit("a")
    places.keep("a", until_s=5)
    places.keep("a", until_s=8)
    assert (places.overdue(7), places.overdue(8)) == ([], ["a"])
    places.release("a", until_s=20)
    assert not places.is_full()
    assert (places.overdue(19), places.overdue(20)) == ([], ["a"])


def test_a_closed_connection_does_not_come_back():
    places = Places(limit=1)
    places.keep("closed", until_s=0)
    places.release("closed", until_s=0)
    assert places.overdue(1) == []


@given(st.lists(st.tuples(st.sampled_from(["keep", "release", "close"]), st.integers(0, 9))))
def test_connections_are_bounded_and_no_client_is_displaced(moves):
    places, connected, clients = Places(limit=2, spare=2), [], set()
    for newcomer, (move, index) in enumerate(moves):
        displaced = places.admit(newcomer)
        assert displaced not in {newcomer, *clients}
        connected = [key for key in (*connected, newcomer) if key != displaced]
        assert len(connected) <= 4
        key = connected[index % len(connected)]
        if move == "keep":
            places.keep(key)
            if len(clients) < 2:
                clients.add(key)
        elif move == "release":
            places.release(key, until_s=0)
            clients.discard(key)
        else:
            places.remove(key)
            connected.remove(key)
            clients.discard(key)
