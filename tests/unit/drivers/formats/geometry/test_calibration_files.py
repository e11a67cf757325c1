"""The forms are written by their own libraries: SciPy, OpenCV and PyYAML."""

import faulthandler
import gc
import itertools
import json
import os

import cv2
import numpy as np
import pytest
import yaml
from scipy.io import loadmat, savemat

from pixelyard import open_calibration
from pixelyard.drivers.formats.geometry import mat_entries, mat_loader
from pixelyard.drivers.formats.geometry.calibration_files import (
    encoded_calibration,
    read_local_system,
)
from pixelyard.drivers.formats.geometry.site_file import load_site
from pixelyard.imaging.geometry.calibration import LocalSystem, Pose
from pixelyard.imaging.geometry.lens import Lens
from pixelyard.protocol.errors import ConfigError, FormatError
from support import shared

IO = {"NU": 2000, "NV": 1500, "c0U": 1010.0, "c0V": 740.0, "fx": 1900.0, "fy": 1905.0}
IO |= {"d1": -0.22, "d2": 0.18, "d3": -1e-07, "t1": 0.0004, "t2": -0.003}
EO = {"x": 410_000.5, "y": 4_655_000.25, "z": 30.0, "a": 0.5, "t": 1.2, "r": 0.03}
LENS, POSE = Lens(*IO.values()), Pose(*EO.values())
MATRIX = np.array([[1900.0, 0, 1009], [0, 1905, 739], [0, 0, 1]])
TERMS = [-0.22, 0.18, 0.0004, -0.003, -1e-07]
OPENCV = {"camera_matrix": MATRIX.tolist(), "dist_coeffs": [TERMS]}


@pytest.fixture
def write(tmp_path):
    def write(name, content, **options):
        path = tmp_path / name
        if isinstance(content, str):
            path.write_text(content)
        elif name.endswith(".mat"):
            savemat(path, content, **options)
        elif name.endswith(".json"):
            path.write_text(json.dumps(content, indent="\t"))
        else:
            path.write_text(yaml.safe_dump(content, sort_keys=False))
        return path

    return write


def dlt_of(pose):
    inner = np.array([[1900, 12, 1010], [0, 1850, 740], [0, 0, 1]])
    rows = inner @ pose.axes @ np.c_[np.eye(3), -pose.position]
    rows /= rows[2, 3]
    return [*rows[0].tolist(), *rows[2, :3].tolist(), *rows[1].tolist()]


def by_formula(m, xyz):
    points = np.c_[xyz, np.ones(len(xyz))]
    return np.c_[points @ m[:4], points @ m[7:]] / (points @ [*m[4:7], 1])[:, None]


@pytest.mark.parametrize("is_compressed", [False, True])
def test_whole_calibrations(write, is_compressed):
    lens, pose = [*IO.values()], [*EO.values()]
    lcp = IO | {"r": np.arange(200.0), "x": np.ones(3), "note": "text"}
    for path in (
        write("c.mat", {"intrinsics": lens, "extrinsics": pose}, do_compression=is_compressed),
        write("lcp.mat", {"lcp": lcp, "beta": pose}, do_compression=is_compressed),
        write("both.json", {"intrinsics": IO, "extrinsics": EO}),
        write("lists.json", {"intrinsics": [lens], "extrinsics": pose}),
        write("flat.yml", IO | EO),
    ):
        found = open_calibration(path)
        assert (found.lens, found.pose) == (LENS, POSE)


