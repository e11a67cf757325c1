"""A GigE Vision camera's two protocols, on loopback, for the real Aravis to talk to.

The packet layouts are GigE Vision 1's, from memory; Aravis accepting them is the check.
"""

import ctypes
import os
import socket
import struct
import subprocess
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass, field

import pytest

from support import need

CLONE_NEWNET = 0x40000000
INVALID, DENIED = 0x8002, 0x8006
XML_AT, NODES_AT, NODE_BYTES = 0x100000, 0x10000, 0x400
PORT, PACKET_SIZE, PACKET_DELAY = 0xD00, 0xD04, 0xD08


@contextmanager
def own_network():
    """Put this thread, and all that it starts, in a new network that has only loopback."""
    libc = ctypes.CDLL(None)
    with open("/proc/thread-self/ns/net") as before:
        if libc.unshare(CLONE_NEWNET):
            pytest.skip("this user may not make a network namespace")
        try:
            subprocess.run([need("ip"), "link", "set", "lo", "up"], check=True)
            yield
        finally:
            assert libc.setns(before.fileno(), CLONE_NEWNET) == 0, os.strerror(ctypes.get_errno())


def now(value):
    return value() if callable(value) else value


@dataclass
class Node:
    """One feature. Any field but `kind`, `step` and `entries` may be a function, for its value now.

    `entries` gives an enumeration's numbers, and `offered` those of its names that are available.
    """

    kind: str
    value: object = 0
    low: object = 0
    high: object = 2**62
    step: int = 1
    entries: dict = field(default_factory=dict)
    offered: object = None
    available: object = True
    locked: object = False
    on_write: object = None

    def words(self):
        """Its registers, of 8 bytes each."""
        value = now(self.value)
        if self.entries:
            value = self.entries[value]
        numbers = (value, now(self.low), now(self.high))
        flags = [now(self.available), now(self.locked), *map(self.offers, self.entries)]
        form = ">3d" if self.kind == "Float" else ">3q"
        return struct.pack(form, *numbers) + struct.pack(f">{len(flags)}q", *map(bool, flags))

    def offers(self, entry):
        return self.offered is None or entry in now(self.offered)

    def write(self, data):
        """Return a GVCP status."""
        (value,) = struct.unpack(">d" if self.kind == "Float" else ">q", data)
        if now(self.locked) or not now(self.available):
            return DENIED
        if self.entries:
            value = next((name for name, n in self.entries.items() if n == value), None)
            if value is None or not self.offers(value):
                return INVALID
        elif not now(self.low) <= value <= now(self.high) or (
            self.kind == "Integer" and (value - now(self.low)) % self.step
        ):
            return INVALID
        if not callable(self.value):
            self.value = value
        if self.on_write:
            self.on_write(value)
        return 0

    def xml(self, name, address):
        if self.kind == "String":
            return f'<String Name="{name}"><Value>{self.value}</Value></String>'
        body = f"<pIsAvailable>{name}_3</pIsAvailable><pIsLocked>{name}_4</pIsLocked>"
        for at, (entry, number) in enumerate(self.entries.items(), 5):
            body += f'<EnumEntry Name="{entry}"><pIsAvailable>{name}_{at}</pIsAvailable>'
            body += f"<Value>{number}</Value></EnumEntry>"
        body += f"<pValue>{name}_0</pValue>"
        if self.kind in ("Integer", "Float"):
            body += f"<pMin>{name}_1</pMin><pMax>{name}_2</pMax>"
        body += {
            "Integer": f"<Inc>{self.step}</Inc>",
            "Command": "<CommandValue>1</CommandValue>",
        }.get(self.kind, "")
        text = f'<{self.kind} Name="{name}">{body}</{self.kind}>'
        for at in range(5 + len(self.entries)):
            tag = "FloatReg" if self.kind == "Float" and at < 3 else "IntReg"
            text += (
                f'<{tag} Name="{name}_{at}"><Address>{address + 8 * at:#x}</Address>'
                "<Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort>"
                f"<Cachable>NoCache</Cachable><Endianess>BigEndian</Endianess></{tag}>"
            )
        return text


