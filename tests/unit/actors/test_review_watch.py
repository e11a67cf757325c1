from pixelyard.actors.review.watch import Alarms, CameraWatch
from pixelyard.imaging.tracking.view import View
from pixelyard.protocol.geometry.selfcheck import SelfCheckConfig


def views_after(letters, is_day):
    """The alarm after each hourly picture."""
    watch, said = CameraWatch(SelfCheckConfig(), Alarms()), ""
    views = {"c": View.CLEAR, "f": View.FAINT, "k": View.BLACK, "b": View.BLURRED}
    for hour, letter in enumerate(letters):
        watch.note_view(views[letter], 3600 * hour, is_day)
        said += "." if watch.alarms.view is View.CLEAR else "!"
    return said


def test_nights_fog_and_single_pictures_raise_nothing():
    assert "!" not in views_after(("k" * 14 + "ffcbcbbcff") * 30, None)
    assert "!" not in views_after("k" * 100, False)


def test_a_view_that_stays_spoiled_does():
    assert views_after("bfbbcfcc", True) == "...!!!!."
    assert views_after("kkk", True) == "..!"
    assert views_after("k" * 30, None).index("!") == 25


def test_movement_at_the_threshold_does_not_come_and_go():
    watch, said = CameraWatch(SelfCheckConfig(), Alarms()), []
    for moved_px in (30, 1, 5, 5, 5, 3, 3, 3, 5, 1, 1, 1):
        watch.note_movement(moved_px)
        said.append(watch.alarms.is_moved)
    assert said == [False] * 4 + [True] * 7 + [False]
