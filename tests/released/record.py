"""Record what a release offers and writes, as a new folder beside this script.

Check the release out in CHECKOUT, and run `./setup` there. Then, from this tree's tests/:

    CHECKOUT/.venv/bin/python -m released.record VERSION

docs/internals/developing.md says what to bring up to date first.
"""

import gzip
import json
import re
import shutil
import sys
import threading
import tomllib
from pathlib import Path

import msgpack
import msgspec.inspect
import numpy as np
import zmq
from astropy.io import fits

import pixelyard
from released import (
    HERE,
    PYTHON_PLACEHOLDER,
    RECORDED_NAME,
    aladdin,
    differences,
    interfaces,
    internals,
    nodes,
    stored,
    surface,
)
from released.archives import pack
from released.record_station import record_station
from released.recording import (
    check_neutral,
    kill,
    neutral,
    neutral_files,
    neutral_json,
    running,
    scratch,
)
from support import Rig, cli, free_port, until
from support.sites import write_site

CALLS_ITSELF = {"0.2.0": "0.1.0"}
OTHER_FORMATS = """
[[camera]]
number = 3
driver = "plugin.py"
source = "frames.txt"
trigger = true
format = "mono16"
bayer = "rggb"

[[camera]]
number = 4
driver = "plugin.py"
source = "frames.txt"
trigger = true
format = "rgb8"
"""
NODE_COMMANDS = [
    f"Acquire1 configure {stored.SMALL_EXPOSURE} -decode off -destination data -sequence far",
    "Acquire1 cget -subarray",
    "OUT1 string OBSERVER {A. N. Other}",
    "IDAC1 configure -DACBIAS 3.5",
    "CLOCK1 sscm 0 0",
    "Acquire1 go",
    "Acquire1 wait",
]


def record_aladdin():
    with scratch() as directory:
        aladdin.write_reads(directory)
        with running(Rig(directory, aladdin.CONFIG)) as rig:
            return aladdin.observe(rig)


def record_interfaces():
    with scratch() as directory, interfaces.running_lab(directory) as rig:
        record = {name: observe(rig) for name, observe in interfaces.OBSERVATIONS.items()}
    assert list(record["process_variables"]) == interfaces.VARIABLES
    return neutral_json(record, directory)


def twice(record):
    first = record()
    changes = list(differences(first, record()))
    assert not changes, f"{record.__name__} is not repeatable: {changes}"
    return first


def record_files():
    """The files of a system that was killed in mid-run, and what its readers made of them."""
    with scratch() as directory:
        aladdin.write_reads(directory)
        shutil.copy(HERE / "plugin.py", directory)
        (directory / "frames.txt").touch()
        (directory / "system.toml").write_text(stored.CONFIG)
        write_configuration(directory)
        write_links(directory)
        with running(Rig(directory, stored.CONFIG + OTHER_FORMATS, name=RECORDED_NAME)) as rig:
            write_images(rig)
            begin_collections(rig)
            begin_stream(rig)
            kill(rig)
        whole = rig.data / "whole"
        for name in ("1.raw", "1.ras"):
            (whole / f"{name}.gz").write_bytes(gzip.compress((whole / name).read_bytes()))
        readable = [path for path in sorted(whole.iterdir()) if path.suffix != ".json"]
        with scratch() as products:
            readings = {
                "opened": {path.name: stored.opened(path) for path in readable},
                "reprocessed": stored.reprocessed(sorted(whole.glob("*.raw")), products),
            }
        for name in ("reads.fits", "frames.txt", "config.toml", "stderr.log", "data/module.txt"):
            (directory / name).unlink()
        for name in ("data/logs", "__pycache__"):
            shutil.rmtree(directory / name, ignore_errors=True)
        return neutral_files(directory), readings


