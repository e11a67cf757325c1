import shutil
from types import SimpleNamespace

import pytest

from pixelyard.actors.checks.host import load_config_to_run
from pixelyard.protocol.errors import ConfigError

ARRAY = '[[array]]\nnumber = 1\ndriver = "sim"\n'
CAMERA = '[[camera]]\nnumber = 1\ndriver = "sim"\n'
STACK = CAMERA + '[[camera.collect]]\nkind = "stack"\nevery_minutes = 60\n'
NODE = '[[node]]\nname = "near"\n'


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=200e6))
    monkeypatch.setattr("importlib.util.find_spec", lambda module: None)
    (tmp_path / "good.pix").write_text("1 1\n")
    (tmp_path / "bad.pix").write_text("1 1\n2 x\n")

    def load(text):
        (tmp_path / "c.toml").write_text(text)
        return load_config_to_run(tmp_path / "c.toml")

    return load


@pytest.mark.parametrize(
    ("before", "line", "after", "problem"),
    [
        (ARRAY, "header = {FOO = nan}", "", "not a finite"),
        (ARRAY, f"header = {{FOO = {2**63}}}", "", "FITS integer"),
        (ARRAY, "header = {HISTORY = 3}", "", "must be a string"),
        (ARRAY, f"parameters = {{a = {2**64}}}", "", "64 bits"),
        (ARRAY, "pool_slots = 4096", "", "no room"),
        (CAMERA, "features = {shutter = -inf}", "", "not a finite"),
        (CAMERA, "models = {x = {window = [600, 0, 64, 48]}}", "", "leaves the sensor"),
        (ARRAY.replace("sim", "mkir"), 'sl240 = "good.pix"', 'clocker = "127.0.0.1:1"', "device"),
        (ARRAY.replace("sim", "mkir"), 'clocker = "127.0.0.1"', 'sl240 = "x"', "HOST:PORT"),
        (STACK, "frames = 65536", 'pixels = "good.pix"', "at most 65535"),
        (STACK, 'format = "h5"', 'pixels = "good.pix"\nframes = 1', "one of ras, nc"),
        (STACK, 'format = "nc"', 'pixels = "good.pix"\nframes = 1', "netCDF4"),
        (STACK, 'pixels = "bad.pix"', "frames = 1", "bad.pix:2"),
        (STACK, 'pixels = "none.pix"', "frames = 1", "does not exist"),
        ("", 'data_dir = "good.pix"', CAMERA, "Not a directory"),
        ("", 'state_dir = "good.pix/below"', CAMERA, "Not a directory"),
        ("", f'log_dir = "new/{"x" * 256}"', CAMERA, "longer than"),
        ("[control]\nport = 7700\n[web]\n", "port = 7700", CAMERA, "also listens"),
        ("[web]\nport = 7700\n" + NODE, 'address = "127.0.0.1:7700"', CAMERA, "also listens"),
        (NODE, 'address = "127.0.0.1:70000"', CAMERA, "1 to 65535"),
    ],
)
def test_what_could_not_run_is_refused_at_its_line(load, before, line, after, problem):
    number = before.count("\n") + 1
    with pytest.raises(ConfigError, match=rf"c\.toml:{number}: .*{problem}"):
        load(f"{before}{line}\n{after}")


def test_two_addresses_may_share_a_port(load):
    load(f'[control]\nport = 7700\n[web]\nport = 7700\nhost = "127.0.0.2"\n{CAMERA}')
