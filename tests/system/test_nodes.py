"""A controller and two pixel servers, each with its own network, IPC and shared memory."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from datetime import datetime

import pytest
from astropy.io import fits

from pixelyard.drivers.catalogue.database import catalogue_path
from pixelyard.drivers.formats.config_file import load_config
from pixelyard.drivers.ipc.live import LiveReader
from pixelyard.protocol.errors import PixelyardError
from support import PIXELYARD, Rig, cli, free_port, namespaces, need, until
from support.arrays import assert_close, fowler, read, scans, verify
from support.audit import NUMBERED, audit
from support.catalogue import job, store

NODES = {"ic": "10.77.0.1", "red": "10.77.0.2", "blue": "10.77.0.3"}
SIM = '[[camera]]\nnumber = 1\ndriver = "sim"\nnode = "far"\n'


def keyed(directory, address, *names):
    tables = cli("keys", "--dir", directory, *names).stdout
    return tables.replace("\nkey", f'\naddress = "{address}"\nkey', 1)


class Cluster:
    """The hosts are joined by a bridge inside the controller's namespace, and to nothing else."""

    def __init__(self, directory, toml):
        self.hosts, self.rigs = {}, {}
        if "--map-root-user" in namespaces("--net"):
            pytest.skip("joining network namespaces needs root")
        script = "mount -t tmpfs none /dev/shm; echo; exec sleep 300"
        for name in NODES:
            command = [*namespaces("--net", "--ipc", "--mount"), "sh", "-c", script]
            self.hosts[name] = subprocess.Popen(command, stdout=subprocess.PIPE)
            self.hosts[name].stdout.readline()
        self.ip("ic", "link add lan type bridge")
        tables = keyed(directory, "10.77.0.1:7720", *NODES)
        for name, address in NODES.items():
            if name != "ic":
                self.ip(
                    "ic", f"link add to{name} type veth peer name lan netns {self.hosts[name].pid}"
                )
                self.ip("ic", f"link set to{name} master lan up")
            for words in (f"address add {address}/24 dev lan", "link set lan up", "link set lo up"):
                self.ip(name, words)
            (directory / name).mkdir()
            (directory / f"{name}.key").rename(directory / name / f"{name}.key")
            command = [
                *self.on(name),
                PIXELYARD,
                "run",
                directory / name / "config.toml",
                "--node",
                name,
            ]
            self.rigs[name] = Rig(directory / name, toml + tables, command=command, name="lab")

    def on(self, name):
        return ["nsenter", f"--target={self.hosts[name].pid}", "--net", "--ipc", "--mount"]

    def ip(self, name, words):
        subprocess.run([*self.on(name), need("ip"), *words.split()], check=True)

    def send(self, command):
        words = [*self.on("ic"), PIXELYARD, "send", "--name", "lab", command]
        said = subprocess.run(words, capture_output=True, text=True)
        return (said.stdout + said.stderr).strip()

    def until_state(self, state, *names):
        def states():
            return {
                a["state"]
                for a in json.loads(self.send("SM report"))["actors"]
                if a["name"] in names
            }

        until(lambda: states() == {state}, 60, f"{names} to be {state}")

    def close(self):
        for rig in self.rigs.values():
            if rig.process:
                rig.stop()
                print(rig.log.read_text()[-3000:])
        for host in self.hosts.values():
            host.kill()
            host.communicate()


@pytest.fixture
def cluster(disk_path, cube):
    fits.writeto(cube_file := disk_path / "reads.fits", cube)
    array = f'[[array]]\nnumber = {{}}\nnode = "{{}}"\ndriver = "replay"\nsource = "{cube_file}"\n'
    cluster = Cluster(
        disk_path,
        array.format(1, "red") + array.format(2, "blue") + NUMBERED.format(1) + 'node = "red"\n',
    )
    yield cluster
    cluster.close()


