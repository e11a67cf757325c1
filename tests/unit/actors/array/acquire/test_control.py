"""A `go` from start to end, with the test in the place of the stages."""

import pytest

from pixelyard.actors.array.acquire.control import ArrayControl, ArrayLinks
from pixelyard.actors.array.acquire.jobs import ArrayJobs
from pixelyard.actors.array.acquire.state import ArrayState
from pixelyard.protocol.array import steps as do
from pixelyard.protocol.array.detector import ALADDIN3, ScanArea
from pixelyard.protocol.array.messages import (
    Abort,
    Activity,
    ArrayFault,
    Done,
    Recover,
    Recovered,
    Script,
)
from pixelyard.protocol.array.plan import MAX_PARTS_IN_FLIGHT, Plan
from pixelyard.protocol.array.settings import Settings
from pixelyard.protocol.errors import CommandError
from pixelyard.protocol.jobs.causes import CauseKind
from pixelyard.protocol.wire.queue_wire import ACCEPTED, REFUSED
from support.delivery import Process
from support.replier import USER, FakeReplier


class Array:
    def __init__(self, directory):
        self.process = Process(directory, "array1")
        self.jobs = ArrayJobs(self.process.context, self.process.make_lane)
        self.replier, self.queued, self.to_monitor, self.events = FakeReplier(), [], [], []
        self.exposures_clocked = self.files_written = 0
        links = ArrayLinks(
            replier=self.replier,
            to_stage=lambda *sent: self.queued.append(sent),
            to_monitor=self.to_monitor.append,
            event=lambda kind, *_: self.events.append(kind),
            save_state=list,
            jobs=self.jobs,
        )
        state = ArrayState(Settings(), 1_000_000, 10_000, ScanArea(ALADDIN3))
        self.control = ArrayControl("array1", state, links)

    def go(self, exposures):
        plan = Plan(Settings(exposures=exposures), 100_000, {"ff": "a"})
        self.control.begin(plan, self.jobs.open(self.jobs.sequence_entry(plan)))
        self.control.wait(USER)

    def run(self, *stages):
        """Finish these stages' scripts, until none is left."""
        stages += ("fs", "dhs", "ql")  # they have only to hear of the job
        while mine := [each for each in self.queued if each[0] in stages]:
            self.queued.remove(mine[0])
            stage, script = mine[0]
            if isinstance(script, Script):
                self.control.scripts.done(self._done(stage, script))
                self.control.advance()

    def _done(self, stage, script):
        kinds = {type(step) for step in script.steps}
        self.exposures_clocked += do.Scan in kinds
        self.files_written += do.Out in kinds
        files = [f"/{self.files_written}"] if do.Out in kinds else []
        return Done(stage, script.ticket, files, files=files)


@pytest.fixture
def array(clock, tmp_path):
    return Array(tmp_path)


def test_wait_returns_only_once_everything_is_on_disk(array):
    array.go(2)
    array.run("clocker", "router")
    assert array.replier.replies == []
    with pytest.raises(CommandError, match="is exposing"):
        array.control.require_no_sequence()
    array.run("ff", "clocker", "router")
    assert array.replier.last == (ACCEPTED, "2 of 2 exposures: /1 /2")
    assert array.replier.replies[-1].files == ["/1", "/2"]
    assert not array.replier.replies[-1].is_incomplete
    assert array.to_monitor == [Activity("array1", True), Activity("array1", False)]


def test_a_slow_destination_holds_the_clocker_back(array):
    array.go(30)
    array.run("clocker", "router")
    assert array.exposures_clocked == MAX_PARTS_IN_FLIGHT
    array.run("ff", "clocker", "router")
    assert array.replier.last[1].startswith("30 of 30 exposures: ... /11 /12")


def test_stop_delivers_the_exposure_in_hand(array):
    array.go(9)
    array.control.sequence.stopping = True
    array.run("ff", "clocker", "router")
    assert array.replier.last == (ACCEPTED, "1 of 9 exposures: /1")
    assert array.replier.replies[-1].is_incomplete


def test_an_abort_counts_what_is_lost_and_holds_until_every_destination_recovers(array):
    array.go(3)
    array.control.fail(ArrayFault("array1", "any words", kind=CauseKind.ABORTED))
    array.control.advance()
    assert array.replier.last[0] == REFUSED
    assert (array.control.lost_reads, array.events[-1]) == ({"aborted": 6}, "lost")
    assert ("router", Abort(1)) in array.queued
    array.control.recover(Recover(USER))
    for kind in do.DESTINATIONS:
        assert array.control.fault
        array.control.destination_recovered(Recovered(kind, USER, [kind]))
    assert not array.control.fault
    assert array.to_monitor[-1] == Recovered("array1", USER, list(do.DESTINATIONS))


def test_a_held_image_lets_the_exposure_in_hand_finish(array):
    array.go(9)
    array.control.fail(ArrayFault("array1", "disk full", fatal=False))
    array.run("ff", "clocker", "router")
    assert (array.exposures_clocked, array.control.lost_reads) == (1, {})
    assert array.replier.last == (REFUSED, "array1: disk full; give SM RECOVER")
    assert array.control.is_busy


def test_wait_does_not_report_an_earlier_success_for_a_refused_go(array):
    array.go(1)
    array.run("ff", "clocker", "router")
    array.control.go_refused("no room")
    array.control.wait(USER)
    array.run("clocker")
    assert array.replier.last == (REFUSED, "the last go was refused: no room")
