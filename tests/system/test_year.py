import pytest

from support.year import run_year


@pytest.mark.long
def test_a_season_with_nobody_there(tmp_path):
    """The audit has checked each turn and file. A busy machine may earn alerts of its own."""
    tally = run_year(tmp_path, "season")
    assert sum(tally["turns"].values()) >= 96
    assert {"complete", "missed: camera failed", "missed: pixelyard was not running"} <= set(
        tally["turns"]
    )
    assert tally["files"]["archived"] >= tally["files"]["deleted"] > 0
    alerts = tally["alerts"]
    assert alerts["long_outage"]["upload"][:2] == ["warning", "success"]
    assert alerts["long_outage"]["retention"][:2] == ["warning", "success"]
    assert alerts["dead_camera"]["camera2"].count("failure") == 1
    assert alerts["dead_camera"]["camera2"][-1] == "success"
