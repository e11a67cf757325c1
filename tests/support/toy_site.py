"""A small site with a distorted lens, and the reference projection of OpenCV for it."""

import json
import math

import cv2
import numpy as np

WIDTH, HEIGHT = 320, 240
LENS = {"NU": WIDTH, "NV": HEIGHT, "c0U": 163.0, "c0V": 118.0, "fx": 260.0, "fy": 262.0}
LENS |= {"d1": -0.25, "d2": 0.06, "d3": 0.0, "t1": 0.002, "t2": -0.001}
ORIGIN, ANGLE_DEG = (410935.0, 4655890.0), 55.0
HEIGHT_M, TILT = 60.0, 0.85
AZIMUTHS = {1: 1.4, 2: 2.0, 3: 4.7}  # camera 3 looks inland

_MATRIX = np.array([[LENS["fx"], 0, LENS["c0U"]], [0, LENS["fy"], LENS["c0V"]], [0, 0, 1]])
_DISTORTION = np.array([LENS[name] for name in ("d1", "d2", "t1", "t2", "d3")])


def write_site(directory, water_level="0.5"):
    text = f"epsg = 26919\nwater_level = {water_level}\n"
    text += f"[local]\norigin = {list(ORIGIN)}\nangle_deg = {ANGLE_DEG}\n"
    for camera, azimuth in AZIMUTHS.items():
        pose = {"x": 0, "y": 0, "z": HEIGHT_M, "a": azimuth, "t": TILT, "r": 0}
        (directory / f"c{camera}.json").write_text(json.dumps(LENS | pose))
        text += f'[[camera]]\nnumber = {camera}\ncalibration = "c{camera}.json"\n'
        text += 'coordinates = "local"\n'
    text += "[grid.bathy]\nx = [40, 160]\ny = [-60, 60]\nstep = 4\n"
    text += "[transect.runup]\nstart = [50, 0]\nend = [90, 0]\nstep = 10\nz = 2\n"
    (directory / "site.toml").write_text(text)
    return directory / "site.toml"


def _axes(camera):
    azimuth = AZIMUTHS[camera]
    forward = np.array([math.sin(azimuth), math.cos(azimuth), -1 / math.tan(TILT)]) * math.sin(TILT)
    right = np.array([math.cos(azimuth), -math.sin(azimuth), 0])
    return np.array([right, np.cross(forward, right), forward])


def project(camera, xyz):
    offsets = (xyz - (0, 0, HEIGHT_M)) @ _axes(camera).T
    return cv2.projectPoints(offsets, np.zeros(3), np.zeros(3), _MATRIX, _DISTORTION)[0][:, 0]


def ground(camera, z):
    """x and y of every pixel, each of the frame's shape."""
    uv = np.stack(np.meshgrid(np.arange(WIDTH), np.arange(HEIGHT)), -1).reshape(-1, 1, 2) + 1.0
    slopes = cv2.undistortPoints(uv, _MATRIX, _DISTORTION)[:, 0]
    rays = np.column_stack([slopes, np.ones(len(slopes))]) @ _axes(camera)
    return (rays[:, :2] * (z - HEIGHT_M) / rays[:, 2:]).T.reshape(2, HEIGHT, WIDTH)


def to_world(xyz):
    turned = (xyz[:, 0] + 1j * xyz[:, 1]) * np.exp(1j * math.radians(ANGLE_DEG))
    return np.column_stack([ORIGIN[0] + turned.real, ORIGIN[1] + turned.imag, xyz[:, 2]])


def write_stack(path, camera, times_s, pixels, placement=None, frame_at=None):
    """Through the sinks, as a station would. Returns its files."""
    from pixelyard.drivers.sinks.registry import make_sink
    from pixelyard.protocol.camera.description import Description
    from pixelyard.protocol.camera.messages import Collection
    from pixelyard.protocol.jobs.outputs import CollectionSpec
    from pixelyard.protocol.wire.messages import Stamp

    collection = Collection(
        "id", "stack", path.name, str(path), len(times_s), 0, float(times_s[0]), camera, "toy", "v",
        pixels, placement=placement,
    )  # fmt: skip
    spec = CollectionSpec(collection, Description("toy", WIDTH, HEIGHT, "mono8"))
    sink = make_sink(spec, path.with_name(f".{path.name}.part"))
    sink.create()
    for time_s in map(float, times_s):
        frame = frame_at(time_s) if frame_at else np.zeros((HEIGHT, WIDTH), np.uint8)
        sink.write([(Stamp(0, time_s), frame)])
    files = [path.with_name(name) for name in sink.names(0)]
    for index, file in enumerate(files):
        sink.export(index, file.name, file)
    sink.remove()
    return files
