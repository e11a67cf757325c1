"""Alerts through the real apprise, to a server on loopback."""

import json
import signal

import pytest

from support import cli, missing, until
from support.audit import NUMBERED
from support.watcher import Watcher


@pytest.fixture
def watcher():
    try:
        import apprise  # noqa: F401
    except ImportError:
        missing("apprise")
    made = Watcher()
    yield made
    made.stop()


def table(watcher):
    return (
        f'[alerts]\nurls = ["json://me:hush@127.0.0.1:{watcher.port}/hush"]\nafter_s = 3\n'
        f'heartbeat_url = "http://127.0.0.1:{watcher.port}/hush"\nsummary_at = "07:00"\n'
    )


def test_a_fault_and_its_end_are_told_once_through_an_outage_and_a_restart(rig, tmp_path, watcher):
    (tmp_path / "unplugged").touch()
    toml = NUMBERED.format(1) + 'source = "unplugged"\n'
    station = rig(toml, "min_free_mb = 0\n" + table(watcher))
    state = station.data / ".pixelyard" / station.name / "alerts"
    until(lambda: "1 messages are held for json://..." in station.send("SM report"))
    until(lambda: state.exists() and "is not working" in state.read_text())
    station.stop(signal.SIGKILL)
    a_day_earlier = json.loads(state.read_text())
    a_day_earlier["summarised_s"] -= 86400
    state.write_text(json.dumps(a_day_earlier))
    watcher.start()
    station.start()
    until(lambda: len(watcher.messages) == 2 and watcher.heartbeats)
    (tmp_path / "unplugged").unlink()
    until(lambda: len(watcher.messages) == 3, 60)
    assert [message["type"] for message in watcher.messages] == ["failure", "info", "success"]
    assert "camera1 is not working" in watcher.messages[0]["title"]
    assert "camera1: no jobs" in watcher.messages[1]["message"]
    assert "hush" not in station.log.read_text() + state.read_text() + station.send("SM report")


@pytest.mark.long
def test_the_test_command_and_check(tmp_path, watcher):
    config = tmp_path / "c.toml"
    config.write_text(table(watcher) + NUMBERED.format(1))
    down = cli("alerts", "--test", config)
    watcher.start()
    up = cli("alerts", "--test", config)
    assert (down.returncode, up.returncode, len(watcher.messages), watcher.heartbeats) == (
        1,
        0,
        1,
        1,
    )
    config.write_text(config.read_text().replace("json://", "jason://"))
    refused = cli("check", config)
    assert "c.toml:2: " in refused.stderr and "hush" not in refused.stderr + down.stdout
