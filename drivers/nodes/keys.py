"""The files that hold nodes' secret CURVE keys."""

import os
from pathlib import Path

import zmq
from zmq.utils import z85

from pixelyard.drivers.formats.text_files import read_text
from pixelyard.protocol.config.system import NodeConfig
from pixelyard.protocol.errors import ConfigError
from pixelyard.protocol.text import content_lines

_HEAD = "pixelyard key 1"


def make_key(path: Path) -> str:
    """Write a new secret key that only its owner can read, and return the public one."""
    public, secret = (z85.decode(key).hex() for key in zmq.curve_keypair())
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(f"{_HEAD}\n{secret}\n")
    return str(public)


def secret_key(node: NodeConfig) -> bytes:
    """Read a node's key file, and check it against the public key in the configuration."""
    lines = [line.lower() for _, line in content_lines(read_text(Path(node.key_file)))]
    try:
        (head, digits) = lines
        secret = bytes.fromhex(digits)
    except ValueError:
        head, secret = "", b""
    if head != _HEAD or len(secret) != 32:
        raise ConfigError(f"{node.key_file}: not a key file from pixelyard keys")
    if z85.decode(zmq.curve_public(z85.encode(secret))).hex() != node.key.lower():
        raise ConfigError(f"{node.key_file} does not match the key of node {node.name}")
    return secret
