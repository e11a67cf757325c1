"""Values that have the right type, and that still could not be run."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

from pixelyard.protocol.array.settings import host_and_port
from pixelyard.protocol.camera.messages import MAX_RAS_LINES
from pixelyard.protocol.config.budget import planned
from pixelyard.protocol.config.lines import KeyPath
from pixelyard.protocol.config.system import Config
from pixelyard.protocol.errors import CommandError

KeyProblem = tuple[KeyPath, str]

_INTEGERS = range(-(2**63), 2**64)  # what a message can carry
_PORTS = range(1, 65536)
_EVERY_ADDRESS = ("", "0.0.0.0")


class Listener(NamedTuple):
    """An address that the controller listens on, and the table that gives it."""

    table: KeyPath
    host: str
    port: int

    def key(self, name: str) -> KeyPath:
        """Return the path of the key `host` or `port`. A node has one key for both."""
        return [*self.table, "address" if self.table[0] == "node" else name]

    def clashes_with(self, other: "Listener") -> bool:
        """Whether the two cannot both listen: one port, on addresses that overlap."""
        hosts = {host.replace("localhost", "127.0.0.1") for host in (self.host, other.host)}
        is_one_family = len({":" in host for host in hosts}) == 1
        overlap = len(hosts) == 1 or not hosts.isdisjoint((*_EVERY_ADDRESS, "::"))
        return self.port == other.port and is_one_family and overlap


def listeners(config: Config) -> Iterator[Listener]:
    """Yield each address that the configuration listens on."""
    for table in ("control", "web", "epics"):
        gateway = getattr(config, table)
        if gateway:
            yield Listener([table], gateway.host, gateway.port)
    for at, node in enumerate(config.node):
        if node.address:
            host, _, port = node.address.rpartition(":")
            yield Listener(["node", at], host.strip("[]"), int(port))


def port_problems(config: Config) -> Iterator[KeyProblem]:
    """Yield each port that is out of range, or that two tables share."""
    for listener in listeners(config):
        if listener.port not in _PORTS:
            yield listener.key("port"), "a port is from 1 to 65535"
    for first, second in combinations(listeners(config), 2):
        if first.clashes_with(second):
            yield second.key("port"), f"[{first.table[0]}] also listens on port {first.port}"


def peer_problems(config: Config) -> Iterator[KeyProblem]:
    """Yield each address of an MKIR controller that is not HOST:PORT."""
    for at, array in enumerate(config.array):
        if array.driver != "mkir":
            continue
        addresses = {"clocker": array.clocker}
        if array.sl240.startswith("tcp://"):
            addresses["sl240"] = array.sl240.removeprefix("tcp://")
        for key, address in addresses.items():
            try:
                host_and_port(address)
            except CommandError as error:
                yield ["array", at, key], str(error)


def number_problems(value: object, path: KeyPath) -> Iterator[KeyProblem]:
    """Yield each NaN, infinity and overlong integer in a TOML value, however deep."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from number_problems(item, [*path, key])
    elif isinstance(value, list | tuple):
        for at, item in enumerate(value):
            yield from number_problems(item, [*path, at])
    elif isinstance(value, float) and not math.isfinite(value):
        yield path, f"{value} is not a finite number"
    elif isinstance(value, int) and value not in _INTEGERS:
        yield path, "the integer does not fit in 64 bits"


def model_problems(config: Config) -> Iterator[KeyProblem]:
    """Yield each camera whose own keys disagree with those of the model it is expected to be."""
    for at, camera in enumerate(config.camera):
        try:
            planned(camera)
        except ValueError as error:
            yield ["camera", at, "models"], str(error)


def stack_problems(config: Config) -> Iterator[KeyProblem]:
    """Yield each repeating `.ras` stack that has more lines than that format holds."""
    for at, camera in enumerate(config.camera):
        for number, repeat in enumerate(camera.collect):
            if (repeat.kind, repeat.format) == ("stack", "ras") and repeat.frames > MAX_RAS_LINES:
                text = (
                    f'a .ras stack holds at most {MAX_RAS_LINES} lines; format = "nc" has no limit'
                )
                yield ["camera", at, "collect", number, "frames"], text