def write_configuration(directory):
    tables = cli("keys", "--dir", directory, "near", "far").stdout
    keys = {node["name"]: node["key"] for node in tomllib.loads(tables)["node"]}
    (directory / "public_keys.json").write_text(json.dumps(keys))
    text = (HERE / "every_key.toml").read_text()
    text = text.replace("NEAR_KEY", keys["near"]).replace("FAR_KEY", keys["far"])
    (directory / "every_key.toml").write_text(text)
    (directory / "line.pix").write_text("1 1\n2 2\n")
    (directory / "rclone.conf").write_text("[archive]\ntype = local\n")
    write_site(directory, size=(320, 240))
    fits.writeto(directory / "mask.fits", np.zeros((64, 64), "u1"))
    (directory / "parameters").write_text("sitename: beach\ncameramodule: testpattern\n")
    declared = {f"{table}.{key}" for table, keys in surface.configuration().items() for key in keys}
    unused = declared - set(keys_in("config", tomllib.loads(text)))
    assert not unused, f"add to every_key.toml: {sorted(unused)}"
    said = cli("check", directory / "every_key.toml")
    assert said.returncode == 0, said.stderr


def keys_in(name, value):
    """Each dotted key, both with and without the names that a user gives to tables."""
    if isinstance(value, list):
        for item in value:
            yield from keys_in(name, item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{name}.{key}"
            yield from keys_in(f"{name}.{key}", item)
            yield from keys_in(name, item)


def write_links(directory):
    assert cli("link", directory / "bin").returncode == 0
    for path in (directory / "bin").iterdir():
        path.write_text(re.sub(r"(?m)^exec \S+", f"exec {PYTHON_PLACEHOLDER}", path.read_text()))


def write_images(rig):
    rig.expose(f"{stored.SMALL_EXPOSURE} -destination {{fitsfile fits/image}}")
    rig.expose("-mode stream -ndr 2 -decode on -convert NONE -destination {fitsfile fits/cube}")
    rig.expose("-mode arc_s -ndr 1 -decode off -convert FP -destination data -sequence night")
    rig.script("FF1 open fits/map.fits; FF1 map; FF1 close; Acquire1 wait")


def begin_collections(rig):
    """Leave some finished, some in mid-run and some still to come."""
    (rig.data / "line.pix").write_text("".join(f"{u} {v}\n" for u, v in stored.PIXELS))
    stack = f"-{len(stored.PIXELS)} line.pix"
    (rig.data / "whole").mkdir()
    for number in (1, 3, 4):
        rig.send(f"{number} add whole/{number}.raw 6 0 0 0")
        for ending in ("ras", "nc"):
            rig.send(f"{number} add whole/{number}.{ending} 6 0 0 {stack} {int(number == 3)}")
    for number in (stored.FREE_RUNNING, stored.TRIGGERED):
        (rig.data / f"running{number}").mkdir()
        for name, pixels in {"a.raw": "0", "a.ras": stack, "a.nc": stack, ".": "0"}.items():
            rig.send(f"{number} add running{number}/{name} {stored.FRAMES_DUE} 0 0 {pixels}")
    frames = len(stored.FRAMES_AFTER_KILL)
    rig.send(f"{stored.TRIGGERED} add soon.ras {frames} 0 {stored.NEAR_FUTURE_S} {stack}")
    rig.send(f"{stored.FREE_RUNNING} add later.raw 7 2 {stored.FAR_FUTURE_S} 0")
    (rig.directory / "frames.txt").write_text(stored.WORDS_BEFORE_KILL)

    def frames_in_checkpoints():
        paths = rig.data.glob("running*/.????????????????.sums")
        return [json.loads(path.read_bytes().partition(b"\n")[0])[1] for path in paths]

    until(lambda: frames_in_checkpoints() == [len(stored.FRAMES_BEFORE_KILL)] * 2)
    until(lambda: len(list(rig.data.glob("whole/[0-9]*"))) == 18, what="nine files and their gaps")
    until((rig.data / "module.txt").exists)


def begin_stream(rig):
    rig.send("Acquire1 configure -mode stream -exposures 1000 -decode auto -object M42")
    rig.send("Acquire1 configure -destination {fitsfile stream/cube}")
    rig.send("Acquire1 go")
    until(lambda: stored.planes_in_hand(rig.data) >= 5, what="some planes")


def record_envelopes():
    """Run two nodes through a relay, and keep what each sends."""
    sent = {"near": [], "far": []}
    ports = {"near": free_port(), "far": free_port()}
    ending = threading.Event()

    def relay():
        with zmq.Context() as context:
            with context.socket(zmq.ROUTER) as far, context.socket(zmq.DEALER) as near:
                far.linger = near.linger = 0
                far.bind(f"tcp://127.0.0.1:{ports['far']}")
                near.connect(f"tcp://127.0.0.1:{ports['near']}")
                while not ending.is_set():
                    if far.poll(5):
                        connection, data = far.recv_multipart()
                        sent["far"].append(data)
                        near.send(data)
                    if near.poll(5):
                        sent["near"].append(near.recv())
                        far.send_multipart([connection, sent["near"][-1]])

    with scratch() as directory:
        rigs = {}
        for name, port in ports.items():
            (directory / name).mkdir()
            no_keys = dict.fromkeys(ports, "")
            rigs[name] = nodes.node(directory / name, name, port, no_keys, name=RECORDED_NAME)
        with running(rigs["near"]) as controller, running(rigs["far"]):
            thread = threading.Thread(target=relay)
            thread.start()
            try:
                until(lambda: controller.actors()["array1"]["state"] == "running")
                for command in NODE_COMMANDS:
                    controller.send(command)
            finally:
                ending.set()
                thread.join()
        return {name: [neutral(data, directory) for data in sent[name]] for name in sent}


def sample_messages():
    """One of each message, with every field, and with every kind of item in its lists."""
    kinds = internals.message_types()
    plain = {name: samples(msgspec.inspect.type_info(kind))[0] for name, kind in kinds.items()}
    messages = {name: msgspec.convert(plain[name], kinds[name]) for name in sorted(kinds)}
    return {name: internals.encode(message) for name, message in messages.items()}


def samples(kind, within=()):
    """A value of each alternative of a type. A structure holds none of itself."""
    types = msgspec.inspect
    match kind:
        case types.StructType() if kind.cls in within:
            return []
        case types.StructType():
            inside = (*within, kind.cls)
            fields = {field.encode_name: samples(field.type, inside)[0] for field in kind.fields}
            if kind.array_like:
                return [list(fields.values())]
            return [fields | ({kind.tag_field: kind.tag} if kind.tag_field else {})]
        case types.UnionType():
            return [value for each in kind.types for value in samples(each, within)]
        case types.ListType() | types.VarTupleType():
            return [samples(kind.item_type, within)]
        case types.TupleType():
            return [[samples(item, within)[0] for item in kind.item_types]]
        case types.DictType():
            return [{"key": samples(kind.value_type, within)[0]}]
        case types.EnumType():
            return [member.value for member in kind.cls]
        case types.LiteralType():
            return list(kind.values)
    plain = {
        types.AnyType: "anything",
        types.BoolType: True,
        types.BytesType: b"bytes",
        types.FloatType: 1.5,
        types.IntType: 3,
        types.NoneType: None,
        types.StrType: "text",
    }
    return [plain[type(kind)]]


def write_archive(path, files, times_ns):
    for name, data in files.items():
        check_neutral(name, data)
    pack(path, files, times_ns)


def write_json(path, value):
    """Three levels are laid out, and each value below them has one line."""

    def laid_out(value, indent):
        if not (isinstance(value, dict) and value) or len(indent) > 2:
            return json.dumps(value)
        lines = [f"{indent} {json.dumps(k)}: {laid_out(v, indent + ' ')}" for k, v in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"

    text = laid_out(value, "") + "\n"
    check_neutral(path.name, text.encode())
    path.write_text(text)


def main(version):
    folder = HERE / version
    assert not folder.exists(), "a release is recorded once"
    own_version = pixelyard.__version__
    assert CALLS_ITSELF.get(version, version) == own_version, f"this is pixelyard {own_version}"
    print(f"recording {Path(pixelyard.__file__).parent}")
    files, readings = record_files()
    files["messages.msgpack"] = msgpack.packb(sample_messages())
    files["envelopes.msgpack"] = msgpack.packb(record_envelopes())
    files["aladdin.json"] = json.dumps(twice(record_aladdin), indent=1).encode()
    station_files, times_ns, station_readings = record_station()
    records = {
        "station": station_readings,
        "readings": readings,
        "interfaces": twice(record_interfaces),
        "surface": {name: describe() for name, describe in surface.SECTIONS.items()},
    }
    folder.mkdir()
    write_archive(folder / "files.tar.xz", files, {})
    write_archive(folder / "station.tar.xz", station_files, times_ns)
    for name, record in records.items():
        write_json(folder / f"{name}.json", record)


if __name__ == "__main__":
    main(*sys.argv[1:])
