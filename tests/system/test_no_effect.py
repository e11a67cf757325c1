"""What is accepted and does nothing, or not what it seems to, gets a warning."""

import pytest

from support import Rig, cli, until

RTSP = '[[camera]]\nnumber = 1\ndriver = "rtsp"\nsource = "rtsp://127.0.0.1:9/x"\n'
SIM = '[[camera]]\nnumber = 1\ndriver = "sim"\n'
RAW = '[[camera.collect]]\nkind = "raw"\nframes = 2\nevery_minutes = 600\n'


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (RTSP + 'startup = ["autoShutter 80 120 193"]', "autoShutter has no effect"),
        (RTSP + 'startup = ["intLimit 0.01"]', "intLimit has no effect"),
        (RTSP + 'startup = ["setcamera cam_set feature_gain 3"]', "has no gain"),
        (RTSP + "flip_x = true", "flip_x has no effect with driver rtsp"),
        (RTSP + 'startup = ["autoShutter 0 0 193"]', "no warnings"),
        (SIM + 'startup = ["autoShutter 80 120 193"]', "no warnings"),
        (SIM + RAW + "min_sun_degrees = 5", "min_sun_degrees has no effect without daylight"),
        (SIM + RAW + 'format = "nc"', "format has no effect on raw"),
        ('[[array]]\nnumber = 1\ndriver = "sim"\nsource = "a.fits"', "source has no effect"),
        (SIM + 'data_dir = "d"', "s.toml:4: camera.data_dir: unknown key here; move it to the top"),
    ],
)
def test_check_says_so(tmp_path, text, said):
    (tmp_path / "s.toml").write_text(text)
    done = cli("check", "s.toml", cwd=tmp_path)
    assert said in done.stdout + done.stderr


def test_send_says_so_and_leaves_the_reply_as_it_was(tmp_path):
    toml = '[[array]]\nnumber = 1\ndriver = "sim"\ndetector = {width = 32, height = 32}\n'
    rig = Rig(tmp_path, toml + '[[camera]]\nnumber = 1\ndriver = "array"\nsource = "array1"\n')
    rig.start()
    try:
        rig.until_restarted("camera1", 0)
        until(lambda: list(rig.replies("1 feature"))[-1][0] != 999)
        said = cli("send", "--name", rig.name, 1, "autoShutter", 80, 120, 193)
        assert (said.returncode, said.stdout) == (0, "1: autoShutter\n")
        assert "warning: autoShutter has no effect" in said.stderr
        said = cli("send", "--name", rig.name, "Acquire1", "configure", "-title", "Run #5")
        assert said.returncode == 0 and "{Run #5}" in said.stderr
    finally:
        assert rig.stop() == 0