class GigeServer:
    """Serves `camera.nodes`, and sends the frames that `camera.next_frame` gives.

    `lose(frame, packet, packets)` says which packets the network drops; `damaged` has their frames.
    """

    def __init__(self, camera, first_id=1, lose=lambda frame, packet, packets: False):
        self.camera, self.first_id, self.lose = camera, first_id, lose
        self.damaged = set()
        self.nodes = list(camera.nodes.values())
        features = "".join(
            node.xml(name, NODES_AT + at * NODE_BYTES)
            for at, (name, node) in enumerate(camera.nodes.items())
        )
        self.xml = (
            '<?xml version="1.0"?><RegisterDescription ModelName="M" VendorName="V" '
            'SchemaMajorVersion="1" SchemaMinorVersion="1" SchemaSubMinorVersion="0">'
            f'<Category Name="Root"/>{features}<Port Name="Device"/></RegisterDescription>'
        ).encode()
        self.bootstrap = bytearray(0x1000)
        url = f"Local:camera.xml;{XML_AT:x};{len(self.xml):x}".encode()
        self.bootstrap[0x200 : 0x200 + len(url)] = url
        start = {0x904: 1, 0x938: 3000, 0x940: camera.ticks_per_s, PACKET_SIZE: 1400}
        for address, value in start.items():
            struct.pack_into(">I", self.bootstrap, address, value)
        self.control = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.control.bind(("127.0.0.1", 3956))
        self.control.settimeout(0.02)
        self.is_on = True
        self.threads = [threading.Thread(target=job) for job in (self.answer, self.stream)]
        for thread in self.threads:
            thread.start()

    def close(self):
        self.is_on = False
        for thread in self.threads:
            thread.join()
        self.control.close()

    def register(self, address):
        return struct.unpack_from(">I", self.bootstrap, address)[0]

    def read(self, address, count):
        """Return a GVCP status and the bytes."""
        if address >= XML_AT:
            return 0, self.xml[address - XML_AT :][:count].ljust(count, b"\0")
        if address < NODES_AT:
            return 0, bytes(self.bootstrap[address : address + count])
        index, offset = divmod(address - NODES_AT, NODE_BYTES)
        node = self.nodes[index]
        if offset == 0 and not now(node.available):
            return DENIED, b""
        return 0, node.words()[offset : offset + count]

    def write(self, address, data):
        if address >= NODES_AT:
            return self.nodes[(address - NODES_AT) // NODE_BYTES].write(data)
        self.bootstrap[address : address + len(data)] = data
        return 0

    def answer(self):
        while self.is_on:
            try:
                packet, peer = self.control.recvfrom(2048)
            except TimeoutError:
                continue
            command, _, tag = struct.unpack_from(">HHH", packet, 2)
            address, rest = int.from_bytes(packet[8:12]), packet[12:]
            if command == 0x02:
                status, reply = self.read(0, 248)
            elif command == 0x80:
                status, reply = self.read(address, 4)
            elif command == 0x84:
                status, reply = self.read(address, int.from_bytes(rest[2:4]))
                reply = packet[8:12] + reply
            elif command in (0x82, 0x86):
                status, reply = self.write(address, rest), struct.pack(">I", 1)
            else:
                continue
            header = struct.pack(">HHHH", status, command + 1, len(reply), tag)
            self.control.sendto(header + reply, peer)

    def stream(self):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as out:
            while self.is_on:
                frame = self.camera.next_frame()
                if frame is None:
                    time.sleep(0.001)
                    continue
                number, leader, image = frame
                size = (self.register(PACKET_SIZE) & 0xFFFF) - 36
                bodies = [(3, image[at : at + size]) for at in range(0, len(image), size)]
                bodies = [(1, leader), *bodies, (2, struct.pack(">HHI", 0, 1, 0))]
                block = (self.first_id + number - 1) % 65535 + 1
                port = self.register(PORT) & 0xFFFF
                for at, (kind, body) in enumerate(bodies):
                    if self.lose(number, at, len(bodies)):
                        self.damaged.add(number)
                    elif port:
                        header = struct.pack(">HHI", 0, block, kind << 24 | at)
                        out.sendto(header + body, ("127.0.0.1", port))
