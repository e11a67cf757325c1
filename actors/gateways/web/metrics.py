"""The status report in Prometheus's text format. docs/interfaces.md lists the metrics."""

from collections.abc import Iterable
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector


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


def _add_actor(metrics: _Metrics, actor: dict[str, Any]) -> None:
    name, node, gauges = actor["name"], actor["node"], actor["gauges"]
    instrument = {"instrument": name.partition("/")[0], "node": node}
    metrics.add("actor_up", "1 while running.", actor["state"] == "running", actor=name, node=node)
    metrics.add("restarts_total", "Restarts.", actor["restarts"], actor=name, node=node)
    depth = actor["inbox"] + gauges.get("queued", 0)
    metrics.add("queue_depth", "Messages waiting.", depth, actor=name, node=node)
    for cause, count in actor["lost"].items():
        metrics.add("frames_dropped_total", "Frames lost.", count, **instrument, cause=cause)
    for key, value in gauges.items():
        if key in ("frames", "received"):
            metrics.add("frames_total", "Frames or scans taken.", value, **instrument)
        elif key.endswith(("_slots", "_slots_in_use")):
            pool, _, what = key.partition("_")
            metrics.add(f"pool_{what}", "Frame buffers.", value, **instrument, pool=pool)
        elif key in ("free_bytes", "size_bytes"):
            metrics.add(f"disk_{key}", "Of the disk that holds data_dir.", value, node=node)
        elif key == "offset_ms":
            metrics.add("clock_offset_seconds", "Ahead of the controller.", value / 1e3, node=node)


def page(report: dict[str, Any]) -> bytes:
    """The body of `/metrics`, from the monitor's status report."""
    metrics = _Metrics()
    metrics.add("error", "1 while the arrays are in ERROR.", report["state"] == "ERROR")
    for actor in report["actors"]:
        _add_actor(metrics, actor)
    registry = CollectorRegistry()
    registry.register(metrics)
    return generate_latest(registry)
