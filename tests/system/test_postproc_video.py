"""postproc and the replay camera, on videos and folders of images."""

import json
import shutil
import subprocess
import sys

import cv2
import numpy as np
import pytest
from PIL import Image

import pixelyard
from pixelyard.drivers.cameras.simulated.replay import ReplayCamera
from pixelyard.protocol.config.system import CameraConfig
from support import PIXELYARD, cli, missing, shared, toy_site
from support.cameras import clip, write_raw
from support.videos import DATED, H264, START_S, encode, number_of, numbered, spoil

LOOPBACK = "127.0.0.1:0"
STACK = ("--stack", "p.pix")


@pytest.fixture
def postproc(tmp_path):
    (tmp_path / "p.pix").write_text("16 24\n48 24\n")

    def run(*words, status=0):
        said = cli("postproc", *words, cwd=tmp_path)
        assert said.returncode == status, said.stderr
        assert not list(tmp_path.glob(".*.part"))
        return said

    return run


def lines_of(path):
    """Each line's time from START_S, and its frame's number."""
    stack = pixelyard.open_stack(path)
    data = stack.data >> 8 * (stack.data.itemsize - 1)
    return stack.times - START_S, number_of(*data.T).tolist()


def test_products_and_a_stack_of_a_damaged_video_say_what_is_missing(tmp_path, postproc):
    frames = numbered(20).repeat(3, 1)
    spoil(encode(tmp_path / "a.mov", frames, f"-c:v mjpeg -q:v 2 {DATED}"), 5)
    assert "1 of 20 frames are missing" in postproc("a.mov", "-p", "-Pt", "-c2", *STACK).stderr
    good = [number for number in range(20) if number != 5]
    times_s, numbers = lines_of(tmp_path / f"{START_S}.c2.p.ras")
    assert (times_s, numbers) == (pytest.approx(np.array(good) / 30, abs=1e-3), good)
    timex = cv2.imread(str(tmp_path / f"{START_S + 1}.c2.timex.png"))
    assert abs(timex[72, :, 1] - frames[good, 72].mean(0)).max() <= 1.5
    for name in ("p.ras", "products"):
        report = json.loads((tmp_path / f"{START_S}.c2.{name}.gaps.json").read_text())
        (gap,) = report["gaps"]
        assert (report["due"], gap["index"], gap["kind"]) == (20, 5, "damaged on disk")
        assert gap["first_time_s"] - START_S == pytest.approx(5 / 30, abs=1e-5)
    assert "skipped" in postproc("a.mov", "-p", "-Pt", "-c2", *STACK).stdout


def test_ten_bits_at_a_variable_rate_are_thinned_by_time(tmp_path, postproc):
    slower = "-vf select=lt(n\\,30)+not(mod(n\\,3)) -vsync vfr"
    encode(tmp_path / "a.mkv", numbered(90), f"{slower} -pix_fmt yuv420p10le -c:v ffv1 {DATED}")
    assert postproc("a.mkv", *STACK, "--format", "nc", "--fps", "2").stderr == ""
    times_s, numbers = lines_of(tmp_path / f"{START_S}.c0.p.nc")
    assert (times_s, numbers) == (pytest.approx(np.arange(6) / 2), list(range(0, 90, 15)))
    assert pixelyard.open_stack(tmp_path / f"{START_S}.c0.p.nc").data.dtype == np.uint16


def test_no_start_is_invented(tmp_path, postproc):
    encode(tmp_path / "a.mp4", numbered(4), H264)
    assert "give --start" in postproc("a.mp4", *STACK, status=1).stderr
    assert "does not say when" in postproc("a.mp4", "-Pt").stderr
    assert [path.name for path in tmp_path.glob("*.c0.*")] == ["a.c0.timex.jpg"]
    postproc("a.mp4", *STACK, "--start", "2015-10-02T09:29:00.5+10:00")
    assert lines_of(tmp_path / f"{START_S}.c0.p.ras")[0][0] == 0.5


