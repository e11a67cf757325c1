"""Every parser of ours, as a function of bytes, with a good sample. For property tests and fuzzing.

Each must return, or raise PixelyardError.
"""

import tempfile
from pathlib import Path

import numpy as np

import pixelyard
from pixelyard.drivers.formats.argus import ras_file
from pixelyard.drivers.formats.argus.raw_file import RawReader
from pixelyard.imaging.array.patterns import area_of
from pixelyard.imaging.array.readout import readout_map
from pixelyard.protocol.array.detector import ALADDIN3
from pixelyard.protocol.camera.messages import Collection
from pixelyard.protocol.camera.pixel_list import parse_pixel_list
from pixelyard.protocol.commands.table import parse_command
from pixelyard.protocol.config.parsing import config_from_table, parse_config
from pixelyard.protocol.station.camera_table import camera_table
from pixelyard.protocol.station.files import parse_schedule
from pixelyard.protocol.station.parameters import Station
from pixelyard.protocol.text import decode_text
from pixelyard.protocol.wire import codec, queue_wire
from pixelyard.protocol.wire.messages import Call, Origin, Stamp
from support.cameras import clip, write_raw

STATION = {
    "cam": "cameramodule: micropix\ncameraNumber: 1\nsitename: Île de Ré\ncameraModel: Wide 2\n"
    "cameraFrameRate: FRAMERATE_3_75\ncameraX: 64\ncameraY: 48\ncameraGain: 0x10\n",
    "cameraMapping": "1 0x00B09D0100000001\n2: 1234567 spare\n",
    "cameraData": "Wide 2:FORMAT_VGA_NONCOMPRESSED:MODE_640x480_MONO:FRAMERATE_15:"
    "640:480:1:1:1:1\n",
    "cam01.startup": "intLimit 0.05\nautoShutter 80 120 7\n",
}
CONFIG = (
    'name = "a"\n[control]\nport = 7\n[[array]]\nnumber = 1\ndriver = "sim"\n'
    'header = {observer = "Zoé"}\n[[camera]]\nnumber = 2\ndriver = "sim"\nwindow = [0, 0, 16, 16]\n'
    '[[camera.collect]]\nkind = "raw"\nframes = 3\nevery_minutes = 1.5\n'
)


def station_parser(name):
    def parse(data):
        files = STATION | {name: decode_text(data, name)}
        table = camera_table(Station(files.get, lambda _: None), [], ["cam"])
        return config_from_table({"name": "a", "camera": [table]}, "", name)

    return parse


def through_a_file(read):
    def parse(data):
        with tempfile.NamedTemporaryFile() as file:
            file.write(data)
            file.flush()
            return read(Path(file.name))

    return parse


def read_frames(path):
    with RawReader(path) as reader:
        return len(list(reader.frames())), len(pixelyard.open_raw(path).frames)


def raw_sample():
    with tempfile.NamedTemporaryFile() as file:
        return Path(write_raw(file.name, clip(2, 4, 4))).read_bytes()


def ras_sample():
    stack = Collection("", "stack", "", "", 1, 0, 9.0, 1, "", "", bytes([1, 0] * 4))
    stamp = Stamp(0, 9.5)
    return ras_file.file_header(stack, stamp, 1, 9) + ras_file.line(stamp, 9, np.zeros(2, np.uint8))


def command(data):
    """What is accepted must also survive the trip to its actor."""
    parsed = parse_command(data.decode(errors="replace"))
    return codec.decode(codec.encode(Call(Origin("", ""), "", "", parsed.arguments)))


TEXT_PARSERS = {
    "config": (lambda data: parse_config(decode_text(data, "f"), "f"), CONFIG),
    "pixels": (lambda data: parse_pixel_list(decode_text(data, "f"), "f"), "1 2\n30.5 4e1\n"),
    "schedule": (
        lambda data: parse_schedule(decode_text(data, "f"), "f"),
        "1 add - 10 0 5 2 é.pix\n2 add - 20 1 0 3 b.pix\n",
    ),
    **{name: (station_parser(name), text) for name, text in STATION.items()},
}
PARSERS = {name: (parse, text.encode()) for name, (parse, text) in TEXT_PARSERS.items()} | {
    "acquire": (
        command,
        b"Acquire1 configure -ndr 3 -subarray {{0 0 8 16}} -destination {fs a:1} ql",
    ),
    "add": (command, b'1 add "a b.ras" 10 0 1.5e9 -4 p.pix load'),
    "slot": (command, b"1 cleanSlot 9223372036854775807"),
    "out": (command, b"OUT1 FF integer NAME -40 a comment"),
    "message": (codec.decode, codec.encode(Call(Origin("a", "b"), "sm", "status", {"a": [1]}))),
    "packet": (queue_wire.unpack, queue_wire.packets("1 ping", reply="/a")[0]),
    "pattern": (
        lambda data: readout_map(area_of(data, ALADDIN3)),
        bytes([0x80, 1, 0x42, 0x80, 0x40]),
    ),
    "raw": (through_a_file(read_frames), raw_sample()),
    "stack": (through_a_file(pixelyard.open_stack), ras_sample()),
}
