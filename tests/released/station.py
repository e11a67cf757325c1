"""The station whose catalogue, upload queue, alerts, settings and site are recorded."""

import json

import netCDF4
import numpy as np
import scipy.io
import tifffile

import pixelyard
from released.aladdin import digest
from support import cli

PERIOD_S = 6
TURN_FRAMES = 20

CONFIG = f"""
site_file = "site.toml"
min_free_mb = 0

[planview]
cameras = [1]
grid = "beach"

[[upload]]
to = "archive:site"
rclone_config = "rclone.conf"
retry_s = 0.01

[hook]
command = ["/bin/sh", "../hook.sh"]
timeout_s = 600

[retention]
days = {{ sequence = 0 }}
every_s = 0.1

[[array]]
number = 1
driver = "sim"
paced = false
detector = {{ width = 64, height = 48 }}

[[array.telemetry]]
plugin = "plugin.py"
parameters = {{ kelvin = 30 }}
timeout_s = 10

[[camera]]
number = 1
driver = "sim"
fps = 5
width = 64
height = 48
png = true

[[camera.collect]]
kind = "stack"
instrument = "bathy"
frames = {TURN_FRAMES}
every_minutes = {PERIOD_S / 60}
directory = "bathy"

[[camera.collect]]
kind = "stack"
instrument = "runup"
frames = {TURN_FRAMES}
every_minutes = {PERIOD_S / 60}
directory = "runup"
format = "nc"

[[camera]]
number = 2
driver = "plugin.py"
source = "frames.txt"
fps = 0.05
trigger = true
"""
ALERTS = '[alerts]\nurls = ["{url}"]\nafter_s = {after_s}\n'

# These are relative to data_dir, and to the archive's directory.
VERIFIED = "verified.raw"
WAITING = "waiting.raw"
IN_CONFLICT = "conflict.raw"
DELETED = ["fits/image0001.fits", "fits/image0002.fits"]
OWED_A_HOOK = "hooked/image0001.fits"  # it has been verified, so only the hook keeps it
INTERRUPTED = "interrupted.raw"

ARCHIVE = "archive/site"
EXPORTS = ["bathy.mat", "bathy.nc"]


def alerts_url(port):
    return f"json://127.0.0.1:{port}/"


def history(config):
    """The jobs, as the command gives them while nothing runs."""
    said = cli("history", "--json", "--config", config)
    assert said.returncode == 0, said.stderr
    return json.loads(said.stdout)


def outcomes(jobs):
    """What a rebuild of the catalogue must find: the job of each file."""
    keys = ("instrument", "kind", "result", "cause", "frames_due", "frames_written")
    return {path: {key: job[key] for key in keys} for job in jobs for path in job["files"]}


def export(stack, path):
    said = cli("cbathy", stack, "-o", path)
    assert said.returncode == 0, said.stderr


def projections(directory):
    """Where the site's first calibration puts some points, and some pixels."""
    camera = pixelyard.open_calibration(directory / "c1.json")
    uv, visible = camera.to_pixels([[1000, 2000, 0], [1010, 1995, 0.5], [5000, 0, 0]])
    xyz = camera.to_world([[1, 1], [40, 30]], z=0.5)
    return {"uv": uv[:2].round(6).tolist(), "seen": visible.tolist(), "xyz": xyz.round(6).tolist()}


def plan_view(path):
    """A GeoTIFF's cells, description and place in the world, by an independent reader."""
    with tifffile.TiffFile(path) as file:
        page = file.pages[0]
        return {
            "cells": digest(page.asarray()),
            "description": json.loads(page.description),
            "place": json.loads(json.dumps(file.geotiff_metadata), parse_float=_micrometres),
        }


def exported(path):
    """A cBathy export's variables and attributes, by an independent reader."""
    if path.suffix == ".mat":
        variables = scipy.io.loadmat(path, simplify_cells=True)
        return _plain({name: value for name, value in variables.items() if name[0] != "_"})
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        variables = {
            name: vars(variable) | {"dimensions": variable.dimensions, "values": variable[...]}
            for name, variable in file.variables.items()
        }
        attributes = {key: value for key, value in vars(file).items() if key != "history"}
        return _plain({"variables": variables, "attributes": attributes})


def _micrometres(text):
    return round(float(text), 6)


def _plain(value):
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return {"type": value.dtype.str, "items": value.round(6).tolist()}
    return value
