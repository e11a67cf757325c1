"""Upload, the hook and retention, with the real rclone."""

import gzip
import io
import json
import os
import random
import signal
import sys
import urllib.request
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from pixelyard.drivers.archive.rclone import Rclone
from pixelyard.protocol.archive.config import UploadConfig
from support import alive, cli, free_port, need, until
from support.archives import PASSWORD, Archive, visible
from support.kept import Station

CAMERA = '[[camera]]\nnumber = 1\ndriver = "sim"\nfps = 100\nwidth = 320\nheight = 240\n'


class Sender(Station):
    def __init__(self, directory, start_rclone=Rclone, tables=(), **keys):
        need("rclone")
        self.top = directory / "far"
        self.upload = UploadConfig(**{"to": str(self.top)} | keys)
        super().__init__(directory, (), start_rclone, upload=(self.upload,), **dict(tables))


@pytest.fixture
def sender(tmp_path):
    with closing(Sender(tmp_path)) as made:
        yield made


@pytest.fixture(params=["sftp", "webdav"])
def archive(request, tmp_path):
    with closing(Archive(tmp_path, request.param)) as made:
        yield made


def command_lines():
    lines = {}
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            lines[int(path.parent.name)] = path.read_text(errors="replace")
    return lines


def children(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(child) for path in lists for child in path.read_text().split()]


def gauges(station, actor="upload"):
    return station.actors().get(actor, {}).get("gauges", {})


def problems(station):
    return {each["kind"]: each["text"] for each in station.report()["health"]["problems"]}


@pytest.mark.long
def test_a_file_arrives_whole_however_its_sending_is_broken(rig, archive):
    port = free_port()
    station = rig(f'{CAMERA}[web]\nport = {port}\n[[upload]]\nto = "{archive.to}"\nretry_s = 0.05')

    def stalled_in_mid_file():
        assert archive.stalled.wait(60)
        assert visible(archive.site) == {}

    archive.stall(500_000)
    station.collect("a.raw 30 0 0 0").wait()
    stalled_in_mid_file()
    assert not any(archive.secret in line for line in command_lines().values())
    archive.cut(stall_after_bytes=500_000)

    stalled_in_mid_file()
    (rclone,) = children(station.actors()["upload"]["pid"])
    station.stop(signal.SIGKILL)
    until(lambda: not alive(rclone))
    archive.cut(stall_after_bytes=500_000)
    station.start()

    stalled_in_mid_file()
    archive.kill()
    archive.cut()
    assert "1 file waits (2.3 MB)" in until(lambda: problems(station).get("link"), 60)
    health = cli("health", "--name", station.name)
    assert health.returncode == 1
    assert "upload: 1 file waits" in cli("history", "--name", station.name).stdout
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as page:
        assert b'pixelyard_upload_waiting_files{node=""} 1.0' in page.read()

    archive.start()
    until(lambda: gauges(station).get("waiting_files") == 0 and not problems(station), 60)
    assert visible(archive.site) == {"a.raw": (station.data / "a.raw").read_bytes()}
    assert [path.name for path in archive.site.rglob("*") if path.is_file()] == ["a.raw"]
    said = station.log.read_text() + health.stdout
    assert archive.secret not in said and PASSWORD not in said


def test_the_far_ends_content_decides(tmp_path, archive):
    with closing(Sender(tmp_path, to=archive.to)) as sender:
        names = ["same", "other", "a [1]/b%20c ?#é.raw"]
        for name in names:
            sender.write(name, content=b"ours")
        (archive.site / "same").write_bytes(b"ours")
        (archive.site / "other").write_bytes(b"OURS")
        assert sender.send() == ["conflict"]
        assert visible(archive.site) == dict.fromkeys(names, b"ours") | {"other": b"OURS"}
        assert [job.upload for job in sender.jobs()] == ["verified", "waiting", "verified"]
        (archive.site / "other").unlink()
        sender.wait(31)
        assert sender.send() == []
        assert visible(archive.site) == dict.fromkeys(names, b"ours")


