from pixelyard.protocol.array.steps import Cursor, Drop, New, Repeat, unrolled


def test_repeats_nest_and_may_be_empty():
    script = [Repeat(2, [Repeat(2, [New()]), Drop()]), Repeat(0, [Drop()])]
    assert list(unrolled(script)) == [New(), New(), Drop()] * 2


def test_a_cursor_stays_until_advanced_and_gives_each_ticket_last():
    cursor = Cursor()
    cursor.add(0, [New()])
    cursor.add(1, [])
    for expected in (New(), 0, 1, None):
        assert cursor.peek() == cursor.peek() == expected
        cursor.advance()


def test_a_cleared_cursor_forgets_the_step_in_hand():
    cursor = Cursor()
    cursor.add(0, [Repeat(10**12, [New()])])
    cursor.peek()
    cursor.clear()
    assert cursor.peek() is None
