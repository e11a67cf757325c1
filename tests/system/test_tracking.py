"""Archives of a camera that moves, and a station that notices."""

import csv
import json

import cv2
import numpy as np
import pytest
import tifffile

from pixelyard.drivers.formats.geometry.pose_files import read_poses
from pixelyard.drivers.formats.geometry.site_file import load_site
from pixelyard.imaging.geometry.calibration import Pose
from support import blocks, cli, free_port, shaking, shared, toy_site, until
from support.watcher import Watcher
from support.web import request

DAY_S = 1_700_006_400
KNOCK = (6, -9, 2)
PLUG_IN = """
import time
import numpy as np
from pixelyard.drivers.plugins import NO_SEQUENCE, Capture, Description, Stamp

class Camera:
    def __init__(self, config): self.path = config.source
    def open(self): return Description("file", 320, 240, "mono8", interval_s=0.1)
    def start(self): pass
    def get_frame(self, timeout_s):
        time.sleep(0.1)
        return Capture(Stamp(NO_SEQUENCE, time.time()), np.load(self.path))
    def get_feature(self, name, *value): return 0
    set_feature = get_feature
    resync = stop = release_frame = start
"""


@pytest.fixture
def watcher():
    watcher = Watcher()
    watcher.start()
    yield watcher
    watcher.stop()


def plan(path):
    with tifffile.TiffFile(path) as file:
        return file.asarray()[..., 0].astype(float), json.loads(file.pages[0].description)


def test_the_archive_guide(tmp_path):
    toy_site.write_site(tmp_path)
    (tmp_path / "archive/2023").mkdir(parents=True)
    cv2.imwrite(str(tmp_path / "survey.jpg"), shaking.frame())
    for hour, turn in enumerate([(0, 0, 0), KNOCK, KNOCK]):
        frame = shaking.frame(turn, time_s=100 + 50 * hour) * (hour < 2)  # the last is at night
        cv2.imwrite(str(tmp_path / f"archive/2023/{DAY_S + 3600 * hour}.c1.timex.png"), frame)
    (site,), commands = (blocks("guides/moved-camera.md", kind) for kind in ("toml", "sh"))
    (tmp_path / "site.toml").write_text(site.replace("[60, 160]", "[35, 55]").replace("40", "15"))
    said = [cli(*line.split()[1:], cwd=tmp_path) for line in "".join(commands).splitlines()]
    assert [each.returncode for each in said] == [0, 1, 1] and "has no pose" in said[1].stderr
    rows = list(csv.DictReader((tmp_path / "c1.csv").read_text().splitlines()))
    assert [row["method"] for row in rows] == ["features", "features", "none"]
    assert shaking.error_px(Pose(*(float(rows[1][key]) for key in "xyzatr")).axes, KNOCK) < 0.3
    (before, _), (after, facts) = map(plan, sorted(tmp_path.glob("plans/*.tif")))
    assert np.corrcoef(before.ravel(), after.ravel())[0, 1] > 0.9
    assert facts["poses"] == {"1": "c1.csv, at 2023-11-15T01:00:00Z"}
    day, _ = plan(*tmp_path.glob("days/*.daytimex.*.tif"))
    np.testing.assert_allclose(day, (before + after) / 2, atol=0.51)


def test_dated_calibrations(tmp_path):
    path = toy_site.write_site(tmp_path)
    table = '[[camera]]\nnumber = 1\ncalibration = "c2.json"\ncoordinates = "local"\nsince = '
    path.write_text(f"{path.read_text()}{table}2023-11-15\n")
    history = load_site(path).histories[1]
    assert [history.at(DAY_S + step).pose.azimuth for step in (-1, 0)] == [1.4, 2.0]
    said = cli("pixels", path, "--time", DAY_S, "-o", tmp_path / "lists")
    assert "camera 1's pose is from c2.json, since 2023-11-15T00:00:00Z" in said.stdout
    path.write_text(f"{path.read_text()}{table}2023-11-15T10:00:00+10:00\n")
    assert "that date twice" in cli("pixels", path).stderr


def test_the_poses_of_cirns_toolbox():
    table = read_poses(shared("motion/cirn/uasDemo_IOEOVariable.mat"))
    assert (table.times_s[0], table.times_s[1], len(table.poses)) == (1443742140, 1443742140.5, 40)
    assert table.poses[0, 2:4] == pytest.approx([79.087, 1.409758], abs=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("follow", ["false", "true"])
def test_a_station_notices_a_knock_and_nothing_else(rig, tmp_path, watcher, follow):
    def show(frame, rounds):
        np.save(tmp_path / "next.npy", frame)
        (tmp_path / "next.npy").rename(tmp_path / "view.npy")
        count = len(list(tmp_path.glob("data/*.timex.jpg"))) + rounds
        until(lambda: len(list(tmp_path.glob("data/*.timex.jpg"))) >= count)

    def records():
        jobs = json.loads(
            cli("history", "--name", station.name, "--instrument", "review", "--json").stdout
        )
        return [job["name"] for job in jobs if job["kind"] == "selfcheck"]

    def alerts():
        """Those about the view. A busy machine may miss a turn, which has an alert of its own."""
        texts = [each["message"] for each in watcher.messages]
        return [text for text in texts if "has moved" in text or "its view" in text]

    site = toy_site.write_site(tmp_path)
    keys = f'"c1.json"\nreference = "c1.jpg"\nfollow = {follow}'
    site.write_text(site.read_text().replace('"c1.json"', keys))
    (tmp_path / "file_camera.py").write_text(PLUG_IN)
    show(shaking.frame(), 0)
    series = "[[camera.collect]]\nframes = 3\nevery_minutes = 0.0167\n"
    camera = f'[[camera]]\nnumber = 1\ndriver = "file_camera.py"\nsource = "{tmp_path}/view.npy"\n'
    camera += (
        f'{series}kind = "products"\n{series}kind = "stack"\ninstrument = "bathy"\ncbathy = true\n'
    )
    port = free_port()
    url = f"json://127.0.0.1:{watcher.port}/"
    tables = f'[web]\nport = {port}\n[selfcheck]\n[alerts]\nurls = ["{url}"]\nafter_s = 1'
    station = rig(camera, f'site_file = "site.toml"\n{tables}')
    until((tmp_path / "c1.jpg").exists)
    fog = (shaking.frame() * 0.1 + 170).astype(np.uint8)
    for frame, rounds in ((shaking.frame() // 40, 4), (fog, 4), (shaking.frame(KNOCK), 1)):
        show(frame, rounds)
        show(shaking.frame(time_s=99), 1)
    assert len(records()) == 1 and not alerts()
    assert "selfcheck" not in [each["kind"] for each in station.report()["health"]["problems"]]
    show(shaking.frame(KNOCK, time_s=50), 0)
    until(lambda: len(records()) == 2)
    assert "moved by 1" in records()[1] and list(tmp_path.glob("data/*.cx.bathy.mat"))
    if follow == "true":
        assert shaking.error_px(load_site(site).cameras[1].pose.axes, KNOCK) < 0.3
        return
    until(alerts)
    station.inject("review")
    show(shaking.frame(KNOCK, time_s=80), 4)
    assert ["has moved" in text for text in alerts()] == [True]
    assert b'camera_moved_pixels{instrument="camera1",node=""} 1' in request(port, "/metrics")[1]
