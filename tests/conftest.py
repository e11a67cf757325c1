import fcntl
import os
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from astropy.io import fits
from hypothesis import settings

from pixelyard.drivers.host.tuning import loading_libraries
from support import Rig, fork_server
from support.arrays import Simulator, make_cube

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("quick")


_MEMORY = "/dev/shm"
_MEMORY_NEEDED_BYTES = 4e9
_SLOWEST = "chaos year faults nodes health epics array_hardware detectors upload alerts"
_ORDER = (
    # These need no tree, and run while a new installation compiles its kernels.
    *("devices", "unit/actors", "unit/drivers", "unit/protocol"),
    "test_wheel",
    "system/web",
    *(f"system/test_{name}" for name in _SLOWEST.split()),
    *("released", "system"),
)


@contextmanager
def _lock_on(path):
    with open(path) as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def pytest_configure():
    """Keep temporary files in memory if it has room, since the product syncs all that it writes."""
    if shutil.disk_usage(_MEMORY).free > _MEMORY_NEEDED_BYTES:
        if not os.statvfs(_MEMORY).f_flag & os.ST_NOEXEC:
            os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", _MEMORY)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    """Let one worker at a time import a test file, so that the rest find its bytecode."""
    if not isinstance(collector, pytest.Module):
        return (yield)
    with _lock_on(collector.path):
        return (yield)


def pytest_collection_modifyitems(items):
    """Order the files so that both cores have work from the start, and all workers end together."""

    def place(item):
        path = item.nodeid.removeprefix("tests/")
        return next((at for at, start in enumerate(_ORDER) if path.startswith(start)), len(_ORDER))

    items.sort(key=place)


def pytest_collection_finish(session):
    """Start the fork server, so that it loads while the unit tests run."""
    if not all("unit" in item.path.parts for item in session.items):
        fork_server.start()


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Collecting imports every library, and the garbage collector would go over them repeatedly."""
    with loading_libraries():
        return (yield)


@pytest.fixture
def disk_path(request):
    """A temporary directory outside /dev/shm. Like `tmp_path`, it is kept if the test fails."""
    directory, failed_before = tempfile.mkdtemp(prefix="pixelyard-"), request.session.testsfailed
    yield Path(directory)
    if request.session.testsfailed == failed_before:
        shutil.rmtree(directory)


@pytest.fixture
def loop_disk_turn():
    """Waits until no other test has a loop disk. Two such loads at once can stop the host."""
    with _lock_on(Path(__file__).with_name("support") / "loop_disk.py"):
        yield


@pytest.fixture
def rig(tmp_path):
    """Starts pixelyard from TOML text, and stops it after the test."""
    started = []

    def start(toml, top="", **options):
        started.append(Rig(options.pop("directory", tmp_path), toml, top, **options))
        return started[-1].start()

    yield start
    for each in started:
        each.stop()
        print(each.log.read_text()[-4000:])


@pytest.fixture
def simulator():
    started = []

    def start(*flags, **options):
        started.append(Simulator(*flags, **options))
        return started[-1]

    yield start
    for each in started:
        each.stop()


@pytest.fixture(scope="session")
def cube():
    return make_cube()


@pytest.fixture(scope="session")
def cube_file(cube, tmp_path_factory):
    path = tmp_path_factory.mktemp("cube") / "reads.fits"
    fits.writeto(path, cube)
    return path
