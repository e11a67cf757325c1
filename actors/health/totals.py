"""Each instrument's totals since the tree started, for the status report and the metrics."""

from collections.abc import Callable
from typing import Any

from msgspec import Struct

from pixelyard.actors.catalogue.tally import InstrumentJobs
from pixelyard.actors.health.problems import Health
from pixelyard.protocol.config.system import ArrayConfig, CameraConfig, Config
from pixelyard.protocol.geometry.planview import PLANVIEW, PlanViewConfig
from pixelyard.protocol.jobs.job import FINAL_RESULTS
from pixelyard.protocol.wire.messages import ActorStatus


class RunningTotal(Struct):
    """The sum of a count that starts again with each life of an actor. It never falls."""

    total: int = 0  # over all lives
    last_count: int = 0  # the actor's own count, when last seen
    life: tuple[int, int] = (0, 0)  # the actor's pid and restarts, when last seen

    def follow(self, actor: ActorStatus, count: int) -> int:
        """Take an actor's latest count, and return by how much the total grew."""
        life = actor.pid, actor.restarts
        growth = count
        if life == self.life and count >= self.last_count:
            growth -= self.last_count
        self.total += growth
        self.last_count = count
        self.life = life
        return growth


class FrameTotals(Struct):
    """One instrument's frames. The monitor's thread owns it, and keeps it for the next monitor."""

    taken: RunningTotal  # frames or scans
    dropped: dict[str, RunningTotal] = {}  # lost frames, by cause
    last_frame_s: float = 0.0  # the latest frame's epoch, or 0 before the first

    def follow(self, actor: ActorStatus, now_s: float) -> None:
        """Take in the latest figures of one of the instrument's actors."""
        if actor.state != "running":
            return
        for cause, count in actor.lost.items():
            self.dropped.setdefault(cause, RunningTotal()).follow(actor, count)
        taken = actor.gauges.get("frames", actor.gauges.get("received"))
        has_grown = taken is not None and self.taken.follow(actor, int(taken)) > 0
        if "last_frame_s" in actor.gauges:
            self.last_frame_s = float(actor.gauges["last_frame_s"]) or self.last_frame_s
        elif has_grown:  # an older node does not give the time
            self.last_frame_s = now_s


def follow_frames(
    totals: dict[str, FrameTotals], status_of: Callable[[str], ActorStatus | None], now_s: float
) -> None:
    """Bring every instrument's totals up to date."""
    for name, frames in totals.items():
        for actor in (status_of(name), status_of(f"{name}/sl240")):
            if actor:
                frames.follow(actor, now_s)


def totals_report(
    config: Config, health: Health, frames: dict[str, FrameTotals], jobs: dict[str, InstrumentJobs]
) -> dict[str, dict[str, Any]]:
    """Return the totals of every configured instrument, even one that was never heard from."""
    report = {}
    for name, entry in config.instruments().items():
        own_jobs = jobs.get(name, InstrumentJobs())
        report[name] = {
            "kind": "array" if isinstance(entry, ArrayConfig) else "camera",
            "node": _node_of(config, entry),
            "working": health.is_working(name),
            "frames": frames[name].taken.total,
            "dropped": {cause: count.total for cause, count in frames[name].dropped.items()},
            "last_frame_s": frames[name].last_frame_s,
            "jobs": {result: own_jobs.results[result] for result in FINAL_RESULTS},
            "frames_missing": dict(own_jobs.frames_missing),
            "last_complete_s": own_jobs.last_complete_s,
        }
    return report


def planview_report(config: Config, jobs: dict[str, InstrumentJobs]) -> dict[str, Any] | None:
    """Return the totals of the plan views' jobs, or None if none are configured."""
    if not config.planview:
        return None
    own_jobs = jobs.get(PLANVIEW, InstrumentJobs())
    return {
        "node": _node_of(config, config.planview),
        "jobs": {result: own_jobs.results[result] for result in FINAL_RESULTS},
        "last_complete_s": own_jobs.last_complete_s,
    }


def _node_of(config: Config, entry: ArrayConfig | CameraConfig | PlanViewConfig) -> str:
    if not config.here:
        return ""
    return entry.node or config.controller.name
