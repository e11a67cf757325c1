import errno
import os
import socket

import pytest

from pixelyard.drivers.network.port import listen
from pixelyard.protocol.errors import ConfigError


def test_a_port_in_use_is_named_once():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(ConfigError) as refusal:
            listen("127.0.0.1", port, "[web]")
    cause = os.strerror(errno.EADDRINUSE)
    assert str(refusal.value) == f"[web] cannot listen on 127.0.0.1:{port}: {cause}"
