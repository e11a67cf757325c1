"""`pixelyard planview`, and a station that makes its own."""

import json
import os
import shutil
import signal

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image

from support import Rig, cli, until
from support.sites import write_site


def picture(path, level, shape=(48, 64)):
    path.parent.mkdir(parents=True, exist_ok=True)
    cv2.imwrite(str(path), np.full(shape, level, np.uint8))
    return path


def ends(path):
    """The level and alpha where only camera 1 sees, and where only camera 2 does."""
    return tifffile.imread(path)[30, [10, 90]].tolist()


def test_an_archive_is_grouped_and_bad_files_cost_only_themselves(tmp_path):
    site, archive, out = write_site(tmp_path), tmp_path / "archive", tmp_path / "archive" / "plans"
    picture(archive / "c1" / "1000.c1.timex.png", 10)
    picture(archive / "c2" / "1001.Thu.Jan.01_00_16_41.GMT.1970.duck.c2.timex.png", 20)
    picture(archive / "c1" / "1000.c1.snap.png", 30)
    picture(archive / "c2" / "1000.c2.snap.png", 40, (48, 66))
    cut = picture(archive / "c1" / "2000.c1.timex.jpg", 50)
    cut.write_bytes(cut.read_bytes()[:-30])
    picture(archive / "c2" / "2000.c2.timex.png", 60)
    picture(archive / "c7" / "2000.c7.timex.png", 70)
    said = cli("planview", site, archive, "-o", out)
    assert said.returncode == 1
    for text in ("snap.png is 66x48", "2000.c1.timex.jpg: ", "has no camera 7", "3 made"):
        assert text in said.stderr
    assert {path.name: ends(path) for path in out.glob("*.tif")} == {
        "1000.cx.timex.plan.beach.tif": [[10, 255], [20, 255]],
        "1000.cx.snap.plan.beach.tif": [[30, 255], [0, 0]],
        "2000.cx.timex.plan.beach.tif": [[0, 0], [60, 255]],
    }
    kept, lost = sorted(out.glob("1000.cx.timex.*"))
    kept.write_text("mine")
    lost.unlink()
    again = cli("planview", site, archive, "-o", out)
    assert (again.returncode, again.stdout, kept.read_text()) == (0, f"{lost}\n", "mine")


def test_images_of_any_name_are_given_their_cameras(tmp_path):
    site = write_site(tmp_path)
    north, south = picture(tmp_path / "north.png", 1), picture(tmp_path / "south.png", 2)
    assert "use --camera" in cli("planview", site, north, cwd=tmp_path).stderr
    said = cli("planview", site, "--camera", 1, north, "--camera", 2, south, cwd=tmp_path)
    assert said.returncode == 0, said.stderr
    assert ends(tmp_path / "north.plan.beach.tif") == [[1, 255], [2, 255]]


def test_a_station_makes_them_with_whichever_cameras_delivered(tmp_path):
    write_site(tmp_path)
    toml = "[planview]\nwait_s = 1\n" + "".join(
        f'[[camera]]\nnumber = {n}\ndriver = "sim"\nwidth = 64\nheight = 48\nfps = 20\n'
        for n in (1, 2)
    )
    rig = Rig(tmp_path, toml, 'site_file = "site.toml"\nmin_free_mb = 0')

    def history(*where):
        return json.loads(cli("history", *where, "--instrument", "planview", "--json").stdout)

    def collect(cameras, count):
        start_s = rig.soon()
        for each in [rig.collect(f"c{n} 4 0 {start_s} 0", n) for n in cameras]:
            each.wait()
        until(lambda: len(history("--name", rig.name)) == count, 60)

    def outcomes(jobs):
        keys = ("result", "cause", "frames_written", "frames_due", "files")
        return sorted([job[key] for key in keys] for job in jobs)

    for n in (1, 2):
        (rig.data / f"c{n}").mkdir(parents=True)
    rig.start()
    try:
        rig.until_restarted("planview", 0)
        actors = rig.actors()
        pid = actors["planview"]["pid"]
        assert os.getpriority(os.PRIO_PROCESS, pid) > os.getpriority(os.PRIO_PROCESS, 0)
        assert pid not in {actors[name]["pid"] for name in ("root", "camera1", "camera2")}
        os.kill(pid, signal.SIGKILL)
        collect([1, 2], 1)
        rig.send("2 exit")
        until(lambda: rig.actors()["camera2"]["state"] == "stopped")
        collect([1], 2)
        problems = [problem["text"] for problem in rig.report()["health"]["problems"]]
        assert any("(1 of 2 cameras): camera failed: no image from camera2" in p for p in problems)
    finally:
        assert rig.stop() == 0
    whole, part = recorded = outcomes(history("--config", rig.config))
    assert whole[:4] == ["complete", "", 2, 2]
    assert part[:4] == ["partial", "camera failed", 1, 2]
    assert sorted(whole[4] + part[4]) == sorted(map(str, rig.data.glob("c1/*.plan.*")))
    assert [[cell[-1] for cell in ends(job[4][1])] for job in recorded] == [[255, 255], [255, 0]]
    shutil.rmtree(rig.data / ".pixelyard")
    assert outcomes(history("--config", rig.config)) == recorded