@pytest.mark.parametrize("flags", [("-Pst",), ("-pPs",)])
def test_its_own_products_are_not_frames(tmp_path, postproc, flags):
    (folder := tmp_path / "snaps").mkdir()
    for number, frame in enumerate(numbered(3)):
        cv2.imwrite(str(folder / f"{START_S + 10 * number}.c1.snap.png"), frame)
    postproc("snaps", "--beside", "--long-names", *flags)
    assert len(list(folder.glob("*.snap.*"))) == 4
    postproc("snaps", *STACK)
    times_s, numbers = lines_of(tmp_path / f"{START_S}.c1.p.ras")
    assert (list(times_s), numbers) == ([0, 10, 20], [0, 1, 2])


def test_chapters_are_one_recording_and_a_later_one_has_its_own_start(tmp_path, postproc):
    options = f"{H264} {DATED} -metadata:s:v handler_name=GoPro"
    for chapter, frames in enumerate(np.split(numbered(90), 3), 1):
        encode(tmp_path / f"GH0{chapter}0042.MP4", frames, options)
    assert "may store local time" in postproc(".", *STACK, "--format", "nc").stderr
    times_s, numbers = lines_of(tmp_path / f"{START_S}.c0.p.nc")
    assert (times_s, numbers) == (pytest.approx(np.arange(90) / 30, abs=1e-3), list(range(90)))
    assert b"joined with GH020042.MP4" in (tmp_path / f"{START_S}.c0.p.nc").read_bytes()
    assert "goes on in GH030042.MP4" in postproc("GH020042.MP4", *STACK).stderr
    assert lines_of(tmp_path / f"{START_S + 1}.c0.p.ras")[1][0] == 30
    (tmp_path / "GH010042.MP4").unlink()
    assert "give --start" in postproc("GH030042.MP4", *STACK, status=1).stderr


@pytest.mark.parametrize(
    ("stated", "flags", "fps"),
    [(240, (), 240), (2, (), 2), (30, (), 30), (240, ("--capture-fps", 10), 10)],
)
def test_a_rate_of_capture_is_honoured_or_overridden(tmp_path, postproc, stated, flags, fps):
    tag = f"-movflags use_metadata_tags -metadata com.android.capture.fps={stated}"
    encode(tmp_path / "a.mp4", numbered(6), f"{H264} {tag}")
    postproc("a.mp4", *STACK, "--format", "nc", "--start", START_S, *flags)
    assert lines_of(tmp_path / f"{START_S}.c0.p.nc")[0] == pytest.approx(
        np.arange(6) / fps, abs=1e-5
    )


@pytest.mark.parametrize("flags", [("-Pt",), STACK])
def test_done_already_means_made_from_this_recording(tmp_path, postproc, flags):
    for name, frames in (("a", numbered(4)), ("b", numbered(8)[4:])):
        encode(tmp_path / f"{name}.mp4", frames)
    shutil.copy(tmp_path / "a.mp4", tmp_path / "copy.mp4")
    postproc("a.mp4", *flags)
    assert "done already" in postproc("copy.mp4", *flags).stdout
    assert "made from another recording" in postproc("b.mp4", *flags, status=1).stderr


def test_what_is_left_out_of_a_folder_is_said_and_kept(tmp_path, postproc):
    (folder := tmp_path / "card").mkdir()
    for name in ("1.png", "2.png"):
        cv2.imwrite(str(folder / name), numbered(1)[0])
    for name in ("3.HEIC", "4.heic", "5.dng", "notes.txt"):
        (folder / name).touch()
    said = postproc("card", "-pPt").stderr
    for text in (said, Image.open(tmp_path / "card.c0.timex.png").info["comment"]):
        assert "3.HEIC and 1 more" in text and "5.dng" in text and "notes.txt" not in text


def test_a_stack_changes_nothing_in_a_raw_files_products(tmp_path, postproc):
    write_raw(tmp_path / "a.raw", clip(9))
    postproc("a.raw", "-pPt")
    alone = (timex := tmp_path / "1600000001.c3.timex.png").read_bytes()
    timex.unlink()
    postproc("a.raw", "-pPt", *STACK)
    assert timex.read_bytes() == alone


