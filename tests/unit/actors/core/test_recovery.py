import pytest

from pixelyard.actors.core.recovery import Recovery
from pixelyard.protocol.array.messages import Recovered
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.wire.messages import Origin

FIRST, SECOND = Origin("g", "c", 1), Origin("g", "c", 2)


def test_a_late_answer_is_kept_and_does_not_answer_the_next_recover():
    recovery = Recovery()
    recovery.begin(FIRST, {"array1", "array2"})
    recovery.answered(Recovered("array2", FIRST, ["b.fits"]))
    recovery.time_out(FIRST, 15)
    assert recovery.take_finished().errors[0] == "array1 is still busy after 15 s"
    recovery.begin(SECOND, {"array1"})
    recovery.answered(Recovered("array1", FIRST, ["a.fits"], "an old error"))
    recovery.time_out(FIRST, 15)
    assert recovery.take_finished() is None
    recovery.answered(Recovered("array1", SECOND, ["a.fits"]))
    assert recovery.take_finished().errors == []
    assert (recovery.take_notes(), recovery.take_notes()) == (["b.fits", "a.fits"], [])


def test_one_at_a_time_and_no_wait_for_an_array_that_has_gone():
    recovery = Recovery()
    recovery.begin(FIRST, {"array1"})
    with pytest.raises(CommandError):
        recovery.begin(SECOND, {"array1"})
    recovery.went_down("array1")
    assert recovery.take_finished().origin == FIRST
