"""Collections from replayed and simulated cameras, read back with none of pixelyard's code."""

import gzip
import json
import math
import re
import time

import netCDF4
import numpy as np
import pytest

import pixelyard
from pixelyard.drivers.ipc.live import LiveReader
from support import Refused, Rig, cli, until
from support.cameras import (
    clip,
    demosaic,
    formulas,
    inner,
    picture,
    ras_times,
    read_ras,
    read_raw,
    write_raw,
)

CLIPS = {1: clip(), 2: clip(dtype=np.uint16)}
COLOUR = {"rgb8": 1, "rgb16": 2, "yuv422": 3, "yuv444": 4}
PIXELS = np.array([(1, 1), (64, 48), (64, 1), (30, 20), (31, 20)])
SIM = '[[camera]]\nnumber = {}\ndriver = "sim"\nwidth = 96\nheight = 64\nfps = 20\n'


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    directory = tmp_path_factory.mktemp("cameras")
    toml = SIM.format(3) + SIM.format(4) + "window = [16, 20, 48, 32]\nlong_names = true\n"
    for number, frames in CLIPS.items():
        write_raw(directory / f"{number}.raw", frames)
        toml += f'[[camera]]\nnumber = {number}\ndriver = "replay"\nsource = "{number}.raw"\n'
        toml += 'fps = 20\npng = true\nsite = "beach"\n'
    rig = Rig(directory, toml).start()
    np.savetxt(rig.data / "line.pix", PIXELS)
    yield rig
    assert rig.stop() == 0


@pytest.fixture
def station(running, tmp_path):
    running.out = tmp_path
    return running


def finish(*collections):
    assert {collection.wait() for collection in collections} == {"all done, go ahead"}


def frames_of(path, like):
    return read_raw(path)[2].copy().view(like.dtype).reshape(-1, *like.shape[1:])


@pytest.mark.parametrize("camera", CLIPS)
def test_raw_stacks_and_products_of_the_same_frames(station, camera):
    out, source, timing = station.out, CLIPS[camera], f"9 1 {station.soon(3)}"
    words = ["a.raw {} 0", ". {} 0", "a.ras {} -5 line.pix 0", "a.nc {} -5 line.pix load"]
    finish(*[station.collect(f"{out}/{each.format(timing)}", camera) for each in words])
    frames, (lines, stamps, _) = frames_of(out / "a.raw", source), read_raw(out / "a.raw")
    first = next(at for at, frame in enumerate(source) if (frame == frames[0]).all())
    assert (frames == source[(first + 2 * np.arange(9)) % len(source)]).all()
    assert (len(lines), lines[4], lines[-2]) == (25, "sitename; beach", "rawOrder; RGGB")

    products = sorted(out.glob("*.png"))
    for at, (path, (kind, mosaic)) in enumerate(
        zip(products, formulas(frames).items(), strict=True)
    ):
        assert path.name == f"{int(float(timing.split()[2])) + at}.c{camera}.{kind}.png"
        assert abs(inner(picture(path) - demosaic(mosaic, "RGGB"))).max() <= 1.5
        assert set(np.unique(picture(path)[:8])) == {0, np.iinfo(source.dtype).max}

    u, v = PIXELS.T
    header, rows = read_ras(out / "a.ras")
    assert (rows[:, 8:13] == frames[:, v - 1, u - 1] >> 8 * (source.itemsize - 1)).all()
    assert abs(ras_times(header, rows) - stamps[:, 0]).max() < 0.00051
    luma = np.array([demosaic(frame, "RGGB")[v - 1, u - 1] for frame in frames]) @ [66, 129, 25]
    with netCDF4.Dataset(out / "a.nc") as nc:
        assert abs(nc["pix"][:] - luma / 220).max() < 1
        assert (nc.pixelType, nc.magic, nc.version, nc.lines) == (
            source.dtype.name,
            1504078485,
            10,
            9,
        )
        assert (list(nc.U), nc.where, nc.aoifile) == (list(u), "beach", "line.pix")
        assert nc.dimensions["epochs"].isunlimited()
        stacks = {"a.ras": rows[:, 8:13], "a.nc": nc["pix"][:]}

    for name in ("a.raw", *stacks):
        (out / f"{name}.gz").write_bytes(gzip.compress((out / name).read_bytes()))
    for ending in ("", ".gz"):
        raw = pixelyard.open_raw(out / f"a.raw{ending}")
        assert isinstance(raw.frames, np.memmap)
        assert (raw.frames == frames).all()
        assert (raw.times == stamps[:, 0]).all()
        for name, expected in stacks.items():
            stack = pixelyard.open_stack(out / f"{name}{ending}")
            assert (stack.data[:, :5] == expected).all()
            assert list(stack.v[:5]) == list(v)
            assert abs(stack.times - raw.times).max() < 0.00051


