"""Health, metrics and repeated faults, as an operator sees them."""

import json
import os
import signal
import subprocess
import urllib.request
from contextlib import suppress
from pathlib import Path

import posix_ipc
import pytest
import sysv_ipc
from prometheus_client.parser import text_string_to_metric_families

from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.drivers.ipc.namespace import LEGACY_KEYS, remove_legacy_segments, sweep
from pixelyard.protocol.errors import NoAnswerError
from support import PIXELYARD, ROOT, cli, free_port, need, until

CAMERA = '[[camera]]\nnumber = {}\ndriver = "sim"\nwidth = 64\nheight = 48\nfps = 20\n'
ABSENT = '[[camera]]\nnumber = 2\ndriver = "v4l2"\nsource = "unplugged"\n'
ARRAY = '[[array]]\nnumber = 1\ndriver = "sim"\n'
ROOMY = "min_free_mb = 0\n"


def health(rig):
    said = cli("health", "--name", rig.name)
    return said.returncode, said.stdout.splitlines()


def page(port):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    return opener.open(f"http://127.0.0.1:{port}/metrics", timeout=30).read().decode()


def metric(port, name, **labels):
    families = text_string_to_metric_families(page(port))
    samples = [sample for family in families for sample in family.samples]
    named = [sample for sample in samples if sample.name == f"pixelyard_{name}"]
    (found,) = (sample for sample in named if labels.items() <= sample.labels.items())
    return found.value


def test_well_then_killed_then_nothing(rig):
    station = rig(CAMERA.format(1), ROOMY)
    until(lambda: health(station) == (0, []))
    status = cli("status", "--name", station.name).stdout.splitlines()
    assert status[0] == f"{station.name}: OK"
    assert status[2].split()[:2] == ["camera1", "working"]
    station.stop(signal.SIGKILL)
    assert health(station) == (2, [f"failure: {station.name}: it died, and has not been restarted"])
    station.start().stop()
    said = cli("health", "--name", station.name, "--json")
    assert (said.returncode, json.loads(said.stdout)["problems"][0]["kind"]) == (2, "silent")


def test_an_absent_camera_is_one_line_and_one_event(rig):
    station = rig(CAMERA.format(1) + ABSENT, ROOMY)

    def has_failed_often():
        report = station.report()
        assert not report["totals"]["camera2"]["working"]
        return max(actor["failures"] for actor in report["actors"]) >= 5

    until(has_failed_often)
    code, (line,) = health(station)
    assert (code, line.split(": ")[:2]) == (2, ["failure", "camera2"])
    assert "unplugged" in line
    status = cli("status", "--name", station.name)
    assert (status.returncode, station.send("SM status")) == (0, "OK")
    assert status.stdout.startswith(f"{station.name}: NOT WORKING (camera2: ")
    station.stop()
    downs = [line.get("count", 1) for line in station.logged() if line["event"] == "down"]
    assert downs[0] == 1
    assert len(downs) < 4 < downs[-1]


def test_a_crash_loop_has_one_traceback_and_ends_by_itself(rig):
    station = rig(CAMERA.format(1), ROOMY)
    for restarts in (1, 2, 3):
        station.inject("macros")
        station.until_restarted("macros", restarts)
    assert station.report()["health"]["state"] == "warning"
    until(lambda: station.report()["health"]["state"] == "well", 150)
    assert sum(line["event"] == "crashed" for line in station.logged()) == 1


def test_metrics_start_at_zero_and_outlive_a_process(rig):
    port = free_port()
    nodes = (
        f'[[node]]\nname = "near"\naddress = "127.0.0.1:{free_port()}"\n[[node]]\nname = "far"\n'
    )
    toml = f'[web]\nport = {port}\n{nodes}{CAMERA.format(1)}{CAMERA.format(2)}node = "far"\n'
    station = rig(toml, ROOMY, command=[PIXELYARD, "run", "config.toml", "--node", "near"])
    far = {"instrument": "camera2", "node": "far"}
    for name in ("frames_total", "instrument_working", "last_frame_timestamp_seconds"):
        assert metric(port, name, **far) == 0
    assert metric(port, "jobs_total", result="missed", **far) == 0
    assert metric(port, "health_level") == 2
    subjects = [problem["subject"] for problem in station.report()["health"]["problems"]]
    assert subjects == ["camera2", "node/far"]
    until(lambda: metric(port, "frames_total", instrument="camera1") > 40)
    station.inject("camera1/capture", "segfault")
    until(lambda: station.actors()["camera1/process"]["restarts"])
    assert metric(port, "frames_total", instrument="camera1") > 40
    assert metric(port, "last_frame_timestamp_seconds", instrument="camera1") > 0
    command = [need("promtool"), "check", "metrics"]
    said = subprocess.run(command, input=page(port), capture_output=True, text=True)
    assert said.returncode == 0, said.stderr


@pytest.mark.long
def test_the_alert_rules():
    command = [need("promtool"), "test", "rules", ROOT / "etc/prometheus/alerts_test.yml"]
    said = subprocess.run(command, capture_output=True, text=True)
    assert said.returncode == 0, said.stdout + said.stderr


def test_recover_answers_while_an_array_cannot(rig):
    lab = rig(ARRAY, ROOMY + "write_timeout_s = 1")
    lab.script("Acquire1 configure -integrate 60000; Acquire1 go; Acquire1 abort")
    lab.until_error()
    assert health(lab)[0] == 2
    lab.inject("array1", "block 5")
    assert "array1 is still busy after 1 s; RECOVER may be given again" in lab.refusal("SM RECOVER")
    lab.send("Acquire1 status")  # answered once the block is over
    assert lab.send("SM status").startswith("ERROR")
    until(lambda: cli("send", "--name", lab.name, "SM", "RECOVER").returncode == 0)
    assert lab.send("SM status") == "OK"


def test_ipc_objects_that_are_removed_come_back(rig):
    number = 231
    station = rig(CAMERA.format(number) + "legacy_ipc = true\n", ROOMY)
    station.send(f"{number} openSHM")
    reader = LiveReader(station.name, f"camera{number}")
    until(reader.read)
    wanted = {name for name in station.leftovers() if ".frames" not in name}
    sweep(station.name)
    Path(f"/dev/shm/pixelyard.{station.name}").unlink()
    posix_ipc.unlink_message_queue(f"/pixelyard.{station.name}.commands")
    sysv_ipc.MessageQueue(number).remove()
    remove_legacy_segments(number)

    def all_are_back():
        with suppress(NoAnswerError, sysv_ipc.ExistentialError):
            sysv_ipc.MessageQueue(number)
            for key in LEGACY_KEYS:
                sysv_ipc.SharedMemory(key + number).detach()
            return station.send(f"{number} ping") and set(station.leftovers()) == wanted

    until(all_are_back)
    until(reader.read)
    assert "already running" in cli("run", station.config).stderr
    assert (station.stop(), station.leftovers()) == (0, [])


def test_check_and_run_refuse_the_same(tmp_path):
    config = tmp_path / "c.toml"
    (tmp_path / "junk").write_text("junk")
    for text, problem in [
        (CAMERA.format(1) + "features = {shutter = nan}", "c.toml:8: camera.features.shutter"),
        ('data_dir = "junk"\n' + CAMERA.format(1), "c.toml:2: data_dir"),
        ('[[camera]]\nnumber = 1\ndriver = "replay"\nsource = "junk"', "not a raw file"),
    ]:
        config.write_text(f'name = "refused{os.getpid()}"\n{text}')
        for command in ("check", "run"):
            said = cli(command, config)
            assert (said.returncode, problem in said.stderr) == (1, True), said.stderr