def test_what_is_damaged_on_the_way_or_beaten_to_its_name_is_not_counted(tmp_path):
    class Unlucky(Rclone):
        def send(self, path, name):
            super().send(path, name)
            if path.endswith("damaged"):
                (self.local_root / name).write_bytes(b"OURS")
            if path.endswith("beaten"):
                (self.local_root / "beaten").write_bytes(b"theirs")

    with closing(Sender(tmp_path, Unlucky)) as sender:
        for name in ("damaged", "beaten", "good"):
            sender.write(name, content=b"ours")
        assert sender.send() == []  # one failure may be the link's
        sender.wait(30)
        assert sender.send() == ["conflict", "file"]
        assert visible(sender.top) == {"beaten": b"theirs", "good": b"ours"}
        assert sender.uploaders[0].backlog.waiting_files == 2


def test_files_that_change_their_form_or_go(sender, tmp_path):
    stack = sender.write("s.ras", content=b"stack")
    Path(f"{stack}.gz").write_bytes(zipped := gzip.compress(b"stack"))
    stack.unlink()
    sender.write("gone").unlink()
    outside = sender.write(tmp_path / "outside.raw", content=b"out")
    sender.write("plain.fits", content=b"red")
    assert sender.send() == [] and len(sender.warnings) == 1
    sender.write("plain.fits", content=b"red and blue")
    assert sender.send() == ["conflict"]
    assert visible(sender.top) == {
        "s.ras.gz": zipped,
        f"_elsewhere{outside}": b"out",
        "plain.fits": b"red",
    }


def test_a_dataset_replaces_only_its_own_half(sender):
    def dataset(*images):
        hdus = [fits.PrimaryHDU(header=fits.Header({"DHSVERS": 1}))]
        for image in images:
            data = np.ones((2, 2)) if image else None
            hdus.append(fits.ImageHDU(data, fits.Header({"DHSIMAGE": image})))
        fits.HDUList(hdus).writeto(content := io.BytesIO())
        sender.write("dhs/S0001.fits", content=content.getvalue())
        return {"dhs/S0001.fits": content.getvalue()}

    half = dataset("red", "")
    assert sender.send() == [] and visible(sender.top) == half
    dataset("another red", "another blue")
    assert sender.send() == ["conflict"] and visible(sender.top) == half
    whole = dataset("red", "blue")
    assert sender.send() == [] and visible(sender.top) == whole


def test_many_bad_files_block_no_good_one_and_a_lost_catalogue_sends_nothing_twice(sender):
    names = [f"{number}.raw" for number in range(30)]
    bad = random.Random(1).sample(names, 12)
    for name in bad:
        (sender.top / name / "in the way").mkdir(parents=True)
    sender.write(*names, content=b"data")
    sender.send()
    sender.wait(30)
    assert sender.send() == ["file"]
    assert set(visible(sender.top)) == set(names) - set(bad)
    inodes = {name: (sender.top / name).stat().st_ino for name in visible(sender.top)}
    sender.path.unlink()
    sender.write(*inodes, content=b"data", is_found=True)
    assert sender.send() == [] and sender.jobs()[0].upload == "verified"
    assert inodes == {name: (sender.top / name).stat().st_ino for name in inodes}


def test_nothing_is_sent_out_of_hours_and_the_backlog_becomes_late(tmp_path):
    with closing(Sender(tmp_path, hours="22:00-23:00", late_s=3600)) as sender:
        sender.write("a.raw")
        assert sender.send() == []
        sender.wait(21 * 3600)
        assert sender.send() == ["backlog"] and not sender.top.exists()
        sender.wait(3600)
        assert sender.send() == [] and list(visible(sender.top)) == ["a.raw"]


HOOK = """
import json, os, subprocess, sys, time
child = subprocess.Popen(["sleep", "600"])
with open(sys.argv[1], "a") as log:
    print(json.dumps([child.pid, *sys.argv[2:]]), file=log)
while os.path.exists(sys.argv[1] + ".hold") or "slow" in sys.argv[2]:
    time.sleep(0.02)
"""