def test_cameras_given_one_start_begin_on_the_same_frame(station):
    station.send("3 setcamera cam_set feature_shutter 0.04")
    start = math.ceil(station.soon())
    finish(*[station.collect(f"{station.out}/{n}.raw 3 0 {start} 0", n) for n in (3, 4)])
    for number in (3, 4):
        middle_s, shutter_s, _ = read_raw(station.out / f"{number}.raw")[1][0]
        assert middle_s + shutter_s / 2 == pytest.approx(start, abs=1e-5)
    station.send("3 setcamera cam_set feature_shutter 0.005")


def test_a_window_masquerade_long_names_and_a_lone_snap(station):
    station.send("4 masquerade 0")
    finish(station.collect(f"{station.out} 1 0 0 0", 4))
    (path,) = station.out.iterdir()
    when = time.strftime("%a.%b.%d_%H_%M_%S.GMT.%Y", time.gmtime(int(path.name[:10])))
    assert path.name[11:] == f"{when}.pixelyard.c0.snap.jpg"
    image = picture(path)
    assert image.shape == (64, 96, 3)
    assert image[22:50, 18:62].mean() > 50 > 3 > image[16:48, 72:].mean()
    assert station.send("4 lastSeen").endswith(" 0")


def test_pause_take_and_end(station):
    def left(slot):
        return int(re.search(rf"slot +{slot}: +(\d+) more", station.send("3 status"))[1])

    start = station.soon()
    raw = station.collect(f"{station.out}/a.raw 1000 0 {start} 0", 3)
    stack = station.collect(f"{station.out}/a.ras 1000 0 {start} -4 line.pix", 3)
    later = station.collect(f"{station.out}/later.raw 5 0 {start + 999} 0", 3)
    station.send("3 pauseRaw")
    before = left(0)
    until(lambda: left(1) < 995)
    station.send("3 stopStack")
    lines = left(1)
    station.send("3 takeRaw 4")
    station.until_frames(8, 3)
    assert (left(0), left(1)) == (before - 4, lines)
    station.send("3 goStack")
    until(lambda: left(1) < lines)
    station.send("3 endAll")
    finish(raw, stack)
    assert len(read_raw(station.out / "a.raw")[1]) == 1000 - before + 5
    assert 1000 - lines < len(read_ras(station.out / "a.ras")[1]) < 900
    assert left(2) == 5
    station.send("3 cleanSlot 2")
    with pytest.raises(Refused, match="cleanSlot"):
        later.wait()
    assert sorted(path.name for path in station.out.iterdir()) == ["a.ras", "a.raw"]


def test_auto_exposure_holds_off_and_frames_record_their_true_exposure(station):
    def level():
        return float(station.send("3 blockAverage").split()[1])

    station.script("3 autoShutter 80 120 7; 3 intLimit 0.02")
    held = station.collect(f"{station.out}/held.raw 1000 0 0 0", 3)
    until(lambda: "1000 more" not in station.send("3 status"))
    station.send("SM inject camera3/capture light 0.1")
    until(lambda: level() < 20)
    station.until_frames(10, 3)
    assert level() < 20
    station.send("3 noAutoWhenCollecting 0")
    until(lambda: level() > 79)
    station.send("3 endAll")
    finish(held)
    _, stamps, frames = read_raw(station.out / "held.raw")
    dim = slice(np.flatnonzero(np.diff(stamps[:, 1]))[-1] - 3, None)
    response = (frames.mean(axis=1) / stamps[:, 1] / 10 ** (stamps[:, 2] / 20))[dim]
    assert len(set(stamps[dim, 1])) == 2
    assert response.max() / response.min() < 1.2
    assert (stamps[-1, 1], stamps[-1, 2] > 5) == (0.02, True)

    station.script(
        "3 AESpot 1; 3 dumpAutoList; 3 autoList 5 6; 3 dumpAutoList; 3 autoShutter 0 0 0"
    )
    log = station.data / "logs" / "cam03.log"
    assert "autoShutter: shutter 0.02" in log.read_text()
    assert "2 metered offsets: 5 6" in log.read_text()
    station.script("3 flushLog; SM inject camera3/capture light 1")
    assert not log.read_text()


def test_setcamera(station):
    station.script("4 setcamera cam_set feature_gain 2; 4 setcamera CAM_SCALE FEATURE_GAIN 3")
    station.script("4 setcamera cam_add feature_gain -1; 4 resync; 4 restart")
    until(lambda: "gainVal: 5.000000" in station.send("4 status"))
    assert "did you mean shutter" in station.refusal("4 setcamera cam_set feature_shuter 1")
    assert re.fullmatch(r"offsetTest: \d+ \d+", station.send("3 offsetTest"))


