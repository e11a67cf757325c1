import pytest

from released import RELEASES
from released.archives import unpack


@pytest.fixture(scope="session", params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


@pytest.fixture(scope="session")
def files(release, tmp_path_factory):
    """The release's files, for tests that only read them."""
    return unpack(release / "files.tar.xz", tmp_path_factory.mktemp("released"))