def test_parts_in_any_order_and_a_local_system(write):
    labelled = {name: {"value": value, "units": "degrees"} for name, value in EO.items()}
    grid = {"X": np.zeros((300, 300)), "localOrigin": [410_010, 4_655_000], "localAngle": 90}
    for local in (
        write("grid.mat", grid, do_compression=True),
        write("local.yml", "x0: {value: 410010.}\ny0: 4.655e6\nz0: 0.\nangd: 90"),
        write("local.json", {"x": 410_010, "y": 4_655_000, "angd": 90}),
    ):
        for files in itertools.permutations([write("i.json", IO), write("e.yml", labelled), local]):
            pose = open_calibration(*files).pose
            assert pose == pytest.approx((0.25, 9.5, 30, 0.5 + np.pi / 2, 1.2, 0.03))


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
def test_opencvs_own_files(write, tmp_path, suffix):
    storage = cv2.FileStorage(str(tmp_path / f"cv.{suffix}"), cv2.FILE_STORAGE_WRITE)
    storage.write("image_width", 2000)
    storage.write("image_height", 1500)
    storage.write("camera_matrix", MATRIX)
    storage.write("distortion_coefficients", np.array([[*TERMS, 0, 0, 0]]))
    storage.release()
    assert open_calibration(tmp_path / f"cv.{suffix}", write("e.json", EO)).lens == LENS


def test_opencv_with_no_frame_size(write):
    files = write("cv.yml", "%YAML:1.0\n---\n" + yaml.dump(OPENCV)), write("e.json", EO)
    assert open_calibration(*files, frame_size=(2000, 1500)).lens == LENS
    with pytest.raises(FormatError, match=r"frame_size = \[2000, 1500\]"):
        open_calibration(*files).check_frame(2000, 1500, "a.jpg")
    with pytest.raises(FormatError, match="another frame size"):
        open_calibration(*files, frame_size=(1000, 750))


def test_a_dlt_keeps_to_its_formula_wherever_the_origin_is(write):
    random = np.random.default_rng(2)
    for _ in range(30):
        pose = Pose(*random.uniform([-500, -500, 5, -3, 0, -0.2], [500, 500, 90, 3, 1.4, 0.2]))
        m = dlt_of(pose)
        path = write("d.yml", {"c1": {"m": dlt_of(POSE)}, "c2": {"m": m}})
        xyz = pose.position + random.uniform([-9, -9, 30], [9, 9, 40], (9, 3)) @ pose.axes
        uv, is_visible = open_calibration(path, camera=2).to_pixels(xyz)
        assert is_visible.all() and np.abs(uv - by_formula(m, xyz)).max() < 1e-6
    with pytest.raises(FormatError, match="has the cameras c1, c2"):
        open_calibration(path)


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("c.yml", IO | EO | {"t": 68.7}, r"c.yml:16: t: .*degrees"),
        ("c.json", IO | EO | {"a": 58.6}, r"c.json:16: a: .*degrees"),
        ("c.mat", {"extrinsics": [0, 0, 9, 1, 75, 0]}, "degrees"),
        ("c.mat", {"extrinsics": np.zeros((2, 6))}, "12 numbers, and needs 6"),
        ("c.yml", IO | {"NU": 1000, "NV": 750}, r"c.yml:3: c0U: .*another frame size"),
        ("c.yml", IO | {"fx": 12.5}, "c.yml:5: fx: .* in pixels"),
        ("c.yml", IO | {"d1": "0,2"}, "c.yml:7: d1: '0,2' is not a number"),
        ("c.yml", IO | {"d1": "nan"}, "c.yml:7: d1"),
        ("c.yml", IO, "no pose"),
        ("c.yml", EO, "no lens"),
        ("c.yml", "a: 1\na: 2", "c.yml:2: a: given twice"),
        ("c.json", '{"x": 1,\n"y": 2,5}', "c.json:2: not JSON"),
        ("c.json", OPENCV | {"dist_coeffs": [*TERMS, 0.1, 0, 0]}, "only k1"),
        ("c.json", OPENCV | {"fisheye_model": 1}, "fisheye"),
        ("c.json", OPENCV | {"camera_matrix": MATRIX.T.tolist()}, "must have the rows"),
        ("c.json", {"m": [0] * 11}, "no camera"),
        ("c.yml", "", "no lens, pose or local"),
        pytest.param("c.yml", LAUGHS, "limit of 200000", id="aliases"),
        ("c.yml", "a: &a [*a]", "limit of 16"),
        pytest.param("c.json", "[" * 100_000, "limit of 16", id="nesting"),
        ("c.xml", "<a>" * 20, "limit of 16"),
        ("c.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a/>', "DOCTYPE"),
        ("c.mat", "MATLAB 7.3 MAT-file", "7.3 cannot be read"),
    ],
)
def test_refusals(write, name, content, message):
    with pytest.raises(FormatError, match=message):
        open_calibration(write(name, content))


