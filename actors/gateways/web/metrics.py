"""The status report in Prometheus's text format. docs/interfaces.md lists the metrics."""

from collections.abc import Iterable
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector


class _Report(Collector):
    def __init__(self, report: dict[str, Any]) -> None:
        self._report = report

    def collect(self) -> Iterable[Metric]:
        families: dict[str, CounterMetricFamily | GaugeMetricFamily] = {}

        def add(name: str, text: str, value: float, **labels: str) -> None:
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            if name not in families:
                families[name] = kind(f"pixelyard_{name}", text, labels=list(labels))
            families[name].add_metric(list(labels.values()), value)

        add("error", "1 while the arrays are in ERROR.", self._report["state"] == "ERROR")
        for actor in self._report["actors"]:
            name, node, gauges = actor["name"], actor["node"], actor["gauges"]
            instrument = {"instrument": name.partition("/")[0], "node": node}
            add("actor_up", "1 while running.", actor["state"] == "running", actor=name, node=node)
            add("restarts_total", "Restarts.", actor["restarts"], actor=name, node=node)
            depth = actor["inbox"] + gauges.get("queued", 0)
            add("queue_depth", "Messages waiting.", depth, actor=name, node=node)
            for cause, count in actor["lost"].items():
                add("frames_dropped_total", "Frames lost.", count, **instrument, cause=cause)
            for key, value in gauges.items():
                if key in ("frames", "received"):
                    add("frames_total", "Frames or scans taken.", value, **instrument)
                elif key.endswith(("_slots", "_slots_in_use")):
                    pool, _, what = key.partition("_")
                    add(f"pool_{what}", "Frame buffers.", value, **instrument, pool=pool)
                elif key in ("free_bytes", "size_bytes"):
                    add(f"disk_{key}", "Of the disk that holds data_dir.", value, node=node)
                elif key == "offset_ms":
                    add("clock_offset_seconds", "Ahead of the controller.", value / 1e3, node=node)
        return families.values()


def page(report: dict[str, Any]) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Report(report))
    return generate_latest(registry)