def test_refusals_name_their_cause_and_leave_no_slot(station):
    (station.out / "taken.raw").write_text("precious")
    (station.out / "bad.pix").write_text("1 2\n3 x\n")
    for words, cause in {
        "taken.raw 1 0 0 0": "already exists",
        "no/such.raw 1 0 0 0": "does not exist",
        "a.raw 0 0 0 0": "frames",
        "a.raw 2000000000 0 0 0": "MB free",
        "a.ras 70000 0 0 -2 line.pix": "65535 lines",
        f"a.ras 1 0 0 -2 {station.out}/bad.pix": "bad.pix:2",
        "a.ras 1 0 0 -2": "missing pixel file",
    }.items():
        assert cause in station.refusal(f"2 add {station.out}/{words}")
    assert "slot " not in station.send("2 status")


def test_the_slot_limit(station):
    for at in range(256):
        station.send(f"1 add {station.out}/{at}.raw 1 0 {time.time() + 999} 0")
    assert station.refusal(f"1 add {station.out} 1 0 0 0") == "all 256 slots are in use"
    assert len(station.send("1 status").splitlines()) == 256 + 6
    for at in range(256):
        station.send(f"1 cleanSlot {at}")


def test_the_live_stream_opens_and_closes(station):
    reader = LiveReader(station.name, "camera2")
    station.send("2 openSHM")
    image, info = until(reader.read)
    assert (image == CLIPS[2][info["sequence"] % 12]).all()
    station.send("2 closeSHM")
    assert not [name for name in station.leftovers() if "camera2.live" in name]


def test_send_and_status_as_commands(station):
    def send(*words):
        said = cli("send", "--name", station.name, *words)
        return said.returncode, said.stdout + said.stderr

    assert send(1, "ping") == (0, "1: pong\n")
    assert send(1, "bogus") == (1, "999: bad command: bogus\n")
    assert send("Acquire1", "go") == (1, "refused: no array 1 is configured\n")
    assert send("--wait", 1, "add", station.out, 1, 0, 0, 0)[1].endswith("2: all done, go ahead\n")
    actors = json.loads(cli("status", "--name", station.name, "--json").stdout)["actors"]
    demon = next(actor for actor in actors if actor["name"] == "camera1")
    assert (demon["class"], demon["state"], demon["restarts"]) == ("CameraDemonActor", "running", 0)
    assert "camera1/raw" in cli("status", "--name", station.name).stdout


@pytest.fixture(scope="module")
def in_colour(tmp_path_factory):
    tables = [SIM.format(n) + f'format = "{name}"\npng = true\n' for name, n in COLOUR.items()]
    rig = Rig(tmp_path_factory.mktemp("colour"), "".join(tables)).start()
    yield rig
    assert rig.stop() == 0


@pytest.mark.parametrize(("pixel_format", "camera"), COLOUR.items())
@pytest.mark.long
def test_colour_formats_show_blue_sea_and_yellow_sand(in_colour, tmp_path, pixel_format, camera):
    finish(*[in_colour.collect(f"{tmp_path}/{name} 3 0 0 0", camera) for name in (".", "a.raw")])
    assert cli("postproc", "-p", "-Pt", "-c9", "a.raw", cwd=tmp_path).returncode == 0
    images = [picture(path) for path in tmp_path.glob("*.timex.png")]
    assert len(images) == 2
    for image in images:
        sea, sand = image[9:14].mean(axis=(0, 1)), image[54:56].mean(axis=(0, 1))
        assert sea[2] > sea[1] > sea[0]
        assert sand[0] > sand[1] > sand[2] > 50 * (256 if pixel_format == "rgb16" else 1)


def test_repeating_collections_need_no_cron(rig, tmp_path):
    np.savetxt(tmp_path / "line.pix", PIXELS)
    repeat = (
        '[[camera.collect]]\nkind = "{}"\nframes = 4\nevery_minutes = 0.025\ndirectory = "a/b"\n'
    )
    dark = "daylight = true\nmin_sun_degrees = 80\n"
    place = "latitude = 75\nlongitude = 0\n"
    stack = repeat.format("stack") + 'pixels = "line.pix"\n'
    station = rig(SIM.format(1) + place + stack + repeat.format("raw") + dark)
    until(lambda: len(list(station.data.glob("a/b/*.c1.stack.ras"))) >= 3)
    for path in sorted(station.data.glob("a/b/*.ras"))[1:]:  # the first may beat the camera's start
        assert (ras_times(*read_ras(path))[0] + 0.1) % 1.5 == pytest.approx(0.1, abs=0.01)
    assert not list(station.data.rglob("*.raw"))