def test_files_that_disagree(write):
    with pytest.raises(FormatError, match="each have a pose"):
        open_calibration(write("a.yml", IO | EO), write("b.yml", EO | {"z": 3}))


def test_a_compressed_variable_has_a_limit(write):
    with pytest.raises(FormatError, match="past the limit"):
        open_calibration(write("c.mat", {"beta": np.zeros(3 << 20)}, do_compression=True))


RUN_REAL_LOADER = mat_entries._run_loader


def forked_answers(paths, wanted):
    """The loader's answers from a copy of this process, which starts far sooner than a new one."""
    answers = []
    while len(answers) < len(paths):
        reading, writing = os.pipe()
        pid = os.fork()
        if not pid:
            try:
                faulthandler.disable()
                for path in paths[len(answers) :]:
                    with open(path, "rb") as file:
                        os.write(writing, mat_loader.answer(file, wanted).encode() + b"\n")
            finally:
                os._exit(0)
        os.close(writing)
        with open(reading) as pipe:
            answers += map(json.loads, pipe)
        os.waitpid(pid, 0)
        if len(answers) < len(paths):
            answers.append("it crashed")
    return answers


def run_forked_loader(file, wanted):
    return forked_answers([f"/proc/self/fd/{file.fileno()}"], wanted)[0]


@pytest.fixture(autouse=True)
def forked_loader(monkeypatch):
    monkeypatch.setattr(mat_entries, "_run_loader", run_forked_loader)


def test_a_mat_is_read_by_a_process_of_its_own_and_again_once_it_changes(write, monkeypatch):
    monkeypatch.setattr(mat_entries, "_run_loader", RUN_REAL_LOADER)
    for z in (41.5, 42.5):
        path = write("c.mat", {"lcp": IO, "beta": [*(EO | {"z": z}).values()]})
        assert open_calibration(path).pose.z == z


def nested(depth):
    return {"inner": nested(depth - 1)} if depth else 1.0


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ({"lcp": nested(17)}, "lcp: nests deeper than the limit of 16"),
        ({"lcp": {f"f{n}": 1.0 for n in range(10_000)}}, "limit of 10000 variables"),
        ({f"v{n}": 1.0 for n in range(10_001)}, "limit of 10000 variables"),
    ],
)
def test_a_mat_has_limits(write, content, problem):
    with pytest.raises(FormatError, match=problem):
        open_calibration(write("c.mat", content))


def test_a_mat_that_is_cut_short_in_a_variable_that_is_not_needed_is_refused(write):
    path = write("c.mat", {"lcp": IO, "beta": [*EO.values()], "grid": np.zeros(99)})
    assert open_calibration(path).lens.fx == IO["fx"]
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(FormatError, match=r"c\.mat: the \.mat file is damaged or cut short"):
        open_calibration(path)


@pytest.mark.parametrize(
    ("good", "bad", "problem"),
    [
        ((9, 8), (0x7009, 8), "damaged"),  # a type of number that does not exist
        ((5, 8, 1, 1), (5, 8, 30_000, 30_000), "past the limit"),  # a structure of 7 GB
    ],
)
def test_damage_that_scipy_does_not_check_costs_only_its_own_process(
    write, monkeypatch, good, bad, problem
):
    monkeypatch.setattr(mat_entries, "_run_loader", RUN_REAL_LOADER)
    path = write("c.mat", {"lcp": {"fx": 1.0}})
    good, bad = (np.array(words, "<u4").tobytes() for words in (good, bad))
    path.write_bytes(path.read_bytes().replace(good, bad, 1))
    with pytest.raises(FormatError, match=problem):
        open_calibration(path)


