import secrets

import pytest

from pixelyard.drivers.ipc.namespace import sweep


@pytest.fixture
def system():
    """A system's name, whose shared memory is removed afterwards."""
    name = f"t{secrets.token_hex(5)}"
    yield name
    sweep(name)
