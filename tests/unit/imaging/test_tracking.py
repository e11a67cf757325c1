import cv2
import numpy as np
import pytest

import pixelyard
from pixelyard.imaging.geometry.calibration import CameraCalibration, Pose
from pixelyard.imaging.geometry.lens import Lens
from pixelyard.imaging.geometry.pose_history import NoPoseError, Period, PoseHistory, PoseTable
from pixelyard.imaging.geometry.turns import Steadier, horizon_pixels
from pixelyard.imaging.tracking.tracker import Tracker, as_grey
from pixelyard.imaging.tracking.view import view_of
from support import shaking, shared, toy_site

LENS = Lens(*toy_site.LENS.values())
CAMERA = CameraCalibration(LENS, Pose(0, 0, toy_site.HEIGHT_M, 1.4, toy_site.TILT, 0))
FIRST = shaking.frame()


def test_known_turns_come_back_whatever_the_sea_does():
    turns = np.random.default_rng(0).uniform(-8, 8, (25, 3))
    frames = [(turn, shaking.frame(turn, time_s=n / 2)) for n, turn in enumerate(turns, 1)]
    for turn, sighting in Tracker(CAMERA, FIRST).follow(frames):
        assert sighting.method == "features" and shaking.error_px(sighting.pose.axes, turn) < 0.3
        assert sighting.parallax_px < 1