@pytest.mark.parametrize("is_compressed", [False, True])
def test_a_damaged_mat_never_crashes(write, monkeypatch, is_compressed):
    good = write("c.mat", {"lcp": IO, "beta": [*EO.values()]}, do_compression=is_compressed)
    whole, random, refused = good.read_bytes(), np.random.default_rng(3), 0
    paths = [good.with_stem(str(number)) for number in range(300)]
    for path in paths:
        data = bytearray(whole)
        data[random.integers(128, len(data))] = random.integers(256)
        path.write_bytes(data)
    for path, answer in zip(paths, forked_answers(paths, ["lcp", "beta"]), strict=True):
        monkeypatch.setattr(mat_entries, "_run_loader", lambda *_, answer=answer: answer)
        try:
            open_calibration(path)
        except FormatError:
            refused += 1
    assert refused > 50


def test_what_is_saved_is_what_their_tools_read(write, tmp_path):
    calibration = open_calibration(write("c.yml", IO | EO))
    for name in ("s.mat", "s.json", "s.yml"):
        (tmp_path / name).write_bytes(encoded_calibration(calibration, tmp_path / name))
    saved = loadmat(tmp_path / "s.mat")
    assert saved["intrinsics"].tolist() == [[*IO.values()]]
    assert saved["extrinsics"].tolist() == [[*EO.values()]]
    assert json.loads((tmp_path / "s.json").read_text()) == {"intrinsics": IO, "extrinsics": EO}
    assert yaml.safe_load((tmp_path / "s.yml").read_text()) == IO | EO


def test_a_site_puts_each_form_in_local_coordinates(write):
    local_pose = Pose(0.5, 0.25, 30, 0.5, 1.2, 0.03)
    write("d.yml", {name: {"m": dlt_of(local_pose), "D_UO": 1000, "D_V0": 750} for name in "AB"})
    write("cv.json", OPENCV)
    write("e.json", EO)
    text = """local = {origin = [410000, 4655000]}
        grid.g = {x = [0, 9], y = [0, 9], step = 1}
        [[camera]]
        number = 1
        calibration = "d.yml"
        entry = "B"
        [[camera]]
        number = 2
        calibration = ["cv.json", "e.json"]
    """
    sized = text + "frame_size = [2000, 1500]\n"
    for camera in load_site(write("site.toml", sized)).cameras.values():
        assert camera.pose == pytest.approx(local_pose) and camera.lens.width == 2000
    gc.collect()  # some unions of types make msgspec crash here
    for wrong, message in (
        (text, "site.toml:9: .*add frame_size"),
        (sized + 'coordinates = "local"', "site.toml:9: .*4673 km"),
        ('water_level = "no.csv"\n' + sized, "site.toml:1: water_level: .*no.csv"),
    ):
        with pytest.raises(ConfigError, match=message):
            load_site(write("site.toml", wrong))


def test_real_stations_files():
    folder = shared("geometry")
    for row in np.loadtxt(folder / "argus02b/cameras.csv", delimiter=",", skiprows=1):
        path = folder / f"argus02b/calibration/C{row[0]:.0f}_FixedMultiCamDemo.mat"
        assert open_calibration(path).pose == pytest.approx(row[12:18], abs=1e-4)
    grid = folder / "argus02b/GRID_demo_NCSP_2mResolution.mat"
    assert read_local_system(grid) == LocalSystem(901951.6805, 274093.1562, 20.0253)
    local = folder / "caco01/calibration/CACO01_local_coordinate_system.yml"
    assert read_local_system(local) == LocalSystem(410935, 4655890, 55)
    assert open_calibration(*folder.glob("caco01/calibration/*_C1_*")).pose.tilt == 1.304
    assert open_calibration(*folder.glob("other_forms/*CACO02*")).pose.tilt == 1.184
    assert open_calibration(*folder.glob("other_forms/*lcp.mat")).lens.fx == pytest.approx(2351.123)
    path = folder / "other_forms/cameraData.yml"
    for number in range(1, 7):
        m = [float(word) for word in yaml.safe_load(path.read_text())[f"c{number}"]["m"]]
        camera = open_calibration(path, grid, camera=number)
        uv = np.array([[10, 2000], [1200, 1000], [2400, 900]])
        assert np.abs(by_formula(m, camera.to_world(uv, 0)) - uv).max() < 1e-6
