from hypothesis import given
from hypothesis import strategies as st

from pixelyard.drivers.cameras.genicam.window import AxisLimits, Span


@given(st.integers(1, 32), st.integers(32, 200), st.integers(1, 16), st.integers(1, 8), st.data())
def test_the_camera_is_asked_for_a_legal_span_that_covers(least, most, step, offset_step, data):
    limits = AxisLimits(least, most, step, offset_step)
    sizes = range(least, most + 1, step)
    assert limits.full == sizes[-1]
    start = data.draw(st.integers(0, limits.full - 1))
    wanted = Span(start, data.draw(st.integers(1, limits.full - start)))
    asked = limits.covering(wanted)
    assert (asked.size in sizes, asked.start % offset_step, asked.end <= most) == (True, 0, True)
    assert wanted.within(asked) == wanted


def test_no_more_is_sent_than_is_needed():
    limits = AxisLimits(16, 96, 16, 4)
    assert limits.covering(Span(8, 32)) == Span(8, 32)
    assert limits.covering(Span(9, 32)) == Span(8, 48)
    assert limits.covering(Span(90, 6)) == Span(80, 16)