@pytest.mark.long
def test_two_pixel_servers_through_a_partition_and_a_death(cluster, cube):
    send, (ic, red, blue) = cluster.send, cluster.rigs.values()
    red.start(), ic.start()
    assert "array2 is unreachable" in send("Acquire2 go")
    blue.start()
    cluster.until_state("running", "array1", "array2", "camera1")

    send("Acquire configure -integrate 300 -sequence A -destination {{fitsfile a} data}")
    assert send("Acquire go") == "array1: started; array2: started"
    assert send("Acquire wait").count("1 of 1 exposures") == 2
    until(lambda: not list(ic.directory.parent.glob("*/data/dhs-outbox/*/*.fits")))
    channels = [read(ic.data / "dhs/A_0001.fits", number) for number in (1, 2)]
    starts = [
        datetime.fromisoformat(f"{h['DATE_OBS']}T{h['UTSCAN']}").timestamp() for _, h in channels
    ]
    assert abs(starts[0] - starts[1]) < 0.001
    for image, header in channels:
        assert_close(image, fowler(scans(cube, header, 2), 1))
    assert [len(list(rig.data.glob("*.fits"))) for rig in (ic, red, blue)] == [0, 1, 1]

    send(
        "Acquire configure -integrate 1000 -exposures 6 -sequence B"
        " -destination {{fitsfile b} data}"
    )
    start = time.time() + 4
    assert "added" in send(f"1 add cut.raw 20 0 {start} 0")
    send("Acquire go")
    cluster.ip("ic", "link set tored down")
    until((blue.data / "b0001.fits").exists)
    blue.stop(signal.SIGKILL)
    assert "unreachable" in send("Acquire1 configure -object late")
    cluster.until_state("unreachable", "array1", "array2", "node/red")
    until((red.data / "b0006.fits").exists, 60)
    assert audit(red.data / "cut.raw", start, 20) == []

    cluster.ip("ic", "link set tored up")
    blue.start()
    cluster.until_state("running", "array1", "array2")
    until(lambda: "its node went down; give SM RECOVER" in send("Acquire1 cget -object"))
    assert send("SM RECOVER") == "recovered"
    assert send("Acquire1 cget -object") == ""
    until(lambda: not list(ic.directory.parent.glob("*/data/dhs-outbox/*/*.fits")))
    datasets = sorted(ic.data.glob("dhs/B*"))
    assert [read(path, 1)[1]["CYCLE"] for path in datasets] == [1, 2, 3, 4, 5, 6]
    verify(*datasets)
    texts = [(line["event"], line.get("text", "")) for line in ic.logged()]
    assert sum(kind == "wrote" and "b0006.fits" in text for kind, text in texts) == 1
    assert any(kind == "lost" and "6 exposures" in text for kind, text in texts)
    assert "aborted" in send("Acquire abort")
    assert send("SM RECOVER") == "recovered"
    send("Acquire configure -exposures 1 -destination {fitsfile c}")
    send("Acquire go")
    assert send("Acquire wait").count("1 of 1 exposures") == 2
    assert [rig.stop() for rig in (ic, red, blue)] == [0, 0, 0]


def start_node(rig, directory, toml, node, name=None, **options):
    directory.mkdir(exist_ok=True)
    command = [PIXELYARD, "run", "config.toml", "--node", node]
    return rig(toml, directory=directory, command=command, name=name, **options)


def test_previews_and_a_clock_that_is_out(rig, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import time\nreal = time.time\ntime.time = lambda: real() + 2"
    )
    toml = SIM + f'[[node]]\nname = "ic"\naddress = "127.0.0.1:{free_port()}"\n'
    toml += '[[node]]\nname = "far"\npreview_s = 0.2\n'
    ic = start_node(rig, tmp_path / "ic", toml, "ic")
    start_node(rig, tmp_path / "far", toml, "far", ic.name, env={"PYTHONPATH": str(tmp_path)})
    until(lambda: "its clock is +" in ic.log.read_text())
    until(lambda: abs(ic.actors()["node/far"]["gauges"]["offset_ms"] - 2000) < 50)
    until(lambda: ic.actors()["camera1"]["state"] == "running")
    ic.send("1 openSHM")
    image, info = LiveReader(ic.name, "camera1").follow(30)
    assert (image.shape, info["preview_step"]) == ((240, 320, 3), 2)
    assert ic.collect("a.raw 1 0 0 0").wait() == "all done, go ahead"
    assert "outside data_dir" in ic.refusal("1 add .. 1 0 0 0")  # no keys, so no trust
    for name in ("hub", "node/far/gateway/controller", "camera1/capture"):
        ic.inject(name)
        ic.until_restarted(name, 1)
    assert ic.send("1 ping") == "pong"


@pytest.mark.long
def test_the_controller_shows_a_nodes_jobs_through_deaths_and_rebuilds(rig, tmp_path):
    toml = SIM + f'[[node]]\nname = "ic"\naddress = "127.0.0.1:{free_port()}"\n'
    toml += '[[node]]\nname = "far"\n'
    ic = start_node(rig, tmp_path / "ic", toml, "ic")
    far = start_node(rig, tmp_path / "far", toml, "far", ic.name)
    ours = catalogue_path(load_config(ic.config, "ic"))
    theirs = catalogue_path(load_config(far.config, "far"))

    def shown(*words):
        jobs = json.loads(cli("history", "--json", *(words or ("--name", ic.name))).stdout)
        return [(each["name"].rpartition("/")[2], each["node"]) for each in jobs]

    ic.until_restarted("camera1", 0)
    ic.collect("a.raw 1 0 0 0").wait()
    ic.stop(signal.SIGKILL)
    store(theirs, *(job(f"old{number}", number) for number in range(1200)))
    ic.start()
    old = [(f"old{number}", "far") for number in range(1200)]
    until(lambda: shown()[:1200] == old, 60)
    theirs.unlink()
    everything = [*old, ("a.raw", "far")]
    until(lambda: shown() == everything, 120)
    ours.unlink()
    until(lambda: ours.exists() and shown() == [("a.raw", "far")], 60)

    far.stop(signal.SIGKILL)
    until(lambda: ic.actors()["camera1"]["state"] == "unreachable")
    assert ic.actors()["camera1"]["gauges"]
    assert shown("--config", far.config, "--node", "far") == shown() == [("a.raw", "far")]
    far.start()  # which also clears away its shared memory
    until(lambda: ic.actors()["camera1"]["state"] == "running")


