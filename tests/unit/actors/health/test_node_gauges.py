"""Every node's backlog and free space, as the summary and `history` give them."""

import pytest
from msgspec.structs import replace

from pixelyard.actors.alerts.summary import summary
from pixelyard.actors.health.node_gauges import upload_backlogs
from pixelyard.protocol.archive.config import UploadConfig
from pixelyard.protocol.config.system import Config, NodeConfig
from pixelyard.protocol.jobs.history import (
    Backlog,
    History,
    NodeBacklog,
    Query,
    gather,
    with_backlogs,
)
from pixelyard.protocol.jobs.history_text import backlog_lines
from pixelyard.protocol.wire.messages import ActorStatus

NODES = (NodeConfig("office", "127.0.0.1:1"), NodeConfig("tower"))
CONFIG = Config(node=NODES, here="office", upload=(UploadConfig("far"),))
EMPTY = {"waiting_files": 0, "waiting_bytes": 0, "oldest_s": 0}
FULL = {"waiting_files": 4, "waiting_bytes": 2_000_000, "oldest_s": 7200}


def status(name, gauges, state="running"):
    return ActorStatus(name, "", 0, state, gauges=gauges)


@pytest.mark.parametrize(
    ("tower", "line"),
    [
        ((EMPTY,), "upload: up to date"),
        ((FULL,), "upload on tower: 4 files wait (2.0 MB), the oldest for 2 h"),
        ((EMPTY, "unreachable"), "upload on tower: the backlog is not known"),
        ((EMPTY, "restarting"), "upload on tower: the backlog is not known"),
        (({},), "upload on tower: the backlog is not known"),
        (None, "upload on tower: the backlog is not known"),
    ],
)
def test_the_summary_is_up_to_date_only_if_every_node_says_so(tower, line):
    statuses = [status("upload", EMPTY), status("disk", {"free_bytes": 5e9})]
    statuses.append(status("node/tower/disk", {"free_bytes": 9e9}, "unreachable"))
    if tower:
        statuses.append(status("node/tower/upload", *tower))
    assert summary(CONFIG, [], statuses, []).body.split("\n")[:-1] == [
        "disk on office: 5.0 GB free",
        "disk on tower: the free space is not known",
        line,
    ]


def test_only_a_controller_answers_for_others_and_only_if_anything_is_uploaded():
    statuses = [status("upload", EMPTY)]
    for here in ("tower", ""):
        found = upload_backlogs(replace(CONFIG, here=here), statuses)
        assert found == [NodeBacklog(here, Backlog())]
    assert upload_backlogs(replace(CONFIG, upload=()), statuses) == []


def test_the_backlogs_of_several_systems_add_up_unless_one_is_not_known():
    def gathered(*answers):
        return gather([lambda _, answer=answer: answer for answer in answers], Query(summary=True))

    known = [History(backlog=each) for each in (Backlog(), Backlog(1, 2, 9), Backlog(3, 4, 5))]
    assert gathered(*known, History()).backlog == Backlog(4, 6, 9)
    partly = gathered(*known, with_backlogs(History(), [NodeBacklog("", None)]))
    assert partly.backlog is None
    assert backlog_lines(partly.backlogs) == [
        "upload: 4 files wait (0.0 MB), the oldest for 9 s",
        "upload: the backlog is not known",
    ]
