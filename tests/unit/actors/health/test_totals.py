from pixelyard.actors.health.totals import FrameTotals, RunningTotal
from pixelyard.protocol.wire.messages import ActorStatus


def demon(pid, state="running", lost=0, **gauges):
    return ActorStatus("camera1", "", pid, state, gauges=gauges, lost={"late": lost})


def test_totals_and_the_last_frame_outlive_processes_and_nodes():
    totals = FrameTotals(RunningTotal())
    for status in (
        demon(1, frames=5, lost=1, last_frame_s=10.0),
        demon(1, frames=8, lost=2, last_frame_s=11.0),
        demon(1, "unreachable", lost=2),
        demon(1, frames=9, lost=2, last_frame_s=12.0),
        demon(2, frames=0, lost=3, last_frame_s=0.0),
    ):
        totals.follow(status, 99)
    assert (totals.taken.total, totals.dropped["late"].total, totals.last_frame_s) == (9, 5, 12)


def test_an_older_node_is_timed_by_its_count():
    totals = FrameTotals(RunningTotal())
    totals.follow(demon(1, frames=5), 10)
    totals.follow(demon(1, frames=5), 20)
    assert totals.last_frame_s == 10