@pytest.mark.long
def test_nodes_that_share_a_data_directory_store_each_image_once(rig, tmp_path):
    toml = f'data_dir = "{tmp_path}"\n' + keyed(tmp_path, f"127.0.0.1:{free_port()}", *NODES)
    toml = re.sub(r'name = "(\w+)"', r'\g<0>\nkey_file = "../\1.key"', toml)
    for number, node in enumerate(("red", "blue"), 1):
        toml += f'[[array]]\nnumber = {number}\ndriver = "sim"\nnode = "{node}"\n'
    ic = start_node(rig, tmp_path / "ic", toml, "ic")
    for node in ("red", "blue"):
        start_node(rig, tmp_path / node, toml, node, ic.name)
    ic.until_restarted("array1", 0)
    ic.expose(
        "-subarray {0 0 8 16} -integrate 1 -exposures 4 -destination data -sequence s", "Acquire"
    )
    until(lambda: not list(tmp_path.glob("dhs-outbox/**/*.fits")))
    assert ic.stop() == 0
    assert len(list(tmp_path.glob("dhs/*.fits"))) == 4
    assert "unreachable" not in ic.log.read_text()


DIES_AFTER_STORING = """
import os, signal
real = os.link
def link(old, new):
    real(old, new)
    if str(new).endswith("dhs/s_0001.fits"):
        os.kill(os.getpid(), signal.SIGKILL)
os.link = link
"""


@pytest.mark.long
def test_a_controller_that_dies_as_it_stores_an_image(rig, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(DIES_AFTER_STORING)
    toml = keyed(tmp_path, f"127.0.0.1:{free_port()}", "ic", "far")
    toml = re.sub(r'name = "(\w+)"', r'\g<0>\nkey_file = "../\1.key"', toml)
    toml += '[[array]]\nnumber = 1\ndriver = "sim"\nnode = "far"\n'
    search_path = os.pathsep.join([str(tmp_path), *sys.path])
    ic = start_node(rig, tmp_path / "ic", toml, "ic", env={"PYTHONPATH": search_path})
    far = start_node(rig, tmp_path / "far", toml, "far", ic.name)
    ic.until_restarted("array1", 0)
    ic.send(
        "Acquire1 configure -subarray {0 0 8 16} -decode off -integrate 500 -exposures 3"
        " -destination data -sequence s"
    )
    with suppress(PixelyardError):  # it may die before it answers
        ic.send("Acquire1 go")
    assert ic.process.wait(60) == -signal.SIGKILL
    assert [path.name for path in ic.data.glob("dhs/*.fits")] == ["s_0001.fits"]
    assert list(far.data.glob("dhs-outbox/far/*.fits"))
    ic.start()
    until(lambda: any(read(path, 1)[1]["CYCLE"] == 3 for path in ic.data.glob("dhs/*.fits")))
    assert [read(path, 1)[1]["CYCLE"] for path in sorted(ic.data.glob("dhs/s*"))] == [1, 2, 3]


def test_a_wrong_key_or_version_is_refused(rig, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    right = SIM + keyed(tmp_path, address, "ic", "far")
    (tmp_path / "other").mkdir()
    other = SIM + keyed(tmp_path / "other", address, "ic", "far")
    keys = [
        [line for line in text.splitlines() if line.startswith("key")] for text in (right, other)
    ]
    ic = start_node(rig, tmp_path, right, "ic")
    assert (tmp_path / "ic.key").stat().st_mode & 0o777 == 0o600

    def complaint(folder, toml, key_file, text, **options):
        node = start_node(
            rig, tmp_path / folder, f'{toml}key_file = "{key_file}"', "far", **options
        )
        until(lambda: text in node.log.read_text())
        node.stop()

    complaint(
        "a", right.replace(keys[0][1], keys[1][1]), "../other/far.key", "refused this node's key"
    )
    assert "is no node's" in ic.log.read_text()
    complaint(
        "b", right.replace(keys[0][0], keys[1][0]), "../far.key", "is the controller's key right"
    )
    (tmp_path / "sitecustomize.py").write_text(
        "from pixelyard.protocol.wire import codec\ncodec.VERSION = 2"
    )
    refusal = "the controller refused: message version 2; this pixelyard speaks 1"
    complaint("c", right, "../far.key", refusal, env={"PYTHONPATH": str(tmp_path)})
    assert ic.actors()["node/far"]["state"] == "unreachable"

    (tmp_path / "other/config.toml").write_text(right)
    assert "does not match" in cli("check", tmp_path / "other/config.toml", "--node", "far").stderr
    (tmp_path / "open.toml").write_text(
        '[[node]]\nname = "far"\naddress = "10.77.0.1:7720"\n' + SIM
    )
    assert (
        "open.toml:1: node: every node needs a key" in cli("check", tmp_path / "open.toml").stderr
    )