def test_it_cannot_tell_from_what_shows_nothing_of_the_reference():
    random, tracker = np.random.default_rng(0), Tracker(CAMERA, FIRST)
    noise = random.integers(0, 255, FIRST.shape, np.uint8)
    for frame in (noise, noise // 40, FIRST[::-1].copy(), FIRST * 0, cv2.blur(FIRST, (25, 25))):
        assert tracker.sighting(frame).method == "none"


def test_a_change_of_place_is_reported_and_can_be_undone():
    moved = CAMERA.pose._replace(y=4.0, z=63.0)
    seen = Steadier(CameraCalibration(LENS, moved), 0.5).steadied(FIRST, CAMERA.pose)
    sightings = [each for _, each in Tracker(CAMERA, FIRST).follow([(0, seen)] * 4)]
    assert sightings[-1].method == "none" or sightings[-1].parallax_px > 1
    back = Steadier(CAMERA, 0.5).steadied(seen, moved)
    assert abs(back.astype(int) - FIRST)[120:200, 40:280].mean() < 3


def horizon_rows(camera, pose):
    return np.interp([300, 1200, 2100], *horizon_pixels(camera.lens, pose).T)


def grey(name):
    return as_grey(cv2.imread(str(shared(name)))[..., ::-1])


def with_text(frame, ink=255):
    frame, scale = frame.copy(), frame.shape[1] / 1100
    for row in (0.07, 0.12, 0.9, 0.95):
        place = frame.shape[1] // 25, round(row * len(frame))
        words = "STATION 02B  2015-10-08 14:30 UTC  (c) the Observatory"
        cv2.putText(frame, words, place, 0, scale, ink, max(round(2 * scale), 1))
    return frame


def with_specks(frame):
    shade, random = np.ones(frame.shape, np.float32), np.random.default_rng(1)
    for place in random.integers(0, frame.shape[::-1], (120, 2)).tolist():
        cv2.circle(shade, place, int(random.integers(4, 14)), 0.55, -1)
    return (frame * cv2.GaussianBlur(shade, (0, 0), 2)).astype(np.uint8)


@pytest.mark.parametrize("ink", [0, 255])
def test_text_that_the_camera_draws_is_not_the_scene(ink):
    """The sea has changed, and so has all the land."""
    tracker = Tracker(CAMERA, with_text(FIRST, ink))
    assert tracker.sighting(with_text(FIRST[::-1, ::-1], ink)).method == "none"
    blurred = with_text(cv2.GaussianBlur(FIRST, (0, 0), 4), ink)
    assert view_of(blurred, with_text(FIRST, ink)) == "blurred"


@pytest.mark.long
def test_a_camera_that_moved_is_not_held_still_by_specks_on_its_window():
    cape = pixelyard.open_calibration(shared("geometry/caco01/calibration/CACO01_C1_IOEOBest.json"))
    tracker = Tracker(cape, with_specks(grey("geometry/caco01/images/1581508801.c1.timex.jpg")))
    later = with_specks(grey("motion/cape-cod/1612540801.c1.timex.jpg"))
    assert tracker.sighting(later).method in ("horizon", "none")


@pytest.mark.long
def test_real_cameras():
    duck = pixelyard.open_calibration(
        shared("geometry/argus02b/calibration/C1_FixedMultiCamDemo.mat")
    )
    name = "{}.Thu.Oct.08_{}_30_01.GMT.2015.argus02b.c1.timex.jpg"
    tracker = Tracker(
        duck, with_text(grey("geometry/argus02b/images/" + name.format(1444314601, 14)))
    )
    later = tracker.sighting(with_text(grey("motion/duck/" + name.format(1444336201, 20))))
    house = duck.to_world([300, 500], 0)
    shift = CameraCalibration(duck.lens, later.pose).to_pixels(house)[0] - (300, 500)
    assert shift == pytest.approx((-1.9, 1.3), abs=0.5)

    cape = pixelyard.open_calibration(shared("geometry/caco01/calibration/CACO01_C1_IOEOBest.json"))
    tracker = Tracker(cape, grey("geometry/caco01/images/1581508801.c1.timex.jpg"))
    later = tracker.sighting(grey("motion/cape-cod/1612540801.c1.timex.jpg"))
    assert later.method == "horizon" and np.isnan(later.pose.azimuth)
    change = horizon_rows(cape, later.whole_pose(cape.pose)) - horizon_rows(cape, cape.pose)
    assert change == pytest.approx([-20, -23, -26], abs=1.5)

    other = pixelyard.open_calibration(*shared("motion/cape-cod").glob("*.json"))
    dry, wet = (
        grey("motion/cape-cod/1615401000.c2.snap.jpg"),
        grey("motion/cape-cod/1618603200.c2.timex.jpg"),
    )
    assert (Tracker(other, dry).sighting(wet).method, view_of(wet, dry)) == ("none", "blurred")


def covered(level, columns):
    frame = FIRST.copy()
    frame[:, :columns] = level
    return frame


FOG = np.linspace(0.02, 0.5, len(FIRST))[:, None]


@pytest.mark.parametrize(
    ("frame", "views"),
    [
        (shaking.frame((5, 5, 0), time_s=9), "clear"),
        (FIRST * 0.6, "clear"),
        (FIRST * 0.2, "faint"),
        (FIRST * 0.03, "black"),
        (FIRST * 0.3 + 140, "clear faint"),
        (FIRST * FOG + 200 * (1 - FOG), "clear faint"),
        (FIRST * 0 + 200, "faint"),
        (cv2.GaussianBlur(FIRST, (0, 0), 4), "blurred"),
        (covered(15, 160), "blocked"),
        (covered(220, 200), "blocked"),
    ],
)
def test_views(frame, views):
    assert view_of(frame.astype(np.uint8), FIRST) in views.split()


def test_a_time_takes_a_pose_only_where_that_is_no_guess():
    turns = {0: 0, 0.5: 0.01, 1000: 0.02, 2000: 0.0201, 3000: np.nan, 4000: 0.03, 5000: 0.04}
    poses = np.array([CAMERA.pose._replace(tilt=0.8 + turn) for turn in turns.values()])
    poses[-1, 3] = np.nan
    history = PoseHistory("c", (Period(-5, CAMERA, PoseTable("p", np.array([*turns]), poses)),))
    for time_s, tilt in ((0.25, 0.805), (1005, 0.82), (1500, 0.82005), (5000, 0.84)):
        assert history.at(time_s).pose[3:5] == pytest.approx((1.4, tilt))
    assert "calibration's azimuth" in history.at(5000).pose_note
    for time_s in (None, -9, -1, 2, 2500, 3000, 4500, 5011):
        with pytest.raises(NoPoseError):
            history.at(time_s)


@pytest.mark.long
@pytest.mark.parametrize("camera", range(1, 7))
def test_faults_put_on_real_views(camera):
    name = f"1444314601.Thu.Oct.08_14_30_01.GMT.2015.argus02b.c{camera}.timex.jpg"
    reference = grey(f"geometry/argus02b/images/{name}")
    half_covered, fog = reference.copy(), np.linspace(0.05, 0.6, len(reference))[:, None]
    half_covered[:, :1224] = np.random.default_rng(0).normal(40, 1.5, (len(reference), 1224))
    for frame, views in (
        (half_covered, "blocked"),
        (cv2.GaussianBlur(reference, (0, 0), 8), "blurred"),
        (reference * fog + 190 * (1 - fog), "clear faint"),
        (reference * 1.8, "clear faint"),
    ):
        jpeg = cv2.imencode(".jpg", frame.clip(0, 255).astype("u1"), [cv2.IMWRITE_JPEG_QUALITY, 75])
        assert view_of(cv2.imdecode(jpeg[1], cv2.IMREAD_GRAYSCALE), reference) in views.split()


@pytest.mark.long
def test_a_snapshot_can_be_the_reference_of_a_timex():
    frames = [grey(f"narrabeen/frame{number:02}.jpg") for number in range(1, 31)]
    assert view_of(np.mean(frames, axis=0).astype(np.uint8), frames[0]) == "clear"
