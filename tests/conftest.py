import pytest
from astropy.io import fits
from hypothesis import settings

from pixelyard.drivers.host.tuning import loading_libraries
from support import Rig
from support.arrays import Simulator, make_cube

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Collecting imports every library, and the garbage collector would go over them repeatedly."""
    with loading_libraries():
        return (yield)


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