def hook_table(tmp_path):
    log = tmp_path / "hook.log"
    log.touch()
    table = f"[hook]\ncommand = {json.dumps([sys.executable, '-Sc', HOOK, str(log)])}\n"
    return table, lambda: [json.loads(line) for line in log.read_text().splitlines()]


def test_a_file_is_deleted_only_after_its_upload_and_a_hook_that_a_restart_cut(rig, tmp_path):
    need("rclone")
    hook, runs = hook_table(tmp_path)
    (tmp_path / "hook.log.hold").touch()
    keep = '[[upload]]\nto = "far"\n[retention]\ndays = {raw = 0}\nevery_s = 0.05\n'
    station = rig(f"{CAMERA}{hook}timeout_s = 600\n{keep}")
    path = station.data / "$(a);b.raw"
    station.collect(f"{path.name} 2 0 0 0").wait()
    until(lambda: runs() and visible(tmp_path / "far"))
    assert station.stop() == 0
    until(lambda: not alive(runs()[0][0]))
    content = path.read_bytes()
    assert cli("retention", station.config).stdout == ""

    (tmp_path / "hook.log.hold").unlink()
    station.start()
    until(lambda: gauges(station, "upload/retention").get("deleted_files"))
    assert [files for _, *files in runs()] == [[str(path)]] * 2
    assert not path.exists() and visible(tmp_path / "far") == {path.name: content}
    (job,) = json.loads(cli("history", "--json", "--name", station.name).stdout)
    assert (job["upload"], job["deleted"], job["deleted_for"]) == ("verified", [str(path)], "age")


def test_a_hook_is_killed_at_its_limit_and_a_dry_run_deletes_nothing(rig, tmp_path):
    hook, runs = hook_table(tmp_path)
    keep = "[retention]\ndays = {raw = 0}\nevery_s = 0.05\nwithout_upload = true\ndry_run = true"
    station = rig(f"{CAMERA}{hook}timeout_s = 2\n{keep}")
    station.collect("slow.raw 2 0 0 0").wait()
    assert "killed after 2 s" in until(lambda: problems(station).get("hook"))
    until(lambda: not any(alive(child) for child, _ in runs()))
    until(lambda: gauges(station, "upload/retention").get("would_delete_files"))
    path = station.data / "slow.raw"
    until(lambda: cli("retention", station.config).stdout == f"age    {path}\n")
    assert os.path.exists(path)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('[[upload]]\nto = "data/copy"', "within data_dir"),
        ('[[upload]]\nto = "nosuch,pass=hunter2:x"\nrclone_config = "c.toml"', "rclone"),
        ('[[upload]]\nto = ":nosuch,pass=hunter2:x"', "no backend called nosuch"),
        ('[[upload]]\nto = "sftp://u:hunter2@127.0.0.1/x"', "to must be"),
        ('[hook]\ncommand = ["./absent"]', "not a program"),
        ("[retention]\nfree_mb = 1", "without_upload"),
    ],
)
def test_check_refuses_what_could_not_run(tmp_path, table, words):
    need("rclone")
    (tmp_path / "c.toml").write_text(CAMERA + table)
    said = cli("check", tmp_path / "c.toml")
    assert said.returncode == 1 and words in said.stderr and "hunter2" not in said.stderr


def test_an_arrays_numbers_go_on_after_retention_has_deleted_its_files(rig):
    array = '[[array]]\nnumber = 1\ndriver = "sim"\n'
    keep = "[retention]\ndays = {sequence = 0}\nevery_s = 0.05\nwithout_upload = true"
    lab = rig(array + keep)
    first = lab.expose("-subarray {0 0 16 16} -integrate 50 -exposures 2")
    until(lambda: gauges(lab, "upload/retention").get("deleted_files") == 2)
    lab.stop()
    again = lab.start().expose("-subarray {0 0 16 16} -integrate 50 -exposures 1")
    assert [path.stem[-4:] for path in first + again] == ["0001", "0002", "0003"]
