"""A controller and one other node, and the envelopes that pass between them."""

import msgpack

from support import PIXELYARD, Rig

CONFIG = """
[[array]]
number = 1
driver = "sim"
paced = false
node = "far"

[[node]]
name = "near"
address = "127.0.0.1:{port}"
key = "{near}"

[[node]]
name = "far"
key = "{far}"
preview_s = 0
"""


def node(directory, here, port, keys, **options):
    toml = CONFIG.format(port=port, **keys)
    command = [PIXELYARD, "run", directory / "config.toml", "--node", here]
    return Rig(directory, toml, command=command, **options)


def fields_of(message):
    return msgpack.unpackb(message)[2]


def carried(envelope, name):
    """The fields of each message of that name in an envelope."""
    fields = fields_of(envelope)
    messages = [msgpack.unpackb(data) for data in [fields["loose"], *fields["items"]] if data]
    return [message[2] for message in messages if message[1] == name]
