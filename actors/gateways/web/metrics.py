"""The status report in Prometheus's text format. docs/reference/health.md lists the metrics."""

from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pixelyard.drivers.ipc.reports import HEALTH_STATES
from pixelyard.protocol.archive.config import UPLOAD
from pixelyard.protocol.camera.messages import COLLECTION_KINDS
from pixelyard.protocol.geometry.planview import PLANVIEW
from pixelyard.protocol.geometry.selfcheck import REVIEW
from pixelyard.protocol.jobs.causes import Cause, CauseKind
from pixelyard.protocol.wire.messages import Gauges

_CAUSE_KINDS = [kind.value for kind in CauseKind]
# Only the label of a destination that fell behind depends on the detail.
_DROP_LABELS = [Cause(kind, detail).label for kind in CauseKind for detail in COLLECTION_KINDS]
_POOLS = {"camera": ("frames",), "array": ("reads", "results")}
_UPLOAD = {
    "waiting_files": ("upload_waiting_files", "Files that wait, once for each place."),
    "waiting_bytes": ("upload_waiting_bytes", "Their size."),
    "oldest_s": ("upload_oldest_seconds", "The age of the oldest of them, or 0."),
}
_SELFCHECK = {
    "moved_px": ("camera_moved_pixels", "From the pose that is in use, at the latest check."),
    "spoiled": ("camera_view_spoiled", "1 while its view stays black, blurred or blocked."),
}
_NOT_STARTED = {"state": "starting", "restarts": 0, "inbox": 0, "gauges": {}}


class _Metrics(Collector):
    """Samples, gathered into families by name. A name that ends `_total` is a counter."""

    def __init__(self) -> None:
        self._families: dict[str, CounterMetricFamily | GaugeMetricFamily] = {}

    def add(self, name: str, text: str, value: float, **labels: str) -> None:
        if name not in self._families:
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            self._families[name] = kind(f"pixelyard_{name}", text, labels=list(labels))
        self._families[name].add_metric(list(labels.values()), value)

    def collect(self) -> Iterable[Metric]:
        return self._families.values()


def _add_instrument(metrics: _Metrics, name: str, totals: dict[str, Any]) -> None:
    """Add one instrument's metrics.

    Every count is there from the start, or Prometheus would not see its first rise.
    """
    add = partial(metrics.add, instrument=name, node=totals["node"])
    add("instrument_working", "1 while it is working.", totals["working"])
    add("frames_total", "Frames or scans taken.", totals["frames"])
    add("last_frame_timestamp_seconds", "0 before the first.", totals["last_frame_s"])
    _add_jobs(metrics, name, totals)
    for cause, count in (dict.fromkeys(_DROP_LABELS, 0) | totals["dropped"]).items():
        add("frames_dropped_total", "Frames lost.", count, cause=cause)
    for cause, count in (dict.fromkeys(_CAUSE_KINDS, 0) | totals["frames_missing"]).items():
        add("job_frames_missing_total", "Frames due and not written.", count, cause=cause)


def _add_jobs(metrics: _Metrics, name: str, totals: dict[str, Any]) -> None:
    add = partial(metrics.add, instrument=name, node=totals["node"])
    add("last_complete_job_timestamp_seconds", "0 before the first.", totals["last_complete_s"])
    for result, count in totals["jobs"].items():
        add("jobs_total", "Jobs that have ended.", count, result=result)


def _add_pools(metrics: _Metrics, name: str, totals: dict[str, Any], gauges: Gauges) -> None:
    add = partial(metrics.add, instrument=name, node=totals["node"])
    for pool in _POOLS[totals["kind"]]:
        for what in ("slots", "slots_in_use"):
            slots = float(gauges.get(f"{pool}_{what}", 0))
            add(f"pool_{what}", "Frame buffers.", slots, pool=pool)


def _add_actor(metrics: _Metrics, actor: dict[str, Any]) -> None:
    name, node, gauges = actor["name"], actor["node"], actor["gauges"]
    metrics.add("actor_up", "1 while running.", actor["state"] == "running", actor=name, node=node)
    metrics.add("restarts_total", "Restarts.", actor["restarts"], actor=name, node=node)
    depth = actor["inbox"] + gauges.get("queued", 0)
    metrics.add("queue_depth", "Messages waiting.", depth, actor=name, node=node)
    for key, value in gauges.items():
        if key in ("free_bytes", "size_bytes"):
            metrics.add(f"disk_{key}", "Of the disk that holds data_dir.", value, node=node)
        elif key in _UPLOAD and name.rpartition("/")[2] == UPLOAD:
            metrics.add(*_UPLOAD[key], value, node=node)
        elif name.rpartition("/")[2] == REVIEW:
            camera, _, what = key.partition("_")
            if what in _SELFCHECK:
                metrics.add(*_SELFCHECK[what], value, instrument=camera, node=node)
        elif key == "offset_ms":
            metrics.add("clock_offset_seconds", "Ahead of the controller.", value / 1e3, node=node)


def page(report: dict[str, Any]) -> bytes:
    """Return the body of `/metrics`, from the monitor's status report."""
    metrics = _Metrics()
    metrics.add("error", "1 while the arrays are in ERROR.", report["state"] == "ERROR")
    level = HEALTH_STATES.index(report["health"]["state"])
    metrics.add("health_level", "0 well, 1 warning, 2 an instrument is not working.", level)
    actors = {actor["name"]: actor for actor in report["actors"]}
    gauges: dict[str, Gauges] = defaultdict(dict)
    for name, actor in actors.items():
        gauges[name.partition("/")[0]] |= actor["gauges"]
    for name, totals in report["totals"].items():
        _add_instrument(metrics, name, totals)
        _add_pools(metrics, name, totals, gauges[name])
        actors.setdefault(name, _NOT_STARTED | {"name": name, "node": totals["node"]})
    if report.get("planview"):
        _add_jobs(metrics, PLANVIEW, report["planview"])
    for actor in actors.values():
        _add_actor(metrics, actor)
    registry = CollectorRegistry()
    registry.register(metrics)
    return generate_latest(registry)
