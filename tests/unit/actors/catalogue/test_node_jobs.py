import time

import pytest
from msgspec.structs import replace

from pixelyard.actors.catalogue.parts import CatalogueParts
from pixelyard.actors.catalogue.tally import JobTally
from pixelyard.protocol.config.system import CameraConfig, Config, NodeConfig
from pixelyard.protocol.jobs.history_records import CatalogueRecord
from support.catalogue import ask, job, store


@pytest.fixture
def ends(tmp_path):
    """A controller's catalogue and a node's, which share a data directory."""
    config = Config(
        name="lab",
        data_dir=str(tmp_path),
        node=(NodeConfig(name="near", address="127.0.0.1:1"), NodeConfig(name="far")),
        camera=(CameraConfig(number=1, driver="sim", node="far"),),
    )
    return [CatalogueParts(replace(config, here=here), JobTally()) for here in ("near", "far")]


def exchange(near, far):
    """Return the ids that the controller then has."""
    for _ in range(3):
        far.keeper.step(), near.keeper.step()
        for _ in range(2):
            changes = far.reader.changes(near.node_jobs.wanted("far"))
            near.node_jobs.take("far", changes, 0.0)
            near.node_jobs.take("far", changes, 0.0)
    near.keeper.step()
    return {each.id for each in ask(near.keeper.path).jobs}


def new_job(name):
    return CatalogueRecord(job(name, ended_s=time.time() + 1, node="far", files=[f"/data/{name}"]))


def test_all_is_copied_and_only_news_is_counted_whichever_catalogue_is_lost(ends):
    near, far = ends
    old = [job(f"old{number}", number) for number in range(1200)]
    store(far.keeper.path, *old, job("not its own", instrument="camera2"))
    far.held.hold(new_job("new"))
    everything = {each.id for each in old} | {"new"}
    assert exchange(near, far) == everything
    near.keeper.path.unlink()
    assert exchange(near, far) == everything
    far.keeper.path.unlink()
    store(far.keeper.path, job("found", files=["/data/new"]), is_found=True)
    far.held.hold(new_job("newer"))
    assert exchange(near, far) == everything | {"newer"}
    jobs = near.tally.snapshot()["camera1"]
    assert (jobs.results, jobs.latest[""].id) == ({"complete": 2}, "newer")


def test_what_a_node_cannot_store_still_reaches_the_controller(ends):
    near, far = ends
    far.keeper.path.mkdir(parents=True)
    far.held.hold(new_job("held"))
    assert exchange(near, far) == {"held"}
    assert near.tally.snapshot()["camera1"].results == {"complete": 1}
