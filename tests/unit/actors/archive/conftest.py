import shutil
from types import SimpleNamespace

import pytest

from pixelyard.drivers.storage import mounts
from support.kept import MB


@pytest.fixture
def disk(monkeypatch):
    """Makes a station's disk seem to hold this many of MB."""

    def limit(station, files):
        def usage(_):
            return SimpleNamespace(free=(files - len(station.left())) * len(MB))

        monkeypatch.setattr(shutil, "disk_usage", usage)

    return limit


@pytest.fixture
def mounted(monkeypatch):
    """The mount points that the kernel seems to have, for a test to add to."""
    points = set()
    monkeypatch.setattr(mounts, "_mount_points", lambda: points)
    return points
