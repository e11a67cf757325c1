"""A URL's password stays out of what is said about a configuration."""

import pytest

from support import cli

URL = "rtsp://me:hush@127.0.0.1:1/hush"


@pytest.mark.parametrize(
    "keys",
    [
        f'driver = "replay"\nsource = "{URL}"',
        f'driver = "array"\nsource = "{URL}"',
        'parameters = ["cam"]',
    ],
)
def test_errors_and_traces_show_only_the_host_and_port(tmp_path, keys):
    lines = ["cameramodule: rtsp", f"cameraSource: {URL}", f"cameraSource {URL}", "verbose: -1"]
    (tmp_path / "cam").write_text("\n".join(lines))
    (tmp_path / "c.toml").write_text(f"[[camera]]\nnumber = 1\n{keys}\n")
    done = cli("check", tmp_path / "c.toml")
    said = done.stdout + done.stderr
    assert "127.0.0.1:1" in said
    assert "hush" not in said