LONG = "{}.Wed.Feb.12_12_00_01.GMT.2020.{}.c1.timex.png"


def facts(path):
    with tifffile.TiffFile(path) as tiff:
        return json.loads(tiff.pages.first.description)


@pytest.mark.parametrize(
    "names",
    [
        [LONG.format(1581508801, "north"), LONG.format(1581510601, "south")],
        [
            "north/2020/c1/043_Feb.12/1581508801.c1.timex.png",
            "south/2020/c1/043_Feb.12/1581510601.c1.timex.png",
        ],
    ],
)
def test_stations_are_never_mixed(tmp_path, names):
    for name in names:
        picture(tmp_path / "archive" / name, 10)
    said = cli("planview", write_site(tmp_path), "archive", "-o", "out", cwd=tmp_path)
    assert said.returncode == 1 and "the stations north and south" in said.stderr
    site = write_site(tmp_path, top='name = "North"')
    flags = ["--long-names", "--folders", "argus"]
    said = cli("planview", site, "archive", "-o", "out", *flags, cwd=tmp_path)
    assert said.returncode == 0 and "of the station south" in said.stderr
    (made,) = (tmp_path / "out").rglob("*.tif")
    stem = LONG.format(1581508801, "north").replace("c1.timex.png", "cx.timex")
    assert made == tmp_path / f"out/north/2020/cx/043_Feb.12/{stem}.plan.beach.tif"
    assert facts(made)["station"] == "north"


def test_done_before_means_of_this_site_and_these_images(tmp_path):
    def run(folder, top=""):
        return cli("planview", write_site(tmp_path, top=top), folder, "-o", "out", cwd=tmp_path)

    for folder, level in (("first", 10), ("copy", 10), ("other", 20)):
        picture(tmp_path / folder / "1000.c1.timex.png", level)
    assert run("first").returncode == 0
    assert "1 done before, 0 faults" in run("copy").stderr
    for said, cause in ((run("other"), "another image"), (run("first", 'name = "b"'), "site ''")):
        assert said.returncode == 1 and cause in said.stderr and "0 done before" in said.stderr
    picture(tmp_path / "first" / "1000.c2.timex.png", 30)
    assert "was made without camera 2" in run("first").stderr


def test_a_collections_products_share_its_level_and_keep_what_was_assumed(tmp_path):
    (tmp_path / "tide.csv").write_text("time,level\n1581508000,0\n1581508800,1\n1581508802,9\n")
    site = write_site(tmp_path, top='water_level = "tide.csv"')
    for offset, kind in enumerate(["snap", "timex", "var", "bright"]):
        picture(tmp_path / "day" / f"{1581508800 + offset}.c1.{kind}.png", 10)
    (tmp_path / "day" / "IMG_1.HEIC").write_bytes(b"x")
    said = cli("planview", site, "day", "-o", "out", cwd=tmp_path)
    assert said.stderr.count("metres are assumed") == 1 and "IMG_1.HEIC" in said.stderr
    made = [facts(path) for path in (tmp_path / "out").glob("*.tif")]
    assert [each["z_m"] for each in made] == [1, 1, 1, 1]
    assert all("metres are assumed" in each["notes"][0] for each in made)


def test_photographs_are_turned_and_dated_as_they_say(tmp_path):
    (tmp_path / "tide.csv").write_text("time,level (m)\n1581508800,0\n1581512400,1\n")
    site = write_site(tmp_path, top='water_level = "tide.csv"')
    upright = np.repeat(np.arange(48, dtype=np.uint8)[:, None] * 5, 64, axis=1)
    Image.fromarray(upright).save(tmp_path / "plain.png")
    exif = Image.Exif()
    exif[0x112] = 6
    exif.get_ifd(0x8769).update({0x9003: "2020:02:12 22:30:00", 0x9011: "+10:00"})
    Image.fromarray(np.rot90(upright)).save(tmp_path / "turned.png", exif=exif)
    both = ["--camera", 1, "plain.png", "turned.png", "--time", 1581510600]
    assert "cannot serve 2 images" in cli("planview", site, *both, cwd=tmp_path).stderr
    for words in (["plain.png", "--time", 1581510600], ["turned.png"]):
        assert cli("planview", site, "--camera", 1, *words, cwd=tmp_path).returncode == 0
    plain, turned = (tmp_path / f"{name}.plan.beach.tif" for name in ("plain", "turned"))
    assert (facts(turned)["time_s"], facts(turned)["z_m"]) == (1581510600, 0.5)
    np.testing.assert_array_equal(tifffile.imread(plain), tifffile.imread(turned))