def test_a_folder_with_raw_files_means_only_those_and_loads_no_pyav(tmp_path):
    write_raw(tmp_path / "a.raw", clip(3))
    (tmp_path / "a.mp4").write_text("no video")
    (tmp_path / "a.png").write_text("no image")
    code = (
        "import sys, pixelyard.tools.offline.postproc as p\n"
        "sys.exit(p.main(['.']) or 'av' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert len(list(tmp_path.glob("*.c3.*.jpg"))) == 5


def test_a_stack_of_a_raw_file(tmp_path, postproc):
    write_raw(tmp_path / "a.raw", frames := clip(9))
    postproc("a.raw", *STACK, "--fps", "1")
    stack = pixelyard.open_stack(tmp_path / "1600000000.c3.p.ras")
    assert (stack.data == frames[::2, 23, [15, 47]]).all()
    assert list(stack.times) == [1600000000.25 + second for second in range(5)]


@pytest.mark.parametrize("form", ["ras", "nc"])
def test_an_instrument_gives_its_pixels_and_keeps_their_places(tmp_path, postproc, form):
    toy_site.write_site(tmp_path)
    frames = clip(3, toy_site.HEIGHT, toy_site.WIDTH)
    encode(tmp_path / "a.mkv", frames, f"-c:v ffv1 {DATED}")
    words = "a.mkv", "--site", "site.toml", "--instrument", "runup", "--format", form
    if form == "ras":
        assert "give -c" in postproc(*words, status=1).stderr
    postproc(*words, "-c1")
    stack = pixelyard.open_stack(tmp_path / f"{START_S}.c1.runup.{form}")
    xyz = np.array([(x, 0.0, 2) for x in range(50, 91, 10)])
    u, v = np.rint(toy_site.project(1, xyz)).astype(int).T
    assert (stack.data[:, :5] == frames[:, v - 1, u - 1]).all()
    assert stack.world_xyz[:5] == pytest.approx(toy_site.to_world(xyz), abs=1e-3)


def test_real_frames_with_no_times(tmp_path, postproc):
    folder = shared("narrabeen")
    assert "--fps" in postproc(folder, *STACK, "--start", START_S, status=1).stderr
    postproc(folder, "-pPt", *STACK, "--start", START_S, "--fps", 2)
    assert list(lines_of(tmp_path / f"{START_S}.c0.p.ras")[0]) == list(np.arange(30) / 2)
    mean = sum(cv2.imread(str(path)).astype(int) for path in folder.glob("*.jpg")) // 30
    assert (cv2.imread(str(tmp_path / f"{START_S + 1}.c0.timex.png")) == mean)[40:-40].all()


@pytest.mark.long
def test_a_cluster_with_no_workers_is_reported_and_then_used(tmp_path, postproc):
    try:
        from distributed import LocalCluster
    except ImportError:
        missing("distributed")
    encode(tmp_path / "a.mp4", numbered(9))
    with LocalCluster(
        n_workers=0,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=LOOPBACK,
    ) as cluster:
        command = [PIXELYARD, "postproc", "a.mp4", *STACK, "--scheduler", cluster.scheduler_address]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as run:
            try:
                assert "has no workers" in run.stderr.readline()
                cluster.scale(1)
                assert run.wait(120) == 0
            finally:
                run.kill()
    assert lines_of(tmp_path / f"{START_S}.c0.p.ras")[1] == list(range(9))


def replayed(source, count, **keys):
    camera = ReplayCamera(CameraConfig(1, "replay", str(source), **keys))
    warnings = camera.open().warnings
    camera.start()
    numbers = []
    for _ in range(count):
        pixels = camera.get_frame(60).pixels
        numbers.append(None if pixels is None else pixels[24, 48].max() // 16)
        camera.release_frame()
    camera.stop()
    return warnings, numbers


def test_replay_gives_unreadable_frames_as_incomplete(tmp_path):
    spoil(encode(tmp_path / "a.avi", numbered(3), "-c:v mjpeg -q:v 2"), 1)
    assert replayed(tmp_path / "a.avi", 5, fps=30) == ((), [0, None, 2, 0, None])
    cv2.imwrite(str(tmp_path / "2.png"), numbered(3)[2])
    shutil.copy(tmp_path / "a.avi", tmp_path / "1.png")
    assert replayed(tmp_path, 3, paced=False) == ((), [None, 2, None])


def test_replay_warns_when_it_changes_the_time_step(tmp_path):
    (warning,), _ = replayed(encode(tmp_path / "a.mp4", numbered(3)), 0)
    assert "has 30 frames/s and is played at fps = 2," in warning
